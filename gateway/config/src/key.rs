//! One key, and what is derived from it.

use std::sync::Arc;

use jiff::Timestamp;
use mcptt_crypto::{KeyId, KeyKind, SrtcpKey, XmlKey, Xpk};
use mcptt_policy::Identity;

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
    /// For a CSK that was learnt, the digest of the upload that brought it.
    pub upload: Option<[u8; 32]>,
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

/// The crypto session that floor control's keys are derived for, unless a key's `cs_id` says otherwise.
pub const FLOOR_CS_ID: u8 = 6;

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
        Key { id, sending, receiving, floor, user: None, from: None, until: None, recipe: self, upload: None }
    }
}

impl User {
    pub fn new(uri: &str) -> Self {
        Self { identity: Identity::new(uri), as_written: uri.into() }
    }
}

impl Key {
    pub fn is_of(&self, user: &Identity) -> bool {
        self.user.as_ref().is_some_and(|own| own.identity == *user)
    }

    pub fn is_accepted(&self, now: Timestamp) -> bool {
        self.until.is_none_or(|until| now <= until)
    }

    pub(crate) fn is_in_use(&self, now: Timestamp) -> bool {
        // A learnt key's `from` is by its client's clock.
        self.is_accepted(now) && (self.upload.is_some() || self.from.is_none_or(|from| from <= now))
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
