//! CSKs that are added in service, and the form in which the store keeps them.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_config::{Key, KeyRing, Recipe, User};
use mcptt_crypto::KeyId;
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use crate::logons::book::Book;
use crate::logons::drawer::Slot;

/// The CSKs that are not from the key file. Where an ID is in both, the file's key is the one in force.
#[derive(Clone, Default)]
pub(crate) struct AddedKeys {
    /// By an operator or a server.
    given: HashMap<KeyId, (Arc<Key>, Zeroizing<Vec<u8>>)>,
    pub(crate) logons: Book,
}

/// Stored as a version octet and then postcard, so the order of these fields is the format.
#[derive(Serialize, Deserialize)]
pub(crate) struct AddedCsk {
    pub(crate) user: String,
    pub(crate) secret: [u8; 16],
    pub(crate) is_derived: bool,
    pub(crate) rand: Option<[u8; 16]>,
    pub(crate) cs_id: Option<u8>,
    pub(crate) from: Option<Timestamp>,
    pub(crate) until: Option<Timestamp>,
}

const VERSION: u8 = 1;

impl AddedKeys {
    /// Adds, replaces or, with `None`, removes a key, here and in the ring.
    pub(crate) fn set(&mut self, ring: &mut KeyRing, id: KeyId, stored: Option<Vec<u8>>) {
        if let Some(slot) = Slot::with_id(id.get()) {
            // A drawer is removed when all in it is over, which each node sees for itself.
            return stored
                .map(Zeroizing::new)
                .iter()
                .for_each(|stored| self.logons.follow(&mut ring.learnt, slot, stored));
        }
        if self.is_in_force(ring, id) {
            ring.remove_csk(id);
        }
        self.given.remove(&id);
        let Some(stored) = stored.map(Zeroizing::new) else { return };
        let Some(key) = AddedCsk::decode(&stored).map(|csk| Arc::new(csk.key(id))) else {
            return tracing::error!(%id, "skipping a saved CSK that cannot be read");
        };
        ring.add(key.clone());
        self.given.insert(id, (key, stored));
    }

    /// Makes these the only added keys.
    pub(crate) fn replace_all(&mut self, ring: &mut KeyRing, stored: Vec<(u32, Vec<u8>)>) {
        self.given.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.set(ring, id, None));
        // After a failover the store may lack some of what this node knows.
        self.logons.mark_all_unsaved();
        stored.into_iter().for_each(|(id, stored)| self.set(ring, KeyId::new(id), Some(stored)));
    }

    /// Puts them all into a ring that has just been read from the key file.
    pub(crate) fn add_to(&self, ring: &mut KeyRing) {
        for (key, _) in self.given.values() {
            ring.add(key.clone());
        }
    }

    /// Whether the ring's key of this ID is an added one.
    pub(crate) fn is_in_force(&self, ring: &KeyRing, id: KeyId) -> bool {
        self.given.get(&id).zip(ring.get(id)).is_some_and(|((added, _), held)| Arc::ptr_eq(added, held))
    }

    pub(crate) fn stored(&self) -> impl Iterator<Item = (KeyId, &[u8])> {
        self.given.iter().map(|(id, (_, stored))| (*id, stored.as_slice()))
    }
}

impl AddedCsk {
    pub(crate) fn encode(&self) -> Vec<u8> {
        // Nothing in it can fail to serialise.
        postcard::to_extend(self, vec![VERSION]).unwrap_or_default()
    }

    fn decode(stored: &[u8]) -> Option<Self> {
        postcard::from_bytes(stored.strip_prefix(&[VERSION])?).ok()
    }

    fn key(&self, id: KeyId) -> Key {
        let identity = self.is_derived.then_some(self.user.as_str());
        let recipe = Recipe::new(self.secret, identity, identity, self.rand, self.cs_id);
        Key { user: Some(User::new(&self.user)), from: self.from, until: self.until, ..recipe.key(id) }
    }
}

impl Drop for AddedCsk {
    fn drop(&mut self) {
        self.secret.zeroize();
    }
}
