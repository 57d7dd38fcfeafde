//! What all workers of one running gateway share, and what outlives a reload.

mod upkeep;

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use arc_swap::ArcSwap;
use mcptt_store::{Standing, Store};

pub(crate) use self::upkeep::{Fallback, RETRY};
use crate::config::Config;
use crate::hops::Hops;
use crate::media::Relay;
use crate::monitor::{Monitor, Tap};

/// The default has nothing that does I/O, as a simulation needs it.
#[derive(Default)]
pub(crate) struct Node {
    pub(crate) relay: Option<Arc<Relay>>,
    pub(crate) store: Option<Store>,
    /// Other nodes share the store, so a dialog that is unknown here may be known there.
    pub(crate) is_clustered: bool,
    pub(crate) monitor: Monitor,
    is_draining: AtomicBool,
    pub(crate) unreadable_records: AtomicU64,
    pub(crate) hops: Arc<Hops>,
    fallback: Option<Fallback>,
}

impl Node {
    pub(crate) fn start(
        config: &Arc<ArcSwap<Config>>,
        tap: Option<Tap>,
        fallback: Option<Fallback>,
    ) -> io::Result<Self> {
        let current = config.load();
        let secrets = current.state_secrets.clone();
        let store = match &current.cluster {
            Some(cluster) => {
                upkeep::make_state_folder(&current);
                Store::cluster(cluster.clone(), secrets)
            }
            None => Store::salvage(&current.state, secrets),
        };
        let store = store.map_err(io::Error::other)?;
        let monitor = Monitor::start(&current, tap)?;
        let relay = current
            .media
            .as_ref()
            .map(|settings| Relay::start(settings, config.clone(), store.clone(), monitor.metrics.clone()));
        Ok(Self {
            relay: relay.transpose()?,
            store: Some(store),
            is_clustered: current.cluster.is_some(),
            monitor,
            fallback,
            ..Self::default()
        })
    }

    /// Whether another node may have taken this one's dialogs, as after a pause. It must not act until it knows.
    pub(crate) fn is_unsure(&self) -> bool {
        self.store.as_ref().is_some_and(|store| store.standing() == Standing::Unsure)
    }

    pub(crate) fn set_draining(&self, is_draining: bool) {
        self.is_draining.store(is_draining, Relaxed);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.is_draining.load(Relaxed)
    }
}
