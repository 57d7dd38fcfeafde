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
    pub(super) secret: [u8; 16],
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
    /// When it was last changed. Of two copies, the later is right.
    pub(super) changed: i64,
    pub(super) until: i64,
}

const VERSION: u8 = 1;
/// How long a key is kept after its registration has ended, for the nodes to say that they have calls under it.
pub(super) const AFTERLIFE: i64 = 3_600_000;
/// Of one user's keys, and of one key's registrations.
const MOST: usize = 16;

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
            if (theirs.csk.made, theirs.csk.digest) > (ours.csk.made, ours.csk.digest) {
                ours.csk = theirs.csk;
            }
        }
    }

    pub(super) fn entry(&mut self, user: &Identity, id: KeyId) -> Option<&mut Entry> {
        self.0.iter_mut().find(|entry| entry.csk.id == id && entry.is_of(user))
    }

    /// Forgets what is long over, and what is beyond the bounds.
    pub(super) fn tidy(&mut self, now: i64) {
        for entry in &mut self.0 {
            entry.bindings.retain(|binding| now < binding.until + AFTERLIFE);
            entry.bindings.sort_by_key(|binding| (Reverse(binding.changed), binding.identity, binding.contact));
            entry.bindings.truncate(if entry.is_withdrawn { 0 } else { MOST });
            if entry.is_withdrawn {
                entry.csk.secret.zeroize();
            }
        }
        self.0.retain(|entry| match entry.is_withdrawn {
            true => now < entry.csk.stale_at,
            false => !entry.bindings.is_empty() || now < entry.held_until,
        });
        self.0.sort_by_key(|entry| {
            Reverse((entry.is_live(now), now < entry.held_until, entry.csk.made, entry.csk.digest))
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
    pub(super) fn new(csk: Uploaded, binding: Binding) -> Self {
        Self { csk, bindings: vec![binding], held_until: 0, is_withdrawn: false }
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
            Some(old) if (old.changed, old.until) < (new.changed, new.until) => *old = new,
            Some(_) => {}
            None => self.bindings.push(new),
        }
    }

    pub(super) fn key(&self) -> Key {
        let Uploaded { user, id, secret, floor, made, digest, .. } = &self.csk;
        let (rand, cs_id) = floor.unzip();
        let key = Recipe::new(*secret, Some(user), Some(user), rand, cs_id.flatten()).key(*id);
        let time = |time| Some(Timestamp::from_millisecond(time).unwrap_or_default());
        // A key is accepted at its `until`, and a registration is over at its own.
        Key {
            user: Some(User::new(user)),
            from: time(*made),
            until: time(self.until() - 1),
            upload: Some(*digest),
            ..key
        }
    }
}

impl Binding {
    /// It is later than the last change even if another node's clock, which made that, is ahead.
    pub(super) fn set(&mut self, until: i64, now: i64) {
        (self.until, self.changed) = (until, now.max(self.changed + 1));
    }
}

impl Drop for Uploaded {
    fn drop(&mut self) {
        self.secret.zeroize();
    }
}
