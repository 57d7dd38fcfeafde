//! Responses that are repeated on every transport until the other end acknowledges them: a 2xx to INVITE
//! (RFC 3261 13.3.1.4) and a reliable provisional response (RFC 3262 3).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Backoff, Due, Event, Layer, Path, RepeatId};
use crate::{Status, Timer};

pub(super) struct Repeat<P, U> {
    path: P,
    octets: Bytes,
    owner: U,
    backoff: Backoff,
    timer: Option<Timer>,
}

impl<P: Path, U: Copy> Layer<P, U> {
    /// Repeats a response that has just been sent, until [`Layer::stop`] or [`Event::Unacknowledged`].
    pub fn repeat(&mut self, now: Instant, status: Status, path: P, octets: Bytes, owner: U) -> RepeatId {
        // Only the 2xx has its interval capped.
        let cap = if status.is_final() { self.timing.t2 } else { Duration::MAX };
        let backoff = Backoff::new(now, &self.timing, true, cap);
        let id = self.repeats.insert(Repeat { path, octets, owner, backoff, timer: None });
        let repeat = &mut self.repeats[id];
        self.timers.restart(&mut repeat.timer, repeat.backoff.next(now), Due::Repeat(id));
        id
    }

    /// Stops repeating a response.
    pub fn stop(&mut self, id: RepeatId) {
        if let Some(mut repeat) = self.repeats.remove(id) {
            self.timers.stop(&mut repeat.timer);
        }
    }

    pub(super) fn repeat_now(&mut self, concerns: impl Fn(&P) -> bool) {
        let concerned = self.repeats.values().filter(|repeat| concerns(&repeat.path));
        self.transmits.extend(concerned.map(|repeat| (repeat.path.clone(), repeat.octets.clone())));
    }

    pub(super) fn repeat_timer(&mut self, now: Instant, id: RepeatId) {
        let repeat = &mut self.repeats[id];
        if repeat.backoff.has_expired(now) {
            self.events.push_back(Event::Unacknowledged(id, repeat.owner));
            return self.stop(id);
        }
        self.transmits.push_back((repeat.path.clone(), repeat.octets.clone()));
        self.timers.restart(&mut repeat.timer, repeat.backoff.next(now), Due::Repeat(id));
    }
}
