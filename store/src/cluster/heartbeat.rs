//! Renewing the lease, and the news that comes back.

use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::contact::Silent;
use super::link::{Failure, Session};
use super::vault::Counters;
use super::{Lane, calls};
use crate::shared::Shared;
use crate::{Event, KeyChanges, RecordId};

/// Saves of a lost record are dropped for at least this many beats, about a minute. A pause does not use them up.
const BEATS_OF_FENCING: u64 = 750;

type SealedKeyChanges = Vec<(u32, Option<Vec<u8>>)>;
type Answer = (u64, u64, Vec<u64>, usize, bool, usize, bool, Vec<Vec<u8>>, String, Option<SealedKeyChanges>, Others);
/// This node's lane, and the nodes that have missed their beats.
type Others = (Option<u8>, Vec<Silent>);

/// What a beat leaves for the node to do.
pub(super) struct Chores {
    /// There are more losses, and the lease does not count until they have been delivered.
    pub(super) has_losses: bool,
    pub(super) has_inbox: bool,
    pub(super) has_dead_nodes: bool,
    /// Redis may have lost writes.
    pub(super) has_doubts: bool,
    pub(super) silent: Vec<Silent>,
}

pub(super) struct Heartbeat {
    shared: Arc<Shared>,
    counters: Arc<Counters>,
    lease: Duration,
    beats: u64,
    /// Counts the beats that were sent, answered or not.
    attempts: u64,
    last: Instant,
    steady_since: Instant,
    /// The connection of the last beat, and the random number by which the data in Redis is known.
    contact: Option<(u64, u64)>,
    seen_key_change: Option<String>,
    calls_elsewhere: Vec<(String, usize)>,
}

impl Heartbeat {
    pub(super) fn new(shared: Arc<Shared>, counters: Arc<Counters>, lease: Duration) -> Heartbeat {
        Heartbeat {
            shared,
            counters,
            lease,
            beats: 0,
            attempts: 0,
            last: Instant::now(),
            steady_since: Instant::now(),
            contact: None,
            seen_key_change: None,
            calls_elsewhere: Vec::new(),
        }
    }

    /// Whether Redis has been there for so long that every living node has had time to renew.
    pub(super) fn is_grace_over(&self) -> bool {
        self.last.duration_since(self.steady_since) >= 2 * self.lease
    }

    pub(super) fn beat(&mut self, session: &mut Session, deliver: &dyn Fn(Event)) -> Result<Chores, Failure> {
        let own_calls = self.shared.state().calls.clone();
        let own_lane = self.shared.state().lane.flatten();
        self.attempts += 1;
        let arguments = (
            self.lease.as_millis() as u64,
            rand::random::<u64>(),
            calls::seal(&self.shared.secrets(), &own_calls),
            self.seen_key_change.as_deref().unwrap_or("nothing"),
            self.shared.contact.get().map(|contact| contact.card(&self.shared, self.attempts)).unwrap_or_default(),
            own_lane.map_or(0, |lane| lane.index),
        );
        let sent = Instant::now();
        let answer: Answer = session.call("beat", arguments)?;
        let (instance, identity, lost, losses, has_inbox, dead, is_name_shared, calls, key_change, keys, others) =
            answer;
        let (lane, silent) = others;
        self.shared.state().answered_beat = self.attempts;
        self.change_lane(own_lane, lane.map(Lane::shared));

        if ![0, instance].contains(&mem::replace(&mut session.instance, instance)) {
            // Another process has had this name meanwhile.
            self.lose_all(deliver);
        }
        self.note_name(is_name_shared);
        if !lost.is_empty() {
            self.lose(lost.iter().copied().map(RecordId).collect(), deliver);
            session.call::<()>("confirm", ("lost", &lost))?;
        }
        let has_losses = losses > lost.len();
        if !has_losses {
            self.shared.hold_until(sent + self.lease);
        }

        let contact = (session.link.connections, identity);
        let has_doubts = self.contact.is_some_and(|earlier| earlier != contact);
        let is_emptied = self.contact.is_some_and(|(_, earlier)| earlier != identity);
        if is_emptied {
            self.counters.unsettle();
        }
        if has_doubts {
            self.counters.restore(session)?;
            self.shared.state().wants_all_saved = true;
        }
        if self.contact.replace(contact) != Some(contact) || self.last.elapsed() > self.lease / 2 {
            self.steady_since = Instant::now();
        }
        self.last = Instant::now();
        self.beats += 1;
        if self.beats.is_multiple_of(BEATS_OF_FENCING) {
            self.shared.state().queue.age_losses();
        }

        if is_emptied {
            tracing::warn!("Redis has lost its data");
            self.seen_key_change = Some(String::new());
            deliver(Event::KeysChanged(KeyChanges::Emptied));
        } else {
            self.seen_key_change = Some(key_change);
            self.tell_keys(keys, deliver);
        }
        self.tell_calls(calls::sum(&self.shared.secrets(), &calls), deliver);
        Ok(Chores { has_losses, has_inbox, has_dead_nodes: dead > 0, has_doubts, silent })
    }

    fn change_lane(&self, old: Option<Lane>, new: Option<Lane>) {
        self.shared.state().lane = Some(new);
        match new {
            _ if new == old => {}
            Some(Lane { index, .. }) => tracing::warn!(
                lane = index,
                "another node has the lane of this node's name; end each name in its own number from 0 to 15"
            ),
            None => {
                tracing::error!("16 other nodes have all lanes, so this one's floor control depends on Redis")
            }
        }
    }

    pub(super) fn note_name(&self, is_shared: bool) {
        if !mem::replace(&mut self.shared.state().is_name_shared, is_shared) && is_shared {
            tracing::error!("two living nodes have this node's name, and only the later one saves its state");
        }
    }

    pub(super) fn lose_all(&self, deliver: &dyn Fn(Event)) {
        let ids = self.shared.state().queue.stored();
        self.lose(ids, deliver);
    }

    fn lose(&self, mut ids: Vec<RecordId>, deliver: &dyn Fn(Event)) {
        self.shared.announce(|state| ids.retain(|id| state.queue.lose(*id)));
        if !ids.is_empty() {
            deliver(Event::Lost(ids));
        }
    }

    fn tell_keys(&self, changes: Option<SealedKeyChanges>, deliver: &dyn Fn(Event)) {
        let Some(changes) = changes else { return deliver(Event::KeysChanged(KeyChanges::Unknown)) };
        let open = |(id, value): (u32, Option<Vec<u8>>)| match value {
            Some(value) => Some((id, Some(self.shared.open_key(id, &value)?.content))),
            None => Some((id, None)),
        };
        let changes: Vec<_> = changes.into_iter().rev().filter_map(open).collect();
        if !changes.is_empty() {
            deliver(Event::KeysChanged(KeyChanges::These(changes)));
        }
    }

    pub(super) fn tell_calls(&mut self, calls: Vec<(String, usize)>, deliver: &dyn Fn(Event)) {
        if calls != self.calls_elsewhere {
            self.calls_elsewhere.clone_from(&calls);
            deliver(Event::CallsElsewhere(calls));
        }
    }
}
