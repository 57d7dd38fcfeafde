//! A user's learnt keys, as the store keeps them.
//!
//! Two nodes may change one drawer at once, so any two copies can be [merged](Drawer::merge), in either order.
//! Nothing here reads a clock. Times are milliseconds since 1970.

use std::cmp::Reverse;

use jiff::Timestamp;
use mcptt_config::{Key, Recipe, User};
use mcptt_crypto::KeyId;
use mcptt_policy::Identity;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroize;

/// A drawer's ID in the store. Its top bit is set, as that of no CSK-ID is. Now and then two users share one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Slot(u32);

/// The digest of a public identity or of a contact.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Name([u8; 16]);

/// Stored as a version octet and then postcard, so the order of the fields below is the format.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Drawer(pub(super) Vec<Entry>);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Entry {
    pub(super) csk: Uploaded,
    pub(super) bindings: Vec<Binding>,
    /// A call is under the key, which is kept until then at least.
    pub(super) held_until: i64,
    pub(super) is_withdrawn: bool,
}

/// What an authentic upload says.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Uploaded {
    pub(crate) user: String,
    pub(crate) id: KeyId,
    /// `None` once it is erased. The rest stays for as long as an older copy could bring the key back.
    pub(super) secret: Option<[u8; 16]>,
    pub(super) floor: Option<([u8; 16], Option<u8>)>,
    /// By the client's clock.
    pub(super) made: i64,
    pub(super) digest: [u8; 32],
    /// When the upload is too old to be taken again, so that a withdrawal may be forgotten.
    pub(super) stale_at: i64,
}

/// A registration that keeps a key in force.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Binding {
    pub(super) identity: Name,
    pub(super) contact: Option<Name>,
    pub(super) ground: Ground,
    /// When it was last changed. Of two copies, the later is right.
    pub(super) changed: i64,
    pub(super) until: i64,
    /// The latest `until` that it has had.
    pub(super) horizon: i64,
}

/// Why the key is bound to the contact.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Ground {
    /// The contact's own REGISTER brought it, with or without the feature tag.
    Registered { is_mcptt: bool },
    /// A message that names no contact brought it, so it may be another's.
    Guessed,
}

const VERSION: u8 = 1;
/// How long a key is kept after its registration has ended, for the nodes to say that they have calls under it.
pub(super) const AFTERLIFE: i64 = 3_600_000;
/// Of one user's keys, and of one key's registrations.
pub(super) const MOST: usize = 16;

impl Slot {
    pub(crate) fn of(user: &Identity) -> Self {
        let [a, b, c, d, ..] = Name::of(user.as_str()).0;
        Self(u32::from_be_bytes([a | 0x80, b, c, d]))
    }

    pub(crate) fn with_id(id: u32) -> Option<Self> {
        (id >> 31 == 1).then_some(Self(id))
    }

    pub(super) fn id(self) -> u32 {
        self.0
    }
}

impl Name {
    pub(super) fn of(text: &str) -> Self {
        let digest = Sha256::digest(text);
        Self(std::array::from_fn(|at| digest[at]))
    }
}

impl Drawer {
    /// `None` for an empty one.
    pub(super) fn encode(&self) -> Option<Vec<u8>> {
        postcard::to_extend(self, vec![VERSION]).ok().filter(|_| !self.0.is_empty())
    }

    pub(super) fn decode(stored: &[u8]) -> Option<Self> {
        postcard::from_bytes(stored.strip_prefix(&[VERSION])?).ok()
    }

    pub(super) fn merge(&mut self, other: Self) {
        for theirs in other.0 {
            let Some(ours) = self.entry(&Identity::new(&theirs.csk.user), theirs.csk.id) else {
                self.0.push(theirs);
                continue;
            };
            theirs.bindings.iter().for_each(|binding| ours.bind(*binding));
            ours.held_until = ours.held_until.max(theirs.held_until);
            ours.is_withdrawn |= theirs.is_withdrawn;
            let (rank, stale_at) = (
                |csk: &Uploaded| (csk.made, csk.digest, csk.secret.is_some()),
                ours.csk.stale_at.max(theirs.csk.stale_at),
            );
            if rank(&theirs.csk) > rank(&ours.csk) {
                ours.csk = theirs.csk;
            }
            ours.csk.stale_at = stale_at;
        }
    }

