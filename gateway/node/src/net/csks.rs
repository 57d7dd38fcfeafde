//! Adding and withdrawing CSKs in service, at this node or at another.

use std::collections::VecDeque;
use std::sync::{Arc, MutexGuard, PoisonError};

use jiff::Timestamp;
use mcptt_admin::Rejection;
use mcptt_config::{Config, KeyRing};
use mcptt_crypto::KeyId;
use mcptt_policy::Identity;
use mcptt_store::{KeyChanges, Store};
use tokio::runtime::Handle;

use super::shared::Net;
use crate::added_keys::{AddedCsk, AddedKeys};
use crate::upkeep::RETRY;

impl Net {
    /// Adds or replaces a CSK, or with `None` withdraws it. The change is saved and in force when this returns.
    pub(crate) async fn set_csk(&self, id: KeyId, csk: Option<AddedCsk>) -> Result<(), Rejection> {
        self.change_keys(move |store, added, ring| {
            match (ring.get(id), &csk) {
                (Some(_), _) if !added.is_in_force(ring, id) => {
                    return Err(Rejection::Conflict("the key file has a key with this ID; change it there".into()));
                }
                (None, None) => return Err(Rejection::NotFound("CSK")),
                _ => {}
            }
            let stored = csk.map(|csk| csk.encode());
            let saved = match &stored {
                Some(stored) => store.put_key(id.get(), stored.clone()),
                None => store.remove_key(id.get()).map(drop),
            };
            // A key may have been stolen, so its withdrawal does not wait for the store.
            let is_withdrawal = stored.is_none();
            if saved.is_ok() || is_withdrawal {
                added.set(ring, id, stored);
            }
            saved.map_err(|error| match is_withdrawal {
                true => {
                    failed(format!("withdrawn here, but not for other nodes or a restart; repeat it later: {error}"))
                }
                false => failed(error),
            })
        })
        .await
    }

    /// Withdraws a user's learnt CSK. It is out of force here even if that cannot be saved.
    pub(crate) async fn withdraw_learnt(&self, user: Identity, id: KeyId) -> Result<(), Rejection> {
        self.change_keys(move |store, added, ring| {
            let now = Timestamp::now().as_millisecond();
            added.logons.withdraw(&mut ring.learnt, &user, id, now);
            let unsaved = |error| failed(format!("withdrawn here, but not yet for other nodes or a restart: {error}"));
            added.logons.save(&mut ring.learnt, store, now).map_err(unsaved)
        })
        .await
    }

    /// Follows what another node has done. Changes are queued in the order in which they are heard.
    pub(super) fn keys_changed(self: Arc<Self>, runtime: &Handle, changes: KeyChanges) {
        self.heard_of_keys().push_back(changes);
        runtime.spawn(async move {
            while let Err(error) = self.follow_heard().await {
                tracing::error!(%error, "cannot follow the cluster's CSKs");
                tokio::time::sleep(RETRY).await;
            }
        });
    }

    /// A change that fails stays at the front of the queue.
    async fn follow_heard(self: &Arc<Self>) -> Result<(), Rejection> {
        let net = self.clone();
        self.change_keys(move |store, added, ring| {
            let next = || net.heard_of_keys().pop_front();
            while let Some(changes) = next() {
                follow(changes.clone(), store, added, ring).inspect_err(|_| net.heard_of_keys().push_front(changes))?;
            }
            Ok(())
        })
        .await
    }

    fn heard_of_keys(&self) -> MutexGuard<'_, VecDeque<KeyChanges>> {
        self.key_news.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `change` where it may wait for the store, and puts the ring that it leaves into force.
    pub(super) async fn change_keys<T: Send + 'static>(
        &self,
        change: impl FnOnce(&Store, &mut AddedKeys, &mut KeyRing) -> Result<T, Rejection> + Send + 'static,
    ) -> Result<T, Rejection> {
        let mut added = self.changing.clone().lock_owned().await;
        let mut config = Config::clone(&self.config.load());
        let store = self.node.store.clone();
        let changing =
            tokio::task::spawn_blocking(move || (change(&store, &mut added, &mut config.local.keys), config, added));
        let (outcome, config, _only_writer) = changing.await.map_err(failed)?;
        self.publish(config.into()).await;
        outcome
    }
}

fn follow(changes: KeyChanges, store: &Store, added: &mut AddedKeys, ring: &mut KeyRing) -> Result<(), Rejection> {
    match changes {
        KeyChanges::These(changes) => {
            changes.into_iter().for_each(|(id, stored)| added.set(ring, KeyId::new(id), stored))
        }
        KeyChanges::Emptied => {
            added.logons.mark_all_unsaved();
            added.stored().try_for_each(|(id, stored)| store.put_key(id.get(), stored.into())).map_err(failed)?
        }
        _ => added.replace_all(ring, store.keys().map_err(failed)?),
    }
    Ok(())
}

fn failed(error: impl ToString) -> Rejection {
    Rejection::Failed(error.to_string())
}
