//! The keys of one side, and the choice among them (TS 24.379 6.6.2.2).

use std::sync::Arc;

use jiff::Timestamp;
use mcptt_crypto::{KeyId, KeyKind, Keys, SrtcpKey, XmlKey, Xpk};
use mcptt_policy::Identity;
use rpds::HashTrieMapSync;

/// A CSK or an SPK, with everything derived from it.
pub struct Key {
    pub id: KeyId,
    pub sending: Arc<XmlKey>,
    pub receiving: Arc<XmlKey>,
    /// For floor control, if the key has a `rand`.
    pub floor: Option<Box<SrtcpKey>>,
    /// The user whose CSK it is; `None` for an SPK.
    pub user: Option<User>,
    /// When it is first used for sending. It is accepted earlier, since the two ends' clocks differ.
    pub from: Option<Timestamp>,
    /// When it is last accepted.
    pub until: Option<Timestamp>,
    pub recipe: Recipe,
}

/// What a key was derived from, so that `inspect` and `probe` can derive it in other ways.
pub struct Recipe {
    pub secret: Xpk,
    /// The identities for sending and for receiving; `None` where nothing is derived.
    pub ours: Option<Box<str>>,
    pub theirs: Option<Box<str>>,
    /// `rand` and `cs_id`.
    pub floor: Option<([u8; 16], u8)>,
}

/// The owner of a CSK.
pub struct User {
    pub identity: Identity,
    pub as_written: Box<str>,
}

/// The keys that one side shares with the gateway. A copy shares its maps, so that a login does not copy every CSK.
#[derive(Clone, Default)]
pub struct KeyRing {
    by_id: HashTrieMapSync<KeyId, Arc<Key>>,
    spks: Vec<Arc<Key>>,
    csks: HashTrieMapSync<Identity, Vec<Arc<Key>>>,
}

/// A side's keys as they are at one moment, for one message from it.
pub struct Receiving<'a> {
    pub ring: &'a KeyRing,
    pub now: Timestamp,
    /// The user whose CSK the dialog or transaction is under.
    pub user: Option<&'a Identity>,
}

/// The crypto session that floor control's keys are derived for, unless a key's `cs_id` says otherwise.
const FLOOR_CS_ID: u8 = 6;

impl Recipe {
    pub fn new(
        secret: [u8; 16],
        ours: Option<&str>,
        theirs: Option<&str>,
        rand: Option<[u8; 16]>,
        cs_id: Option<u8>,
    ) -> Self {
        let floor = rand.map(|rand| (rand, cs_id.unwrap_or(FLOOR_CS_ID)));
        Self { secret: Xpk::new(secret), ours: ours.map(Into::into), theirs: theirs.map(Into::into), floor }
    }

    /// A key that is nobody's and always valid.
    pub fn key(self, id: KeyId) -> Key {
        let derive = |identity: &Option<_>| Arc::new(XmlKey::new(id, &self.secret, identity.as_deref()));
        let sending = derive(&self.ours);
        let receiving = if self.ours == self.theirs { sending.clone() } else { derive(&self.theirs) };
        let floor = self.floor.map(|(rand, cs_id)| Box::new(SrtcpKey::new(id, &self.secret, &rand, cs_id)));
        Key { id, sending, receiving, floor, user: None, from: None, until: None, recipe: self }
    }
}

impl User {
    pub fn new(uri: &str) -> Self {
        Self { identity: Identity::new(uri), as_written: uri.into() }
    }
}

impl Key {
    pub fn is_accepted(&self, now: Timestamp) -> bool {
        self.until.is_none_or(|until| now <= until)
    }

    pub(crate) fn is_in_use(&self, now: Timestamp) -> bool {
        self.is_accepted(now) && self.from.is_none_or(|from| from <= now)
    }
}

impl KeyRing {
    /// Adds a key, unless its ID is taken.
    pub fn add(&mut self, key: impl Into<Arc<Key>>) -> bool {
        let key = key.into();
        if self.by_id.contains_key(&key.id) {
            return false;
        }
        match &key.user {
            Some(User { identity, .. }) => {
                let earlier = self.csks.get(identity).into_iter().flatten();
                self.csks.insert_mut(identity.clone(), earlier.chain([&key]).cloned().collect());
            }
            None => self.spks.push(key.clone()),
        }
        self.by_id.insert_mut(key.id, key);
        true
    }

    pub fn remove_csk(&mut self, id: KeyId) {
        let Some(user) = self.get(id).and_then(|key| Some(key.user.as_ref()?.identity.clone())) else { return };
        self.by_id.remove_mut(&id);
        match self.csks.get(&user).into_iter().flatten().filter(|key| key.id != id).cloned().collect::<Vec<_>>() {
            others if others.is_empty() => drop(self.csks.remove_mut(&user)),
            others => self.csks.insert_mut(user, others),
        }
    }

    /// The key with this ID, whether or not it is still accepted.
    pub fn get(&self, id: KeyId) -> Option<&Arc<Key>> {
        self.by_id.get(&id)
    }

    pub fn csks_by_user(&self) -> impl Iterator<Item = &[Arc<Key>]> {
        self.csks.values().map(Vec::as_slice)
    }

    /// Every key, in no order.
    pub fn all(&self) -> impl Iterator<Item = &Arc<Key>> {
        self.by_id.values()
    }

    pub fn len(&self) -> usize {
        self.by_id.size()
    }

    pub fn is_empty(&self) -> bool {
        self.by_id.is_empty()
    }

    pub fn spks(&self) -> &[Arc<Key>] {
        &self.spks
    }

    /// The key to send floor control with: the user's CSK if that has a `rand`, or else the SPK.
    pub fn current_floor(&self, user: Option<&Identity>, now: Timestamp) -> Option<&SrtcpKey> {
        let of = |user| self.current(user, now)?.floor.as_deref();
        of(user).or_else(|| of(None))
    }

    /// The key with this ID, if it is still accepted.
    pub fn find(&self, id: KeyId, now: Timestamp) -> Option<&Arc<Key>> {
        self.get(id).filter(|key| key.is_accepted(now))
    }

    /// The key to send with: the user's CSK, or with no user the SPK. Of those in use, the one that began last.
    pub fn current(&self, user: Option<&Identity>, now: Timestamp) -> Option<&Arc<Key>> {
        let keys = match user {
            Some(user) => self.csks.get(user)?,
            None => &self.spks,
        };
        keys.iter().filter(|key| key.is_in_use(now)).max_by_key(|key| key.from)
    }
}

impl Keys for Receiving<'_> {
    fn find(&self, id: KeyId) -> Option<&XmlKey> {
        self.ring.find(id, self.now).map(|key| &*key.receiving)
    }

    fn current(&self) -> Option<&XmlKey> {
        self.ring.current(self.user, self.now).map(|key| &*key.receiving)
    }
}

/// A key that has just been made, to be written to two key files.
pub struct FreshKey {
    pub id: KeyId,
    pub secret: Xpk,
    /// Goes into the keys of floor control.
    pub rand: [u8; 16],
}

impl FreshKey {
    pub fn new(kind: KeyKind) -> Self {
        let purpose: u32 = if kind == KeyKind::Csk { 2 } else { 3 };
        let id = KeyId::new(purpose << 28 | rand::random::<u32>() >> 4);
        Self { id, secret: Xpk::new(rand::random()), rand: rand::random() }
    }
}
