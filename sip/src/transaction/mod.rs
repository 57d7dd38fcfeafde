//! Client and server transactions with their timers (RFC 3261 17, as corrected by RFC 6026).
//!
//! A [`Layer`] takes messages and the time. It gives back octets to send ([`Layer::poll_transmit`]), time-outs
//! ([`Layer::poll_event`]) and the moment at which it next needs the time ([`Layer::next_deadline`]).

mod client;
mod repeat;
mod resend;
mod server;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use slotmap::SlotMap;

use crate::Timers;
pub use resend::Loss;
pub use server::Received;

slotmap::new_key_type! {
    /// Names a client transaction. Once that has ended, the name is harmless and never used again.
    pub struct ClientId;
    /// Names a server transaction.
    pub struct ServerId;
    /// Names a response that is being repeated.
    pub struct RepeatId;
}

/// Where a transaction's messages go. The layer only hands it back.
pub trait Path: Clone {
    /// Whether the transport repeats what is lost.
    fn is_reliable(&self) -> bool;
}

/// The base values of the timers (RFC 3261 table 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    /// The estimate of a round trip.
    pub t1: Duration,
    /// The longest pause between repetitions, but for an INVITE's.
    pub t2: Duration,
    /// The longest that a message stays in the network.
    pub t4: Duration,
    /// How long an INVITE may go on without any further response (timer C).
    pub ringing: Duration,
}

impl Timing {
    /// The RFC's proportions, from this T1.
    pub fn from_t1(t1: Duration) -> Self {
        Self { t1, t2: t1 * 8, t4: t1 * 10, ringing: Duration::from_secs(181) }
    }

    /// 64 × T1: timers B, D, F, H, J, L and M.
    pub fn timeout(&self) -> Duration {
        self.t1 * 64
    }
}

impl Default for Timing {
    fn default() -> Self {
        Self::from_t1(Duration::from_millis(500))
    }
}

/// Something that the transaction's user must act on. `U` is what the user gave when it began the matter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event<U> {
    /// No final response came in time. An INVITE that was proceeding has been cancelled; its final response follows,
    /// or else this event once more.
    TimedOut(ClientId, U),
    /// The request could not be sent. The transaction has ended.
    Unreachable(ClientId, U),
    /// A repeated response was never acknowledged.
    Unacknowledged(RepeatId, U),
}

/// All transactions of one element, or of one shard of it.
pub struct Layer<P, U> {
    /// Boxed, like the servers, since a slot map never shrinks and a burst's memory should come back.
    clients: SlotMap<ClientId, Box<client::Client<P, U>>>,
    clients_by_branch: HashMap<Arc<str>, ClientId>,
    /// A CANCEL has the branch of its INVITE.
    cancels_by_branch: HashMap<Arc<str>, ClientId>,
    /// The client transactions that await a final response, which a transport's failure concerns.
    open: BTreeSet<ClientId>,
    servers: SlotMap<ServerId, Box<server::Server<P, U>>>,
    servers_by_key: HashMap<Arc<str>, ServerId>,
    repeats: SlotMap<RepeatId, repeat::Repeat<P, U>>,
    timing: Timing,
    expects_resends: bool,
    timers: Timers<Due>,
    transmits: VecDeque<(P, Bytes)>,
    events: VecDeque<Event<U>>,
}

#[derive(Clone, Copy)]
enum Due {
    Client(ClientId),
    Server(ServerId),
    Repeat(RepeatId),
}

impl<P: Path, U: Copy> Layer<P, U> {
    /// A layer with no transaction.
    pub fn new(timing: Timing) -> Self {
        Self {
            clients: SlotMap::with_key(),
            clients_by_branch: HashMap::new(),
            cancels_by_branch: HashMap::new(),
            open: BTreeSet::new(),
            servers: SlotMap::with_key(),
            servers_by_key: HashMap::new(),
            repeats: SlotMap::with_key(),
            timing,
            expects_resends: false,
            timers: Timers::default(),
            transmits: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    /// Changes the timers' base values for what begins from now on.
    pub fn set_timing(&mut self, timing: Timing) {
        self.timing = timing;
    }

    /// Runs timer J on reliable transports too, so that a request which its sender repeats on a new connection gets
    /// the same answer and is not acted on twice. A BYE or CANCEL needs none of that. Timer D runs too, so that a
    /// failure whose ACK was lost with its connection gets another.
    pub fn expecting_resends(self) -> Self {
        Self { expects_resends: true, ..self }
    }

    /// Sends octets outside any transaction.
    pub fn send(&mut self, path: P, octets: Bytes) {
        self.transmits.push_back((path, octets));
    }

    /// Runs every timer that is due.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(due) = self.timers.pop_due(now) {
            match due {
                Due::Client(id) => self.client_timer(now, id),
                Due::Server(id) => self.server_timer(now, id),
                Due::Repeat(id) => self.repeat_timer(now, id),
            }
        }
    }

    /// When [`Layer::handle_timeout`] must next be called.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<(P, Bytes)> {
        self.transmits.pop_front()
    }

    /// The next thing to act on.
    pub fn poll_event(&mut self) -> Option<Event<U>> {
        self.events.pop_front()
    }

    /// The number of transactions and repeated responses, by the fuller of each table and its index.
    pub fn transactions(&self) -> usize {
        let indexed_clients = self.clients_by_branch.len() + self.cancels_by_branch.len();
        let clients = self.clients.len().max(indexed_clients).max(self.open.len());
        clients + self.servers.len().max(self.servers_by_key.len()) + self.repeats.len()
    }

    /// The number of running timers.
    pub fn timers(&self) -> usize {
        self.timers.len()
    }
}

/// A message that is sent again at doubling intervals until a deadline. One timer serves both.
#[derive(Clone, Copy)]
struct Backoff {
    /// `None` where nothing is repeated.
    interval: Option<Duration>,
    cap: Duration,
    deadline: Instant,
}

impl Backoff {
    fn new(now: Instant, timing: &Timing, repeats: bool, cap: Duration) -> Self {
        Self { interval: repeats.then_some(timing.t1), cap, deadline: now + timing.timeout() }
    }

    fn silent(deadline: Instant) -> Self {
        Self { interval: None, cap: Duration::MAX, deadline }
    }

    /// When the timer must fire next.
    fn next(&mut self, now: Instant) -> Instant {
        let Some(interval) = self.interval else { return self.deadline };
        self.interval = Some((interval * 2).min(self.cap));
        (now + interval).min(self.deadline)
    }

    fn has_expired(&self, now: Instant) -> bool {
        now >= self.deadline
    }
}
