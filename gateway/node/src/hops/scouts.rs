//! What the tasks that resolve and probe share with the workers.

use std::sync::Arc;

use arc_swap::ArcSwap;
use bytes::Bytes;
use mcptt_b2bua::{Hops, Incoming, Pulse};
use mcptt_config::{Config, Path};
use mcptt_sip::{Message, Method};
use tokio::sync::Notify;

#[derive(Default)]
pub(crate) struct Scouts {
    /// What they have found.
    pub(crate) hops: Arc<Hops>,
    pub(super) probers: ArcSwap<Vec<Arc<Prober>>>,
    pub(super) answered: Notify,
    pub(super) reloaded: tokio::sync::watch::Sender<()>,
}

/// The probing of one address.
pub(super) struct Prober {
    pub(super) pulse: Arc<Pulse>,
    /// How the Call-IDs of its probes begin. Only one who has seen a probe can answer it.
    pub(super) token: String,
    pub(super) doubted: Notify,
    pub(super) heard: Notify,
}

impl Scouts {
    /// Has the hop probed now.
    pub(crate) fn doubt(&self, hop: &Arc<Pulse>) {
        let probers = self.probers.load();
        probers.iter().find(|prober| Arc::ptr_eq(&prober.pulse, hop)).inspect(|prober| prober.doubted.notify_one());
    }

    /// Takes the message if it answers a probe.
    pub(crate) fn take_answer(&self, Incoming { origin, message, .. }: &Incoming) -> bool {
        let Ok(Message::Response(response)) = message else { return false };
        if !response.headers.cseq().is_some_and(|(_, method)| method == Method::OPTIONS) {
            return false;
        }
        let (probers, call_id) = (self.probers.load(), response.headers.call_id());
        let owns = |prober: &&Arc<Prober>| call_id.starts_with(&prober.token) && origin.proves(&prober.pulse.path.side);
        let Some(prober) = probers.iter().find(owns) else { return false };
        if response.status.is_final() {
            prober.pulse.hear(response.status);
            prober.heard.notify_waiters();
        }
        true
    }

    /// Resolves and probes anew, by the configuration that is now in force.
    pub(crate) fn reloaded(&self) {
        self.reloaded.send_replace(());
    }
}

impl Prober {
    pub(super) fn new(path: Path) -> Self {
        let token = format!("{:032x}", rand::random::<u128>());
        Self { pulse: Arc::new(Pulse::new(path)), token, doubted: Notify::new(), heard: Notify::new() }
    }
}

pub(super) struct Shared {
    pub(super) scouts: Arc<Scouts>,
    pub(super) config: Arc<ArcSwap<Config>>,
    pub(super) send: Box<Sender>,
}

/// Sends a probe, and is told whether an answer is to be expected.
pub(super) type Sender = dyn Fn(&Path, Bytes, bool) + Send + Sync;
