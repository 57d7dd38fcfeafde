//! One worker's share of the calls: what it holds, and how it is driven.

use std::cell::Cell;
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use mcptt_border::{LogOn, Ports, Refusal, panics};
use mcptt_config::{Config, Path};
use mcptt_sip::transaction::{Event, Loss};
use mcptt_sip::{Message, Timers};
use slotmap::SlotMap;

use crate::ahead::Crossed;
use crate::call::Calls;
use crate::cause::Cause;
use crate::exchange::Exchange;
use crate::input::{Incoming, Now, PathFault, Surroundings};
use crate::output::{Output, Tables};
use crate::owner::{ExchangeKey, LinkId, Owner};
use crate::pace::{Lingering, Pace};
use crate::review::Review;
use crate::shared_paths::SharedPaths;
use crate::ticket::Ticket;
use crate::wire::Wire;

/// One worker's share of the calls, with their transactions and timers. Both legs of a call are in one shard.
pub struct Shard {
    pub(crate) config: Arc<Config>,
    pub(crate) wire: Wire,
    pub(crate) relay: Option<Arc<Ports>>,
    pub(crate) calls: Calls,
    pub(crate) paths: SharedPaths,
    pub(crate) exchanges: SlotMap<ExchangeKey, Exchange>,
    /// The fingerprints of the initial requests that are still open (RFC 3261 8.2.2.2).
    pub(crate) open_requests: HashSet<u64>,
    /// When those of answered INVITEs are forgotten. Their transactions last for 64 × T1 (RFC 6026 7.1).
    pub(crate) answered_requests: Timers<u64>,
    /// When each INVITE gets its 100, the earliest first.
    pub(crate) tryings: VecDeque<(Instant, ExchangeKey)>,
    /// When each link expires, or must next be probed.
    pub(crate) timers: Timers<LinkId>,
    /// What the node has not taken yet; `None` if it takes none.
    pub(crate) logons: Option<VecDeque<(Ticket, LogOn)>>,
    pub(crate) review: Review,
    /// When each link must next offer its new ports, and how often that has failed.
    pub(crate) reanchorings: Timers<(LinkId, u8)>,
    pub(crate) pace: Pace,
    pub(crate) lingering: Lingering,
    /// The border's outcome for the message that is being taken, if another thread has worked it out.
    pub(crate) crossed: Cell<Option<Box<Crossed>>>,
    /// The last one that was opened or answered, for [`Shard::contain`].
    pub(crate) exchange_in_hand: Option<ExchangeKey>,
    /// New work is turned away, unless it is urgent.
    pub(crate) is_draining: bool,
    /// The process is about to end, and so could not see even an emergency through.
    pub(crate) is_stopping: bool,
}

impl Shard {
    /// An empty shard. `seed` must be secret and random in service: tags and branches come from it.
    pub fn new(config: Arc<Config>, surroundings: Surroundings, now: Now, seed: [u8; 32]) -> Self {
        let (Surroundings { hops, relay, saves_calls, learns_keys }, mut calls) = (surroundings, Calls::default());
        calls.changes.are_kept = saves_calls;
        Self {
            wire: Wire::new(config.clone(), hops, now, seed),
            relay,
            is_draining: false,
            lingering: Lingering::new(now.instant),
            crossed: Cell::default(),
            exchange_in_hand: None,
            is_stopping: false,
            review: Review::new(&config, now.date),
            config,
            calls,
            paths: SharedPaths::default(),
            exchanges: SlotMap::with_key(),
            open_requests: HashSet::new(),
            answered_requests: Timers::default(),
            tryings: VecDeque::new(),
            logons: learns_keys.then(VecDeque::new),
            timers: Timers::default(),
            reanchorings: Timers::default(),
            pace: Pace::default(),
        }
    }

    /// Takes a message.
    pub fn receive(&mut self, now: Now, incoming: Incoming) {
        self.wire.now = now;
        let Incoming { origin, path, message } = incoming;
        match message {
            Ok(Message::Request(request)) => self.receive_request(&origin, path, request),
            Ok(Message::Response(response)) => self.receive_response(&origin, path, response),
            Err(malformed) => self.receive_malformed(path, malformed),
        }
        self.take_events();
        self.settle_tryings();
    }

    /// Takes the news that a TCP or TLS connection along `path` has failed.
    pub fn path_failed(&mut self, now: Now, path: &Path, fault: PathFault) {
        let loss = if fault == PathFault::Lost { Loss::Closed } else { Loss::Refused };
        self.connection_failed(now, path, loss, |other| other.shares_connection(path));
    }

