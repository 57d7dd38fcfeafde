//! What all workers of one running gateway share, and what outlives a reload.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use arc_swap::ArcSwap;
use mcptt_b2bua::{Output, SavedRecord, Shard, Surroundings};
use mcptt_border::panics;
use mcptt_config::{Config, LastGood};
use mcptt_media::Relay;
use mcptt_store::{Standing, Store};

use crate::hops::scouts::Scouts;
use crate::kms::DomainKeys;
use crate::libraries;
use crate::monitor::{Monitor, Tap};

pub(crate) struct Node {
    pub(crate) relay: Option<Arc<Relay>>,
    pub(crate) store: Store,
    /// Other nodes share the store, so a dialog that is unknown here may be known there.
    pub(crate) is_clustered: bool,
    pub(crate) monitor: Monitor,
    is_draining: AtomicBool,
    pub(crate) unreadable_records: AtomicU64,
    pub(crate) scouts: Arc<Scouts>,
    pub(crate) fallback: Option<Fallback>,
    pub(crate) kms: Arc<DomainKeys>,
}

impl Node {
    pub(crate) fn start(
        config: &Arc<ArcSwap<Config>>,
        tap: Option<Tap>,
        fallback: Option<Fallback>,
    ) -> io::Result<Self> {
        let current = config.load();
        let secrets = libraries::state_secrets(&current);
        let store = match &current.cluster {
            Some(cluster) => {
                make_state_folder(&current);
                Store::cluster(libraries::cluster(cluster), secrets)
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
            kms: DomainKeys::start(&current, monitor.metrics.clone()),
            store,
            is_clustered: current.cluster.is_some(),
            monitor,
            fallback,
            is_draining: AtomicBool::new(false),
            unreadable_records: AtomicU64::new(0),
            scouts: Arc::default(),
        })
    }

    pub(crate) fn surroundings(&self) -> Surroundings {
        let relay = self.relay.as_ref().map(|relay| Arc::new(relay.ports()));
        Surroundings { hops: self.scouts.hops.clone(), relay, saves_calls: true, learns_keys: true }
    }

    /// Lets a shard do something, and acts on all that comes of it but its messages.
    pub(crate) fn drive(&self, shard: &mut Shard, work: impl FnOnce(&mut Shard)) {
        shard.set_draining(self.is_draining());
        shard.contain(work);
        while let Some(output) = shard.poll_output() {
            if panics::contain(|| self.act_on(output)).is_none() {
                self.monitor.metrics.panicked();
            }
        }
    }

    fn act_on(&self, output: Output) {
        match output {
            Output::Decided { time, record, refusal } => self.monitor.decided(time, &record, refusal.as_ref()),
            Output::Leg(call, call_id) => self.monitor.leg(call, &call_id),
            Output::Session(call, id) => self.monitor.session(call, &id),
            Output::Answered(call, terms, waited) => self.monitor.answered(call, &terms, waited),
            Output::Ended(ended) => self.monitor.ended(&ended),
            Output::Panicked => self.monitor.metrics.panicked(),
            Output::Save(SavedRecord { id, aliases, octets }) => {
                self.store.save(mcptt_store::Record { id: mcptt_store::RecordId(id.0), aliases, octets });
            }
            Output::Forget(id) => self.store.forget(mcptt_store::RecordId(id.0)),
            Output::Doubt(hop) => self.scouts.doubt(&hop),
            Output::FloorControl(terms) => {
                self.relay.iter().zip(terms.holder()).for_each(|(relay, holder)| relay.expect_floor_control(holder))
            }
        }
    }

    /// Whether another node may have taken this one's dialogs, as after a pause. It must not act until it knows.
    pub(crate) fn is_unsure(&self) -> bool {
        self.store.standing() == Standing::Unsure
    }

    pub(crate) fn set_draining(&self, is_draining: bool) {
        self.is_draining.store(is_draining, Relaxed);
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.is_draining.load(Relaxed)
    }
}

/// How a node keeps the copy of its set-up.
pub struct Fallback {
    pub copy: LastGood,
    /// The operator counts on it, and so must hear if there is none.
    pub is_wanted: bool,
    /// Why the node starts from the copy, if it does.
    pub reason: Option<String>,
}

/// In a cluster it holds only the audit file, which tells of a failure.
pub(crate) fn make_state_folder(config: &Config) {
    let _ = DirBuilder::new().recursive(true).mode(0o700).create(&config.state);
}