    pub(super) fn entry(&mut self, user: &Identity, id: KeyId) -> Option<&mut Entry> {
        self.0.iter_mut().find(|entry| entry.csk.id == id && entry.is_of(user))
    }

    /// Forgets what is long over, and what is beyond the bounds.
    pub(super) fn tidy(&mut self, now: i64) {
        for entry in &mut self.0 {
            entry.bindings.retain(|binding| now < binding.horizon.max(binding.erased_at()) + AFTERLIFE);
            entry.bindings.sort_by_key(|binding| (Reverse(binding.until), binding.identity, binding.contact));
            entry.bindings.truncate(2 * MOST);
            let erased_at = entry.bindings.iter().map(Binding::erased_at).fold(entry.held_until, i64::max);
            if entry.is_withdrawn || erased_at <= now {
                entry.csk.secret.zeroize();
            }
        }
        let is_refused = |entry: &Entry| entry.is_withdrawn && now < entry.csk.stale_at;
        self.0.retain(|entry| !entry.bindings.is_empty() || now < entry.held_until + AFTERLIFE || is_refused(entry));
        self.0.sort_by_key(|entry| {
            let is_sure = entry.bindings.iter().any(|binding| binding.ground != Ground::Guessed);
            Reverse((entry.is_live(now), now < entry.held_until, is_sure, entry.csk.made, entry.csk.digest))
        });
        let mut users = Vec::new();
        self.0.retain(|entry| {
            let user = Identity::new(&entry.csk.user);
            let has_room = users.iter().filter(|earlier| **earlier == user).count() < MOST;
            users.extend((!entry.is_withdrawn).then_some(user));
            has_room || entry.is_withdrawn
        });
    }
}

impl Entry {
    pub(super) fn new(csk: Uploaded, bindings: Vec<Binding>) -> Self {
        Self { csk, bindings, held_until: 0, is_withdrawn: false }
    }

    pub(super) fn is_of(&self, user: &Identity) -> bool {
        Identity::new(&self.csk.user) == *user
    }

    pub(super) fn is_live(&self, now: i64) -> bool {
        !self.is_withdrawn && now < self.until()
    }

    fn until(&self) -> i64 {
        self.bindings.iter().map(|binding| binding.until).max().unwrap_or(0)
    }

    fn bind(&mut self, new: Binding) {
        match self.bindings.iter_mut().find(|old| (old.identity, old.contact) == (new.identity, new.contact)) {
            Some(old) => {
                let later = if (old.changed, old.until) < (new.changed, new.until) { new } else { *old };
                *old = Binding { horizon: old.horizon.max(new.horizon), ..later };
            }
            None => self.bindings.push(new),
        }
    }

    pub(super) fn key(&self) -> Option<Key> {
        let Uploaded { user, id, secret, floor, made, digest, .. } = &self.csk;
        let (rand, cs_id) = floor.unzip();
        let key =
            Recipe::new(secret.filter(|_| !self.is_withdrawn)?, Some(user), Some(user), rand, cs_id.flatten()).key(*id);
        let time = |time| Some(Timestamp::from_millisecond(time).unwrap_or_default());
        // A key is accepted at its `until`, and a registration is over at its own.
        Some(Key {
            user: Some(User::new(user)),
            from: time(*made),
            until: time(self.until() - 1),
            upload: Some(*digest),
            ..key
        })
    }
}

impl Binding {
    /// It is later than the last change even if another node's clock, which made that, is ahead.
    pub(super) fn set(&mut self, until: i64, now: i64) {
        (self.until, self.changed, self.horizon) = (until, now.max(self.changed + 1), self.horizon.max(until));
    }

    /// One that has merely run out is taken up again for as long as it lasted: a refresh may have met a restart.
    pub(super) fn takes_refresh(&self, now: i64) -> bool {
        now < self.until + (self.until - self.changed).max(0)
    }

    fn erased_at(&self) -> i64 {
        self.until + (self.until - self.changed).max(AFTERLIFE)
    }
}

impl Drop for Uploaded {
    fn drop(&mut self) {
        self.secret.zeroize();
    }
}