    /// Takes the news that the connection along `path` does not answer, and that another takes its place.
    pub fn path_stalled(&mut self, now: Now, path: &Path) {
        self.connection_failed(now, path, Loss::Silent, |other| other.shares_connection(path));
    }

    /// `carried` says which requests' paths were using the connection.
    pub fn connection_failed(&mut self, now: Now, path: &Path, loss: Loss, carried: impl Fn(&Path) -> bool) {
        self.wire.now = now;
        self.wire.connection_failed(path, loss, carried);
        self.take_events();
    }

    /// Runs every timer that is due.
    pub fn handle_timeout(&mut self, now: Now) {
        self.wire.now = now;
        self.wire.transactions.handle_timeout(now.instant);
        self.take_events();
        self.take_silences();
        self.settle_tryings();
        while let Some(fingerprint) = self.answered_requests.pop_due(now.instant) {
            self.open_requests.remove(&fingerprint);
        }
        while let Some(link) = self.timers.pop_due(now.instant) {
            self.link_timer(link);
        }
        while let Some((link, tries)) = self.reanchorings.pop_due(now.instant) {
            self.reanchor(link, tries);
        }
        self.continue_review();
        self.save_due();
    }

    /// When [`Shard::handle_timeout`] must next be called.
    pub fn next_deadline(&self) -> Option<Instant> {
        let review = self.review.deadline(self.wire.now).filter(|_| self.calls.len() > 0);
        [
            self.wire.next_deadline(),
            self.tryings.front().map(|(due, _)| *due),
            self.timers.next_deadline(),
            self.answered_requests.next_deadline(),
            self.reanchorings.next_deadline(),
            review,
            self.calls.changes.deadline(self.wire.now.instant),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<(Path, Bytes)> {
        self.wire.transactions.poll_transmit()
    }

    /// The next thing to record, save or set going.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.wire.outputs.pop()
    }

    pub fn set_draining(&mut self, is_draining: bool) {
        self.is_draining = is_draining;
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// How full the tables are.
    pub fn tables(&self) -> Tables {
        Tables {
            calls: self.calls.len(),
            transactions: self.wire.transactions.transactions()
                + self.wire.own.len()
                + self.exchanges.len().max(self.open_requests.len()),
            timers: self.wire.transactions.timers() + self.wire.silences.len() + self.timers.len(),
        }
    }

    /// Does some work. If that panics, the request and the call that it had in hand are ended, and the others go on.
    pub fn contain(&mut self, work: impl FnOnce(&mut Self)) {
        (self.calls.in_hand, self.exchange_in_hand) = (None, None);
        if panics::contain(|| work(self)).is_none() {
            self.wire.outputs.push(Output::Panicked);
            self.crossed.take();
            let (call, why) = (self.calls.in_hand, Refusal::Internal("it met a panic"));
            self.exchange_in_hand.and_then(|exchange| panics::contain(|| self.fail_exchange(exchange, &why)));
            call.and_then(|call| panics::contain(|| self.end_call(call, Cause::Fault, &why)));
        }
        self.calls.changes.schedule(self.wire.now.instant);
    }

    pub(crate) fn take_events(&mut self) {
        while let Some(event) = self.wire.poll_event() {
            match event {
                Event::TimedOut(client, Owner::Initial(key) | Owner::Within(key)) => {
                    self.branch_failed(key, client, Refusal::NoAnswer);
                }
                Event::Unreachable(client, Owner::Initial(key) | Owner::Within(key)) => {
                    self.branch_failed(key, client, Refusal::Unreachable);
                }
                Event::TimedOut(_, Owner::Probe(link, end)) | Event::Unreachable(_, Owner::Probe(link, end)) => {
                    self.probe_answered(link, end, None);
                }
                Event::TimedOut(_, Owner::Vouch(link, end, reach))
                | Event::Unreachable(_, Owner::Vouch(link, end, reach)) => {
                    self.vouch_answered(link, end, reach, None);
                }
                Event::TimedOut(_, Owner::Reanchor(link, end)) | Event::Unreachable(_, Owner::Reanchor(link, end)) => {
                    self.reanchor_answered(link, end, None);
                }
                Event::Unacknowledged(_, Owner::Answer(link)) => self.stop_awaiting_ack(link),
                Event::Unacknowledged(_, Owner::Provisional(link)) => self.prack_timed_out(link),
                Event::TimedOut(..) | Event::Unreachable(..) | Event::Unacknowledged(..) => {}
            }
        }
    }
}
