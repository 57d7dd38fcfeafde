//! The keys of one side, and the choice among them (TS 24.379 6.6.2.2).

use std::sync::Arc;

use jiff::Timestamp;
use mcptt_crypto::{KeyId, Keys, SrtcpKey, XmlKey};
use mcptt_policy::Identity;
use rpds::HashTrieMapSync;

use crate::key::{Key, User};
use crate::learnt::Learnt;

/// The keys that one side shares with the gateway. A copy shares its maps, so that a login does not copy every CSK.
#[derive(Clone, Default)]
pub struct KeyRing {
    by_id: HashTrieMapSync<KeyId, Arc<Key>>,
    spks: Vec<Arc<Key>>,
    csks: HashTrieMapSync<Identity, Vec<Arc<Key>>>,
    pub learnt: Learnt,
}

/// A side's keys as they are at one moment, for one message from it.
pub struct Receiving<'a> {
    pub ring: &'a KeyRing,
    pub now: Timestamp,
    pub holder: Option<Holder<'a>>,
}

/// The user whose CSK a dialog or transaction is under.
#[derive(Clone, Copy)]
pub struct Holder<'a> {
    pub user: &'a Identity,
    /// The learnt key of the user's device, which the dialog may use even after its registration has ended.
    pub learnt: Option<KeyId>,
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

    /// The key to send floor control with: the holder's CSK if that has a `rand`, or else the SPK.
    pub fn current_floor(&self, holder: Option<Holder<'_>>, now: Timestamp) -> Option<&SrtcpKey> {
        let of = |holder| self.current(holder, now)?.floor.as_deref();
        of(holder).or_else(|| of(None))
    }

    /// Every key with this ID that is still accepted. Clients choose their IDs, so two users may have the same.
    pub fn with_id(&self, id: KeyId, now: Timestamp) -> impl Iterator<Item = &Arc<Key>> {
        self.get(id).into_iter().chain(self.learnt.with_id(id)).filter(move |key| key.is_accepted(now))
    }

    /// The key with this ID: the holder's, if there is one.
    pub fn find(&self, id: KeyId, holder: Option<Holder<'_>>, now: Timestamp) -> Option<&Arc<Key>> {
        let own = holder.and_then(|holder| {
            self.held(holder)
                .filter(|key| key.id == id)
                .or_else(|| self.with_id(id, now).find(|key| key.is_of(holder.user)))
        });
        own.or_else(|| self.with_id(id, now).next())
    }

    /// The key to send with: the holder's CSK, or with none the SPK. Of those in use, the one that began last.
    pub fn current(&self, holder: Option<Holder<'_>>, now: Timestamp) -> Option<&Arc<Key>> {
        let (given, learnt) = match holder {
            Some(Holder { user, .. }) => (self.csks.get(user).map_or(&[][..], Vec::as_slice), self.learnt.of(user)),
            None => (&self.spks[..], &[][..]),
        };
        let latest = || given.iter().chain(learnt).filter(|key| key.is_in_use(now)).max_by_key(|key| key.from);
        holder.and_then(|holder| self.held(holder)).or_else(latest)
    }

    fn held(&self, Holder { user, learnt }: Holder<'_>) -> Option<&Arc<Key>> {
        self.learnt.with_id(learnt?).iter().find(|key| key.is_of(user))
    }
}

impl<'a> Holder<'a> {
    /// The user, with whichever device.
    pub fn any_of(user: &'a Identity) -> Self {
        Self { user, learnt: None }
    }
}

impl Keys for Receiving<'_> {
    fn find(&self, id: KeyId) -> Option<&XmlKey> {
        self.ring.find(id, self.holder, self.now).map(|key| &*key.receiving)
    }

    fn current(&self) -> Option<&XmlKey> {
        self.ring.current(self.holder, self.now).map(|key| &*key.receiving)
    }
}
