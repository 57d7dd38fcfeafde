//! One task for each name and one for each address, as the configuration and the answers of DNS change.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use tokio::task::JoinSet;

use super::dns::{self, Lookup, Target};
use super::{Hops, Pulse, probing};
use crate::config::{Config, HopName, Side};
use crate::side::{Path, SideId};

pub(super) struct Shared {
    pub(super) hops: Arc<Hops>,
    pub(super) config: Arc<ArcSwap<Config>>,
    pub(super) send: Box<Sender>,
}

/// Sends a probe, and is told whether an answer is to be expected.
type Sender = dyn Fn(&Path, Bytes, bool) + Send + Sync;

/// A task that ends when this is dropped.
struct Task {
    _running: JoinSet<()>,
}

const RETRY: Duration = Duration::from_secs(2);

/// Keeps `hops` up to date, until it is dropped.
pub(crate) async fn watch(hops: Arc<Hops>, config: Arc<ArcSwap<Config>>, send: Box<Sender>) {
    let mut reloaded = hops.reloaded.subscribe();
    let shared = Arc::new(Shared { hops, config, send });
    let (mut names, mut probes) = (HashMap::new(), Vec::new());
    loop {
        names = follow_names(&shared, names);
        probes = follow_addresses(&shared, probes);
        tokio::select! {
            _ = reloaded.changed() => {}
            () = shared.hops.answered.notified() => {}
        }
    }
}

fn follow_names(shared: &Arc<Shared>, mut old: HashMap<(SideId, HopName), Task>) -> HashMap<(SideId, HopName), Task> {
    let mut new = HashMap::new();
    for side in shared.config.load().sides() {
        for name in side.hop_names() {
            let start = || Task::of(resolve(shared.clone(), side.id.clone(), name.clone()));
            new.entry((side.id.clone(), name.clone())).or_insert_with_key(|key| old.remove(key).unwrap_or_else(start));
        }
    }
    shared.hops.answers.rcu(|answers| {
        let mut answers = HashMap::clone(answers);
        answers.retain(|side, names| {
            names.retain(|name, _| new.contains_key(&(side.clone(), name.clone())));
            !names.is_empty()
        });
        answers
    });
    new
}

/// An address that stays keeps what is known of it.
fn follow_addresses(shared: &Arc<Shared>, mut old: Vec<(Arc<Pulse>, Task)>) -> Vec<(Arc<Pulse>, Task)> {
    let config = shared.config.load();
    let (mut new, mut pulses) = (Vec::new(), HashMap::<_, Vec<_>>::new());
    let probed = config.sides().filter(|_| config.timeouts.hop_probe.is_some());
    for path in probed.flat_map(|side| shared.hops.all(side)) {
        let known = old.iter().position(|(pulse, _)| pulse.path == path).map(|at| old.swap_remove(at));
        let (pulse, task) =
            known.map_or_else(|| (Arc::new(Pulse::new(path)), None), |(pulse, task)| (pulse, Some(task)));
        pulses.entry(pulse.path.side.clone()).or_default().push(pulse.clone());
        new.push((pulse, task));
    }
    // Before the first probe leaves, so that its answer is known.
    shared.hops.pulses.store(Arc::new(pulses));
    let start = |pulse: &Arc<Pulse>| Task::of(probing::probe(shared.clone(), pulse.clone()));
    new.into_iter().map(|(pulse, task)| (pulse.clone(), task.unwrap_or_else(|| start(&pulse)))).collect()
}

async fn resolve(shared: Arc<Shared>, side: SideId, name: HopName) {
    let mut reloaded = shared.hops.reloaded.subscribe();
    let (mut lookup, mut reported) = (Lookup::default(), Vec::new());
    loop {
        let config = shared.config.load_full();
        let mut wait = RETRY;
        if let Some(side) = config.side(&side) {
            let found = lookup.resolve(&config, side, &name).await;
            // Each fault is logged when it begins.
            for fault in found.faults.iter().filter(|fault| !reported.contains(*fault)) {
                tracing::warn!(side = %side.id, %name, fault, "cannot resolve a next hop in full");
            }
            wait = if found.faults.is_empty() { found.lifetime } else { found.lifetime.min(RETRY) };
            reported = found.faults;
            keep(&shared.hops, side, &name, found.targets);
        }
        drop(config);
        let _ = tokio::time::timeout(wait, reloaded.changed()).await;
    }
}

/// An answer with no address does not replace the last good one.
fn keep(hops: &Hops, side: &Side, name: &HopName, targets: Vec<Target>) {
    if hops.answer(&side.id, name).is_some_and(|last| targets.is_empty() || *last == *targets) {
        return;
    }
    let addresses: Vec<_> = dns::in_order(&targets).map(|endpoint| endpoint.to_string()).collect();
    let targets: Arc<[Target]> = targets.into();
    hops.answers.rcu(|answers| {
        let mut answers = HashMap::clone(answers);
        answers.entry(side.id.clone()).or_default().insert(name.clone(), targets.clone());
        answers
    });
    hops.answered.notify_one();
    if !addresses.is_empty() {
        tracing::info!(side = %side.id, %name, addresses = addresses.join(" "), "resolved a next hop");
    }
}

impl Task {
    fn of(work: impl Future<Output = ()> + Send + 'static) -> Self {
        let mut running = JoinSet::new();
        running.spawn(work);
        Self { _running: running }
    }
}
