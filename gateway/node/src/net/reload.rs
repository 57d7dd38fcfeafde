//! Changing the configuration in service: all of it, or none.

use std::sync::{Arc, Weak};

use mcptt_b2bua::{Now, Revocation};
use mcptt_config::{Config, Partner, PartnerName, Path};

use super::pool::FAREWELL;
use super::shared::Net;
use crate::libraries::{self, LIBRARIES};

/// The warnings about what is now in force, or the reasons for which nothing has changed.
pub(crate) type Reloaded = Result<Vec<String>, Vec<String>>;

impl Net {
    pub(crate) async fn reload(self: &Arc<Self>) -> Reloaded {
        let added = self.changing.clone().lock_owned().await;
        let (old, node) = (self.config.load_full(), self.node.clone());
        // Off the workers' threads, which must not wait for a disk.
        let loading = tokio::task::spawn_blocking(move || {
            node.monitor.reopen();
            let (mut new, warnings) = old.successor(LIBRARIES)?;
            node.keep_copy(&new);
            node.kms.configure(&new);
            added.add_to(&mut new.local.keys);
            new.local.keys.learnt = old.local.keys.learnt.clone();
            node.relay.iter().for_each(|relay| relay.prepare_keys(&new));
            if !new.seals.seals_like(&old.seals) {
                node.store.rekey(libraries::state_secrets(&new));
            }
            Ok((new, warnings, added))
        });
        let (new, warnings, _only_writer) =
            loading.await.unwrap_or_else(|error| Err(vec![error.to_string()])).inspect_err(|faults| {
                faults.iter().for_each(|fault| tracing::error!("{fault}"));
                self.reload_error.store(Some(faults.join("\n").into()));
                self.node.monitor.operated(None, "reload refused", &[]);
                tracing::error!(faults = faults.len(), "not reloaded; the old configuration stays in force");
            })?;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let new = Arc::new(new);
        self.publish(new.clone()).await;
        self.node.scouts.reloaded();
        self.reload_error.store(None);
        self.node.monitor.operated(None, "reloaded", &[]);
        self.withdraw_trust(&new).await;
        for partner in new.leaving() {
            tokio::spawn(see_off(Arc::downgrade(self), Arc::downgrade(&new.partners), partner.name.clone()));
        }
        tracing::info!(warnings = warnings.len(), "reloaded");
        Ok(warnings)
    }

    /// Puts a configuration into force at the sockets, the relay and every worker.
    pub(super) async fn publish(&self, config: Arc<Config>) {
        let old = self.config.swap(config.clone());
        self.ask_each(move |shard| shard.reconfigure(Now::real(), config)).await;
        // Freeing 100,000 keys takes a while.
        tokio::task::spawn_blocking(move || drop(old));
    }

    /// Closes the connections that this configuration does not trust, and tells the workers of revocations.
    pub(super) async fn withdraw_trust(&self, config: &Config) {
        self.pool.all().iter().for_each(|connection| self.certificates.note(connection));
        self.pool.close_unproven(config);
        for revocation in self.certificates.take_revoked(config) {
            tracing::warn!(side = %revocation.side, peer = %revocation.address, "a certificate that has been in use is revoked");
            self.report_revocation(revocation).await;
        }
    }

    /// A peer that we have called presents a revoked certificate, as it will have done before the gateway started.
    pub(super) async fn doubt_restored_calls(&self, path: &Path) {
        let (side, address) = (path.side.clone(), path.remote.ip());
        self.report_revocation(Revocation { side, address, until: self.certificates.since }).await;
    }

    async fn report_revocation(&self, revocation: Revocation) {
        self.ask_each(move |shard| shard.take_revocation(Now::real(), &revocation)).await;
    }
}

/// Forgets a removed partner when its last call has ended, unless a later reload has replaced `partners`.
async fn see_off(net: Weak<Net>, partners: Weak<[Partner]>, name: PartnerName) -> Option<()> {
    let is_current = |config: &Config| Arc::downgrade(&config.partners).ptr_eq(&partners);
    loop {
        let config = Some(net.upgrade()?.config.load_full()).filter(|config| is_current(config))?;
        let is_done = config.partner(&name)?.load.calls() == 0;
        // After the last call, this is the time for the answers to its BYEs.
        tokio::time::sleep(if is_done { config.timeouts.sip.t4 } else { FAREWELL }).await;
        if is_done {
            break;
        }
    }
    let net = net.upgrade()?;
    let _only_writer = net.changing.lock().await;
    let config = Arc::new(Some(net.config.load_full()).filter(|config| is_current(config))?.without(&name));
    net.publish(config.clone()).await;
    net.pool.close_unproven(&config);
    tracing::info!(partner = %name, "the last call of a removed partner has ended");
    Some(())
}
