//! Whether a connection still carries anything. A firewall, a dead machine or a wedged process closes nothing.
//!
//! ```text
//! sound ─ a request ─► owing ─ failover_ms ─► asked ─ 1.5 × failover_ms ─► stalled ─ message_seconds ─► closed
//!   ▲                    └───────────────────────┴───────────────────────────┴─ any answer ─┐
//!   └───────────────────────────────────────────────────────────────────────────────────────┘
//! ```
//!
//! A stalled connection is only passed over, so to suspect a slow peer costs it nothing but a second connection.

use std::collections::VecDeque;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use bytes::Bytes;
use tokio::sync::Notify;

pub(super) struct Liveness {
    state: Mutex<State>,
    pub(super) sent: Notify,
}

pub(crate) struct State {
    /// The last answer, or else when the connection was begun.
    sound_at: Instant,
    pub(super) has_answered: bool,
    /// Since when an answer has been owed.
    owing: Option<Instant>,
    is_stalled: bool,
    /// The fingerprints of the latest messages since the last answer.
    unconfirmed: VecDeque<u64>,
}

const MOST_UNCONFIRMED: usize = 32;
impl Liveness {
    pub(super) fn new() -> Self {
        let (has_answered, owing, is_stalled, unconfirmed) = Default::default();
        let state = State { sound_at: Instant::now(), has_answered, owing, is_stalled, unconfirmed };
        Self { state: Mutex::new(state), sent: Notify::new() }
    }

    /// Notes a message that is to be sent. `false` means a request that is in this very stream already.
    ///
    /// A request is owed an answer. So is an ACK or a response that has to be repeated.
    pub(super) fn admits(&self, octets: &Bytes, may_go_unanswered: bool) -> bool {
        let is_request = !octets.starts_with(b"SIP/2.0 ") && !octets.starts_with(b"ACK ");
        let (fingerprint, mut state) = (fingerprint(octets), self.state());
        let is_repeated = state.unconfirmed.contains(&fingerprint);
        if !is_repeated {
            state.unconfirmed.truncate(MOST_UNCONFIRMED - 1);
            state.unconfirmed.push_front(fingerprint);
        }
        if state.owing.is_none() && (is_repeated || is_request && !may_go_unanswered) {
            state.owing = Some(Instant::now());
            self.sent.notify_one();
        }
        !(is_repeated && is_request)
    }

    /// The peer has shown that it reads. Its own requests show no such thing.
    pub(super) fn hear(&self) {
        let mut state = self.state();
        (state.sound_at, state.has_answered, state.owing, state.is_stalled) = (Instant::now(), true, None, false);
        state.unconfirmed.clear();
    }

    /// When the silence began, if the connection is stalled.
    pub(super) fn stalled_since(&self) -> Option<Instant> {
        let state = self.state();
        state.owing.filter(|_| state.is_stalled)
    }

    /// Whether it is not stalled, and is known to have worked since another to the same peer fell silent.
    pub(super) fn is_sound(&self, since: Option<Instant>) -> bool {
        let state = self.state();
        !state.is_stalled && since.is_none_or(|since| state.sound_at >= since)
    }

    pub(super) fn is_stillborn(&self) -> bool {
        let state = self.state();
        state.is_stalled && !state.has_answered
    }

    /// Takes a stalled connection back into use for a moment, since no other can be made.
    pub(super) fn reprieve(&self) {
        self.state().is_stalled = false;
    }

    pub(super) fn owing(&self) -> Option<Instant> {
        self.state().owing
    }

    /// Says whether that is a change.
    pub(super) fn stall(&self, since: Instant) -> bool {
        let mut state = self.state();
        state.owing == Some(since) && !std::mem::replace(&mut state.is_stalled, true)
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A repetition is the same buffer. The text tells it from a later message that has been given that memory.
fn fingerprint(octets: &Bytes) -> u64 {
    let mut hasher = DefaultHasher::new();
    (octets.as_ptr(), octets.len(), &octets[..octets.len().min(1024)]).hash(&mut hasher);
    hasher.finish()
}
