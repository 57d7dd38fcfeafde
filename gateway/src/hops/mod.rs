//! Each side's next hops: the addresses that their names stand for, and which of them answer. All shards read it.

mod dns;
mod probing;
mod pulse;
mod services;
mod watch;

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use mcptt_admin::view::Health;
use mcptt_sip::{Method, Response, Transport};

use self::dns::{Lookup, Target};
pub(crate) use self::probing::options;
use self::pulse::Pulse;
pub(crate) use self::watch::watch;
use crate::config::{Config, Endpoint, HopName, NextHop, Side};
use crate::side::{Origin, Path, SideId};

/// The last good answer for each name. It is empty for a name that has only ever failed.
type Answers = HashMap<HopName, Arc<[Target]>>;

/// The default resolves and probes nothing; [`watch`] does that.
#[derive(Default)]
pub(crate) struct Hops {
    answers: ArcSwap<HashMap<SideId, Answers>>,
    /// Of the addresses that are being probed.
    pulses: ArcSwap<HashMap<SideId, Vec<Arc<Pulse>>>>,
    answered: tokio::sync::Notify,
    reloaded: tokio::sync::watch::Sender<()>,
}

/// Resolves a side's names once, outside a running gateway. It gives the side's paths, and what went wrong.
pub(crate) async fn resolve_once(config: &Config, side: &Side) -> (Vec<Path>, Vec<String>) {
    let (mut answers, mut faults) = (HashMap::new(), Vec::new());
    for name in side.hop_names() {
        let found = Lookup::default().resolve(config, side, name).await;
        faults.extend(found.faults.iter().map(|fault| format!("{name}: {fault}")));
        answers.insert(name.clone(), found.targets.into());
    }
    let hops = Hops { answers: ArcSwap::from_pointee([(side.id.clone(), answers)].into()), ..Hops::default() };
    (hops.all(side), faults)
}

impl Hops {
    /// The ways to a side for one request: in the order of `next_hop` and of RFC 2782, but those that are down last.
    pub(crate) fn paths(&self, side: &Side) -> Vec<Path> {
        let mut paths = self.listed(side, dns::draw);
        if paths.len() > 1 {
            paths.sort_by_cached_key(|path| self.health(path) == Health::Down);
        }
        paths
    }

    /// Each address of a side with what is known of it, and each name that has no address.
    pub(crate) fn of(&self, side: &Side) -> Vec<(String, Health)> {
        let addresses = self.all(side).into_iter().map(|path| (path.endpoint().to_string(), self.health(&path)));
        let unresolved = side.hop_names().filter_map(|name| match self.answer(&side.id, name) {
            None => Some((name.to_string(), Health::Unknown)),
            Some(targets) => dns::in_order(&targets).next().is_none().then(|| (name.to_string(), Health::Down)),
        });
        addresses.chain(unresolved).collect()
    }

    /// Whether DNS has yet to answer or fail for one of the side's names.
    pub(crate) fn is_resolving(&self, side: &Side) -> bool {
        side.hop_names().any(|name| self.answer(&side.id, name).is_none())
    }

    /// Whether each of the side's next hops is over UDP, by its entry or by what DNS has said.
    pub(crate) fn are_all_udp(&self, side: &Side) -> bool {
        side.next_hop.iter().all(|hop| hop.transport().is_none_or(|transport| transport == Transport::Udp))
            && self.all(side).iter().all(|path| path.transport == Transport::Udp)
    }

    /// The probing of the hop that this path leads to, also if the path is TCP for a message's size alone.
    pub(crate) fn pulse(&self, path: &Path) -> Option<Arc<Pulse>> {
        let pulses = self.pulses.load();
        let at_address = pulses.get(&path.side)?.iter().filter(|pulse| pulse.path.remote == path.remote);
        at_address.min_by_key(|pulse| pulse.path.transport != path.transport).cloned()
    }

    /// Has the hop probed now, since a request has fared badly there.
    pub(crate) fn doubt(&self, path: &Path) {
        self.pulse(path).into_iter().for_each(|pulse| pulse.doubt());
    }

    /// Takes the news that no connection could be made.
    pub(crate) fn unreachable(&self, path: &Path) {
        if let Some(pulse) = self.pulse(path).filter(|pulse| pulse.path.leads_where(path)) {
            pulse.lose("no connection");
        }
    }

    /// Takes the response if it answers a probe.
    pub(crate) fn take_answer(&self, origin: &Origin, response: &Response) -> bool {
        if !response.headers.cseq().is_some_and(|(_, method)| method == Method::OPTIONS) {
            return false;
        }
        let pulses = self.pulses.load();
        let mut proven = origin.sides().filter_map(|side| pulses.get(side)).flatten();
        let pulse = proven.find(|pulse| pulse.owns(response.headers.call_id()));
        pulse.map(|pulse| pulse.hear(response.status)).is_some()
    }

    /// Resolves and probes anew, by the configuration that is now in force.
    pub(crate) fn reloaded(&self) {
        self.reloaded.send_replace(());
    }

    fn health(&self, path: &Path) -> Health {
        self.pulse(path).map_or(Health::Unknown, |pulse| pulse.health())
    }

    fn answer(&self, side: &SideId, name: &HopName) -> Option<Arc<[Target]>> {
        self.answers.load().get(side)?.get(name).cloned()
    }

    fn all(&self, side: &Side) -> Vec<Path> {
        self.listed(side, |targets| dns::in_order(targets).collect())
    }

    /// `allow_from` is applied here, so that no answer outlasts a reload that narrows it.
    fn listed(&self, side: &Side, order: impl Fn(&[Target]) -> Vec<Endpoint>) -> Vec<Path> {
        let mut paths = Vec::new();
        let mut add = |endpoint| {
            let new = side.path_within(endpoint).filter(|path| !paths.contains(path));
            paths.extend(new);
        };
        for hop in &side.next_hop {
            match hop {
                NextHop::Address(endpoint) => add(*endpoint),
                NextHop::Name(name) => self.answer(&side.id, name).iter().flat_map(|all| order(all)).for_each(&mut add),
            }
        }
        paths
    }
}
