//! Each side's next hops: the addresses that their names stand for, and which of them answer.
//!
//! The node resolves and probes, and writes here what it finds. All shards read it.

use std::collections::HashMap;
use std::sync::Arc;

use arc_swap::ArcSwap;
use mcptt_config::{Endpoint, HopName, NextHop, Path, Side, SideId};
use mcptt_sip::Transport;

use crate::pulse::{Health, Pulse};

/// The last good answer for each name. It is empty for a name that has only ever failed.
type Answers = HashMap<HopName, Arc<[Target]>>;

#[derive(Default)]
pub struct Hops {
    pub answers: ArcSwap<HashMap<SideId, Answers>>,
    /// Of the addresses that are being probed.
    pub pulses: ArcSwap<HashMap<SideId, Vec<Arc<Pulse>>>>,
}

impl Hops {
    /// The ways to a side for one request: in the order of `next_hop` and of RFC 2782, but those that are down last.
    pub(crate) fn paths(&self, side: &Side) -> Vec<Path> {
        let mut paths = self.listed(side, draw);
        if paths.len() > 1 {
            paths.sort_by_cached_key(|path| self.health(path) == Health::Down);
        }
        paths
    }

    /// Each address of a side with what is known of it, and each name that has no address.
    pub fn of(&self, side: &Side) -> Vec<(String, Health)> {
        let addresses = self.all(side).into_iter().map(|path| (path.endpoint().to_string(), self.health(&path)));
        let unresolved = side.hop_names().filter_map(|name| match self.answer(&side.id, name) {
            None => Some((name.to_string(), Health::Unknown)),
            Some(targets) => in_order(&targets).next().is_none().then(|| (name.to_string(), Health::Down)),
        });
        addresses.chain(unresolved).collect()
    }

    /// Whether DNS has yet to answer or fail for one of the side's names.
    pub(crate) fn is_resolving(&self, side: &Side) -> bool {
        side.hop_names().any(|name| self.answer(&side.id, name).is_none())
    }

    /// Whether each of the side's next hops is over UDP, by its entry or by what DNS has said.
    pub fn are_all_udp(&self, side: &Side) -> bool {
        side.next_hop.iter().all(|hop| hop.transport().is_none_or(|transport| transport == Transport::Udp))
            && self.all(side).iter().all(|path| path.transport == Transport::Udp)
    }

    /// The probing of the hop that this path leads to, also if the path is TCP for a message's size alone.
    pub(crate) fn pulse(&self, path: &Path) -> Option<Arc<Pulse>> {
        let pulses = self.pulses.load();
        let at_address = pulses.get(&path.side)?.iter().filter(|pulse| pulse.path.remote == path.remote);
        at_address.min_by_key(|pulse| pulse.path.transport != path.transport).cloned()
    }

    /// Takes the news that no connection could be made.
    pub(crate) fn unreachable(&self, path: &Path) {
        if let Some(pulse) = self.pulse(path).filter(|pulse| pulse.path.leads_where(path)) {
            pulse.lose("no connection");
        }
    }

    fn health(&self, path: &Path) -> Health {
        self.pulse(path).map_or(Health::Unknown, |pulse| pulse.health())
    }

    pub fn answer(&self, side: &SideId, name: &HopName) -> Option<Arc<[Target]>> {
        self.answers.load().get(side)?.get(name).cloned()
    }

    pub fn all(&self, side: &Side) -> Vec<Path> {
        self.listed(side, |targets| in_order(targets).collect())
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

/// One server: an SRV record's target, or a name that has no SRV record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub rank: (u16, u16),
    pub weight: u16,
    pub endpoints: Vec<Endpoint>,
}

pub fn in_order(targets: &[Target]) -> impl Iterator<Item = Endpoint> {
    targets.iter().flat_map(|target| &target.endpoints).copied()
}

/// The order for one request: by priority, and within one each target comes next with the odds of its weight.
pub(crate) fn draw(targets: &[Target]) -> Vec<Endpoint> {
    // Exponential times with the weights as rates finish in just that order. Weight 0 keeps a very small chance.
    let finish = |target: &Target| -rand::random::<f64>().ln() / f64::from(target.weight).max(0.001);
    let mut race: Vec<_> = targets.iter().map(|target| (target, finish(target))).collect();
    race.sort_by(|(a, a_time), (b, b_time)| a.rank.cmp(&b.rank).then(a_time.total_cmp(b_time)));
    race.into_iter().flat_map(|(target, _)| &target.endpoints).copied().collect()
}
