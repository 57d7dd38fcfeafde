//! Sending a request again on a transport that should not need it, because its connection or its server has failed.
//!
//! The octets are the same each time, so a peer that did get them sees a retransmission (RFC 3261 17.2.3).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::client::{Client, State};
use super::{Backoff, ClientId, Due, Event, Layer, Path};
use crate::Method;

/// What has become of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Loss {
    /// It cannot be made.
    Refused,
    /// It could not be made in this time.
    TimedOut(Duration),
    /// It was open, and another may be made.
    Closed,
    /// It is open and does not answer. What is sent from now on takes another, but answers may still come on it.
    Silent,
}

/// How much is done to deliver a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Resolve {
    /// Another path has answered.
    Abandoned,
    Ordinary,
    Persistent,
}

enum Remedy {
    Wait,
    Resend,
    /// The same, and it counts towards [`MOST_RESENDS`].
    Retry,
    RetryLater,
    Fail,
}

/// A firewall that has forgotten one connection to a peer has forgotten the other one too.
const MOST_RESENDS: u8 = 2;
/// A request of this size may itself be why a slow link is silent, and more copies would choke that link.
const BULKY: usize = 64 << 10;

impl<P: Path, U: Copy> Layer<P, U> {
    /// Ends the requests that have heard nothing on a path that has failed (RFC 3261 17.1.4).
    ///
    /// With `retry`, for a connection that was lost and may be made again, each is first sent once more.
    /// [`Layer::connection_failed`] tries harder.
    pub fn path_failed(&mut self, has_failed: impl Fn(&P) -> bool, retry: bool) {
        for id in self.open_on(has_failed) {
            match &*self.clients[id] {
                Client { state: State::AwaitingFinal { .. }, .. } => {}
                Client { resends: 0, resolve, .. } if retry && *resolve != Resolve::Abandoned => self.retry(id),
                _ => self.fail(id),
            }
        }
    }

    /// Sends again, or ends, each open request whose path has lost its connection. One that has had a provisional
    /// response is never ended, but is sent again too, which tells the peer where its next response should go.
    pub fn connection_failed(&mut self, now: Instant, concerns: impl Fn(&P) -> bool, loss: Loss) {
        for id in self.open_on(&concerns) {
            match self.remedy(now, &self.clients[id], loss) {
                Remedy::Wait => {}
                Remedy::Resend => self.resend(id),
                Remedy::Retry => self.retry(id),
                Remedy::RetryLater => {
                    self.timers.restart(&mut self.clients[id].timer, now + self.timing.t1, Due::Client(id))
                }
                Remedy::Fail => self.fail(id),
            }
        }
        if loss == Loss::Silent {
            self.repeat_now(concerns);
        }
    }

    /// Has a request outlast failed connections for T4, as when its peer is restarting.
    pub fn persist(&mut self, id: ClientId) {
        if let Some(client) = self.clients.get_mut(id) {
            client.resolve = Resolve::Persistent;
        }
    }

    /// Repeats an INVITE that has had a 100, and waits as if it had not: with timers A and B in place of C.
    ///
    /// A server that is still at work repeats its provisional response (RFC 3261 17.2.1).
    pub fn ask_again(&mut self, now: Instant, id: ClientId) {
        let Some(client) = self.clients.get_mut(id).filter(|client| client.method == Method::INVITE) else { return };
        let State::AwaitingFinal { request, cancelled: false } = &client.state else { return };
        client.state = State::AwaitingAny { request: request.clone(), cancel_wanted: false };
        client.backoff = Backoff::new(now, &self.timing, !client.path.is_reliable(), Duration::MAX);
        self.resend(id);
        self.arm_client(now, id);
    }

    fn remedy(&self, now: Instant, client: &Client<P, U>, loss: Loss) -> Remedy {
        let has_heard = matches!(client.state, State::AwaitingFinal { .. });
        let age = (now + self.timing.timeout()).saturating_duration_since(client.backoff.deadline);
        let may_retry = client.resends < MOST_RESENDS;
        match (loss, client.wanted()) {
            (Loss::Silent, Some(request)) if request.len() <= BULKY => Remedy::Resend,
            (Loss::Silent, Some(_)) if client.resends == 0 => Remedy::Retry,
            (Loss::Silent, _) => Remedy::Wait,
            (Loss::Closed, Some(_)) if may_retry => Remedy::Retry,
            _ if has_heard => Remedy::Wait,
            // It came late to that attempt, and has not had its own time.
            (Loss::TimedOut(limit), Some(_)) if may_retry && age < limit / 2 => Remedy::Retry,
            _ if client.resolve == Resolve::Persistent && age < self.timing.t4 => Remedy::RetryLater,
            _ => Remedy::Fail,
        }
    }

    fn open_on(&self, concerns: impl Fn(&P) -> bool) -> Vec<ClientId> {
        self.open.iter().copied().filter(|&id| concerns(&self.clients[id].path)).collect()
    }

    fn resend(&mut self, id: ClientId) {
        let client = &self.clients[id];
        self.transmits.extend(client.wanted().map(|request| (client.path.clone(), request.clone())));
    }

    fn retry(&mut self, id: ClientId) {
        self.clients[id].resends += 1;
        self.resend(id);
    }

    fn fail(&mut self, id: ClientId) {
        self.events.extend(self.clients[id].owner.map(|owner| Event::Unreachable(id, owner)));
        self.end_client(id);
    }
}

impl<P, U> Client<P, U> {
    /// The request, for as long as it should reach the peer.
    fn wanted(&self) -> Option<&Bytes> {
        match &self.state {
            _ if self.resolve == Resolve::Abandoned => None,
            State::AwaitingAny { request, .. } | State::AwaitingFinal { request, cancelled: false } => Some(request),
            _ => None,
        }
    }
}
