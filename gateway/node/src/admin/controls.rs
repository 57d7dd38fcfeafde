//! What the admin interface can see and do.

use std::sync::Arc;

use jiff::Timestamp;
use mcptt_admin::Rejection;
use mcptt_b2bua::Summary;
use mcptt_config::AdminSettings;
use mcptt_crypto::KeyId;

use crate::net::shared::Net;

pub(super) struct Controls {
    pub(super) net: Arc<Net>,
    pub(super) started: Timestamp,
    /// As at the start. A reload cannot take `[admin]` away.
    pub(super) first: AdminSettings,
}

impl Controls {
    pub(super) fn settings(&self) -> AdminSettings {
        self.net.config.load().admin.as_ref().unwrap_or(&self.first).clone()
    }

    pub(super) async fn summaries(&self) -> Vec<Summary> {
        self.net.ask_each(|shard| shard.summaries()).await.into_iter().flatten().collect()
    }

    /// The store may hold a key that could not be read at the start, and would come into force later.
    pub(super) async fn withdraw_unloaded(&self, id: KeyId) -> Result<(), Rejection> {
        let (net, _only_writer) = (self.net.clone(), self.net.changing.lock().await);
        let remove = move || {
            let is_loaded = net.config.load().local.keys.get(id).is_some();
            match (!is_loaded).then(|| net.node.store.remove_key(id.get())) {
                Some(Ok(true)) => Ok(()),
                Some(Err(error)) => Err(Rejection::Failed(error.to_string())),
                None => Err(Rejection::Conflict("the CSK has just come into force; try again".into())),
                Some(Ok(false)) => Err(Rejection::NotFound("CSK")),
            }
        };
        tokio::task::spawn_blocking(remove).await.map_err(|error| Rejection::Failed(error.to_string()))?
    }

    pub(super) fn is_state_unprotected(&self) -> bool {
        !self.net.node.store.health().is_saving
    }
}
