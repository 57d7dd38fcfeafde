//! The back-to-back user agent. It has no I/O: a [`Shard`] takes messages and the time, and gives back messages
//! and a deadline.
//!
//! ```text
//!   transaction ─► Exchange ─► border ─► transaction      one request and its responses
//!        Dialog ◄─   Link   ─► Dialog                     one dialog on each leg
//!                    Call                                 all that one INVITE or SUBSCRIBE began; a link for each fork
//! ```
//!
//! Each SIP procedure has a file of its own.

mod ack;
mod ahead;
mod attempts;
mod breach;
mod bye;
mod call;
mod cancel;
mod exchange;
mod first;
mod forward;
#[cfg(fuzzing)]
mod fuzzing;
mod ids;
mod invite;
mod offer;
mod overview;
mod own;
mod prack;
mod reanchor;
mod receive;
mod refuse;
mod reinvite;
mod restore;
mod save;
mod saved;
mod session_timer;
mod subscribe;
mod wire;
mod withdraw;
mod within;

use std::cell::Cell;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use jiff::Timestamp;
use mcptt_sip::transaction::{Event, Loss};
use mcptt_sip::{Malformed, Message, Timers};
use slotmap::SlotMap;

use self::ahead::Crossed;
pub(crate) use self::breach::Breach;
use self::bye::Cause;
use self::call::{Calls, LinkId};
use self::exchange::{Exchange, ExchangeKey};
pub(crate) use self::ids::shard_of;
pub(crate) use self::overview::Summary;
use self::reanchor::Pace;
pub(crate) use self::receive::inspect;
use self::refuse::Lingering;
pub(crate) use self::saved::Dormant;
use self::wire::Wire;
use self::withdraw::Review;
use crate::config::Config;
use crate::node::Node;
use crate::panics;
use crate::refusal::Refusal;
use crate::side::{Origin, Path};

/// One worker's share of the calls, with their transactions and timers. Both legs of a call are in one shard.
pub struct Shard {
    config: Arc<Config>,
    wire: Wire,
    node: Arc<Node>,
    calls: Calls,
    exchanges: SlotMap<ExchangeKey, Exchange>,
    /// The fingerprints of the first requests that are still open (RFC 3261 8.2.2.2).
    open_requests: HashSet<u64>,
    /// When those of answered INVITEs are forgotten. Their transactions last for 64 × T1 (RFC 6026 7.1).
    answered_requests: Timers<u64>,
    /// When each link expires, or must next be probed.
    timers: Timers<LinkId>,
    review: Review,
    /// When each link must next offer its new ports, and how often that has failed.
    reanchorings: Timers<(LinkId, u8)>,
    pace: Pace,
    lingering: Lingering,
    /// The border's outcome for the message that is being taken, if another thread has worked it out.
    crossed: Cell<Option<Box<Crossed>>>,
    /// The last one that was opened or answered, for [`Shard::contain`].
    exchange_in_hand: Option<ExchangeKey>,
    /// The process is about to end, and so could not see even an emergency through.
    is_stopping: bool,
}

/// The time: one clock for timers, which never steps, and one for the dates in policies and keys.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For timers.
    pub instant: Instant,
    /// For dates.
    pub date: Timestamp,
}

/// A message from a known side.
#[derive(Debug)]
pub struct Incoming {
    /// Who the sender proved to be.
    pub origin: Origin,
    /// The way that it came; `remote` is its source.
    pub path: Path,
    /// The message, or what is wrong with it.
    pub message: Result<Message, Malformed>,
}

/// How full a shard's tables are. All are empty once every call has ended and its timers have run out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tables {
    /// Calls and subscriptions.
    pub calls: usize,
    /// Transactions, and requests that are being relayed.
    pub transactions: usize,
    /// Running timers.
    pub timers: usize,
}

/// What became of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathFault {
    /// It could not be made.
    Unreachable,
    /// It was open and has closed.
    Lost,
}

/// What a client transaction or a repeated response is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Owner {
    /// A request outside a dialog that is being relayed.
    First(ExchangeKey),
    /// A request within a dialog that is being relayed.
    Within(ExchangeKey),
    /// A 2xx that awaits its ACK.
    Answer(LinkId),
    /// A provisional response that awaits its PRACK.
    Provisional(LinkId),
    /// Our own question whether one end still knows its dialog.
    Probe(LinkId, call::End),
    /// The same question after a revocation.
    Vouch(LinkId, call::End, breach::Reach),
    /// Our own re-INVITE that tells one end of new media ports.
    Reanchor(LinkId, call::End),
    /// Our own request that ends a dialog. Its outcome changes nothing.
    Parting,
    /// Our own request that has several paths. [`Wire`] knows what it is for.
    Own(own::OwnKey),
    /// A copy of a request within a dialog that another path has answered.
    Spare,
}

impl Now {
    /// The system's clocks.
    pub fn real() -> Self {
        Self { instant: Instant::now(), date: Timestamp::now() }
    }
}

impl Shard {
    /// An empty shard. `seed` must be secret and random in service: tags and branches come from it.
    pub fn new(config: Arc<Config>, now: Now, seed: [u8; 32]) -> Self {
        Self::of_node(Arc::default(), config, now, seed)
    }

    pub(crate) fn of_node(node: Arc<Node>, config: Arc<Config>, now: Now, seed: [u8; 32]) -> Self {
        let mut calls = Calls::default();
        calls.changes.are_kept = node.store.is_some();
        Self {
            wire: Wire::new(config.clone(), node.hops.clone(), now, seed),
            node,
            lingering: Lingering::new(now.instant),
            crossed: Cell::default(),
            exchange_in_hand: None,
            is_stopping: false,
            review: Review::new(&config, now.date),
            config,
            calls,
            exchanges: SlotMap::with_key(),
            open_requests: HashSet::new(),
            answered_requests: Timers::default(),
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
            Ok(Message::Response(response)) if self.node.hops.take_answer(&origin, &response) => {}
            Ok(Message::Request(request)) => self.receive_request(&origin, path, request),
            Ok(Message::Response(response)) => self.receive_response(&origin, path, response),
            Err(malformed) => self.receive_malformed(path, malformed),
        }
        self.take_events();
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
    pub(crate) fn connection_failed(&mut self, now: Now, path: &Path, loss: Loss, carried: impl Fn(&Path) -> bool) {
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

    pub(crate) fn config(&self) -> &Config {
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
    pub(crate) fn contain(&mut self, work: impl FnOnce(&mut Self)) {
        (self.calls.in_hand, self.exchange_in_hand) = (None, None);
        if panics::contain(|| work(self)).is_none() {
            self.node.monitor.metrics.panicked();
            self.crossed.take();
            let (call, why) = (self.calls.in_hand, Refusal::Internal("it met a panic"));
            self.exchange_in_hand.and_then(|exchange| panics::contain(|| self.fail_exchange(exchange, &why)));
            call.and_then(|call| panics::contain(|| self.end_call(call, Cause::Fault, &why)));
        }
        self.calls.changes.schedule(self.wire.now.instant);
    }

    fn take_events(&mut self) {
        while let Some(event) = self.wire.poll_event() {
            match event {
                Event::TimedOut(client, Owner::First(key) | Owner::Within(key)) => {
                    self.attempt_failed(key, client, Refusal::NoAnswer);
                }
                Event::Unreachable(client, Owner::First(key) | Owner::Within(key)) => {
                    self.attempt_failed(key, client, Refusal::Unreachable);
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

impl std::ops::Add for Tables {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            calls: self.calls + other.calls,
            transactions: self.transactions + other.transactions,
            timers: self.timers + other.timers,
        }
    }
}
