//! The CSKs that clients have uploaded. They stand apart from the operator's, so that none can displace another key.

use std::sync::Arc;

use mcptt_crypto::KeyId;
use mcptt_policy::Identity;
use rpds::HashTrieMapSync;

use crate::key::Key;

/// It also holds, for a while, keys whose registration has ended. A copy shares its maps.
#[derive(Clone, Default)]
pub struct Learnt {
    by_id: HashTrieMapSync<KeyId, Vec<Arc<Key>>>,
    by_user: HashTrieMapSync<Identity, Vec<Arc<Key>>>,
}

impl Learnt {
    /// Makes these the user's only keys.
    pub fn set(&mut self, user: &Identity, keys: Vec<Arc<Key>>) {
        let ids: Vec<_> = self.of(user).iter().chain(&keys).map(|key| key.id).collect();
        for id in ids {
            let others = self.with_id(id).iter().filter(|key| !key.is_of(user));
            match others.chain(keys.iter().filter(|key| key.id == id)).cloned().collect::<Vec<_>>() {
                sharing if sharing.is_empty() => drop(self.by_id.remove_mut(&id)),
                sharing => self.by_id.insert_mut(id, sharing),
            }
        }
        if keys.is_empty() { _ = self.by_user.remove_mut(user) } else { self.by_user.insert_mut(user.clone(), keys) }
    }

    pub fn with_id(&self, id: KeyId) -> &[Arc<Key>] {
        self.by_id.get(&id).map_or(&[], Vec::as_slice)
    }

    pub fn of(&self, user: &Identity) -> &[Arc<Key>] {
        self.by_user.get(user).map_or(&[], Vec::as_slice)
    }

    pub fn all(&self) -> impl Iterator<Item = &Arc<Key>> {
        self.by_user.values().flatten()
    }
}
