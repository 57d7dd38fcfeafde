//! One task for each name and one for each address, as the configuration and the answers of DNS change.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use mcptt_b2bua::{Target, in_order};
use mcptt_config::{Config, HopName, Side, SideId};
use tokio::task::JoinSet;

use super::dns::Lookup;
use super::probing;
use super::scouts::{Prober, Scouts, Sender, Shared};

/// A task that ends when this is dropped.
struct Task {
    _running: JoinSet<()>,
}

const RETRY: Duration = Duration::from_secs(2);

/// Keeps the next hops up to date, until it is dropped.
pub(crate) async fn watch(scouts: Arc<Scouts>, config: Arc<ArcSwap<Config>>, send: Box<Sender>) {
    let mut reloaded = scouts.reloaded.subscribe();
    let shared = Arc::new(Shared { scouts, config, send });
    let (mut names, mut probes) = (HashMap::new(), Vec::new());
    loop {
        names = follow_names(&shared, names);
        probes = follow_addresses(&shared, probes);
        tokio::select! {
            _ = reloaded.changed() => {}
            () = shared.scouts.answered.notified() => {}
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
    shared.scouts.hops.answers.rcu(|answers| {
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
fn follow_addresses(shared: &Arc<Shared>, mut old: Vec<(Arc<Prober>, Task)>) -> Vec<(Arc<Prober>, Task)> {
    let config = shared.config.load();
    let (mut new, mut pulses) = (Vec::new(), HashMap::<_, Vec<_>>::new());
    let probed = config.sides().filter(|_| config.timeouts.hop_probe.is_some());
    for path in probed.flat_map(|side| shared.scouts.hops.all(side)) {
        let known = old.iter().position(|(prober, _)| prober.pulse.path == path).map(|at| old.swap_remove(at));
        let (prober, task) =
            known.map_or_else(|| (Arc::new(Prober::new(path)), None), |(prober, task)| (prober, Some(task)));
        pulses.entry(prober.pulse.path.side.clone()).or_default().push(prober.pulse.clone());
        new.push((prober, task));
    }
    // Before the first probe leaves, so that its answer is known.
    shared.scouts.probers.store(Arc::new(new.iter().map(|(prober, _)| prober.clone()).collect()));
    shared.scouts.hops.pulses.store(Arc::new(pulses));
    let start = |prober: &Arc<Prober>| Task::of(probing::probe(shared.clone(), prober.clone()));
    new.into_iter().map(|(prober, task)| (prober.clone(), task.unwrap_or_else(|| start(&prober)))).collect()
}

async fn resolve(shared: Arc<Shared>, side: SideId, name: HopName) {
    let mut reloaded = shared.scouts.reloaded.subscribe();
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
            keep(&shared.scouts, side, &name, found.targets);
        }
        drop(config);
        let _ = tokio::time::timeout(wait, reloaded.changed()).await;
    }
}

/// An answer with no address does not replace the last good one.
fn keep(Scouts { hops, answered, .. }: &Scouts, side: &Side, name: &HopName, targets: Vec<Target>) {
    if hops.answer(&side.id, name).is_some_and(|last| targets.is_empty() || *last == *targets) {
        return;
    }
    let addresses: Vec<_> = in_order(&targets).map(|endpoint| endpoint.to_string()).collect();
    let targets: Arc<[Target]> = targets.into();
    hops.answers.rcu(|answers| {
        let mut answers = HashMap::clone(answers);
        answers.entry(side.id.clone()).or_default().insert(name.clone(), targets.clone());
        answers
    });
    answered.notify_one();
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
