//! Serving in spite of trouble of our own: telling the operator, and trying again.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use mcptt_admin::Part;
use mcptt_config::Config;
use mcptt_store::Setback;
use tokio::task::JoinSet;

use crate::node::{Fallback, Node, make_state_folder};

pub(crate) const RETRY: Duration = Duration::from_secs(1);

impl Node {
    /// Keeps a copy of a configuration that is about to come into force. It waits for the disk.
    pub(crate) fn keep_copy(&self, config: &Config) {
        let (texts, Some(Fallback { copy, is_wanted, reason })) = (config.texts.take(), &self.fallback) else { return };
        let Some(texts) = texts else { return self.monitor.trouble(Part::Configuration, reason.clone()) };
        self.monitor.trouble(Part::Configuration, None);
        self.monitor.trouble(Part::LastGood, copy.keep(texts).err().filter(|_| *is_wanted || copy.exists()));
    }

    /// Starts a part that the border can do without. If that fails, it is tried again until it works.
    pub(crate) fn start_part<T: Send + 'static>(
        self: &Arc<Self>,
        tasks: &mut JoinSet<()>,
        (part, lost): (Part, &'static str),
        start: impl Fn() -> io::Result<T> + Send + 'static,
    ) -> Option<T> {
        let node = self.clone();
        let attempt = move || {
            let started = start();
            node.monitor.trouble(part, started.as_ref().err().map(|error| format!("{lost}: {error}")));
            started.ok()
        };
        let started = attempt();
        if started.is_none() {
            tasks.spawn(async move {
                let _running = loop {
                    tokio::time::sleep(RETRY).await;
                    if let Some(started) = attempt() {
                        break started;
                    }
                };
                std::future::pending().await
            });
        }
        started
    }

    /// Calls [`Node::tend`] for as long as the gateway runs.
    pub(crate) async fn keep_tending(self: Arc<Self>, config: Arc<ArcSwap<Config>>) {
        loop {
            tokio::time::sleep(RETRY).await;
            let (node, config) = (self.clone(), config.load_full());
            let _ = tokio::task::spawn_blocking(move || node.tend(&config)).await;
        }
    }

    /// Brings the troubles of the store, the monitor and the KMS up to date. It waits for the disk.
    pub(crate) fn tend(&self, config: &Config) {
        if self.is_clustered {
            make_state_folder(config);
        }
        self.monitor.tend(config);
        self.kms.tend();
        if self.is_clustered {
            return;
        }
        let store = &self.store;
        let (mut calls, mut keys, mut unwritable) = (Vec::new(), Vec::new(), Vec::new());
        for setback in store.setbacks() {
            match setback {
                Setback::RecordsLost(why) => calls.push(why),
                Setback::KeysLost(why) => keys.push(why),
                Setback::KeysUnwritable(why) => unwritable.push(format!("CSKs cannot be added or withdrawn ({why})")),
                _ => {}
            }
        }
        unwritable.extend(store.health().problem.map(|why| format!("calls are not saved ({why})")));
        for (part, lost, causes) in [
            (Part::SavedCalls, "the saved calls and subscriptions are lost: ", calls),
            (Part::SavedKeys, "the CSKs that were added in service are lost: ", keys),
            (Part::State, "", unwritable),
        ] {
            self.monitor.trouble(part, (!causes.is_empty()).then(|| format!("{lost}{}", causes.join("; "))));
        }
    }
}
