//! Server transactions (RFC 3261 17.2, RFC 6026 7.1).

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::{Backoff, Due, Layer, Path, ServerId};
use crate::{Host, Method, Request, Response, Timer};

/// What a received request turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Received<U> {
    /// A new request, which must get a final response through [`Layer::respond`].
    New(ServerId),
    /// A new CANCEL, which must be answered too.
    Cancel {
        /// The CANCEL's own transaction.
        id: ServerId,
        /// Whether there is an INVITE for it. If not, the answer is 481 (RFC 3261 9.2).
        found: bool,
        /// The owner of that INVITE, if it has no final response yet.
        pending: Option<U>,
    },
    /// An ACK that belongs to no transaction, and so to a dialog.
    Ack,
    /// A repetition, or the ACK for a failure. The layer has dealt with it.
    Absorbed,
}

pub(super) struct Server<P, U> {
    key: Arc<str>,
    is_invite: bool,
    path: P,
    state: State<U>,
    timer: Option<Timer>,
}

enum State<U> {
    /// "Trying" and "Proceeding".
    AwaitingUser { provisional: Option<Bytes>, owner: Option<U> },
    /// "Completed": an INVITE's failure is repeated until its ACK; any other response on demand.
    Completed { response: Bytes, backoff: Backoff },
    /// "Confirmed": further ACKs are absorbed.
    Confirmed,
    /// "Accepted": further INVITEs are absorbed, and ACKs go to the dialog.
    Accepted,
}

impl<P: Path, U: Copy> Layer<P, U> {
    /// Takes a request whose responses go along `path`.
    ///
    /// Requests match only within one `scope`, so that one peer cannot cancel or shadow another's transaction.
    pub fn receive_request(&mut self, now: Instant, request: &Request, path: P, scope: &str) -> Received<U> {
        let method = if request.method == Method::ACK { "INVITE" } else { request.method_name() };
        let own_key = key(scope, method, request);
        match (self.servers_by_key.get(own_key.as_str()), request.method) {
            (Some(&id), Method::ACK) => self.receive_ack(now, id),
            (None, Method::ACK) => Received::Ack,
            (Some(&id), _) => self.receive_again(id, path),
            (None, method) => {
                let own_key: Arc<str> = own_key.into();
                let state = State::AwaitingUser { provisional: None, owner: None };
                let is_invite = method == Method::INVITE;
                let server = Server { key: own_key.clone(), is_invite, path, state, timer: None };
                let id = self.servers.insert(Box::new(server));
                self.servers_by_key.insert(own_key, id);
                if method != Method::CANCEL {
                    return Received::New(id);
                }
                let invite = self.servers_by_key.get(key(scope, "INVITE", request).as_str());
                let pending = match invite.map(|&invite| &self.servers[invite].state) {
                    Some(State::AwaitingUser { owner, .. }) => *owner,
                    _ => None,
                };
                Received::Cancel { id, found: invite.is_some(), pending }
            }
        }
    }

    /// Says whom a CANCEL of this transaction concerns.
    pub fn adopt(&mut self, id: ServerId, user: U) {
        if let Some(Server { state: State::AwaitingUser { owner, .. }, .. }) = self.servers.get_mut(id).map(Box::as_mut)
        {
            *owner = Some(user);
        }
    }

    /// Sends a response and returns its octets, unless the transaction already has its final one.
    ///
    /// A 2xx to INVITE and a reliable provisional response are sent once; give the octets to [`Layer::repeat`].
    pub fn respond(&mut self, now: Instant, id: ServerId, response: &Response) -> Option<Bytes> {
        let server = self.servers.get_mut(id)?;
        let State::AwaitingUser { provisional, .. } = &mut server.state else { return None };
        let octets = response.to_bytes();
        self.transmits.push_back((server.path.clone(), octets.clone()));
        let is_reliable = server.path.is_reliable();
        let is_parting = || matches!(response.headers.cseq(), Some((_, Method::BYE | Method::CANCEL)));
        if response.status.is_provisional() {
            *provisional = Some(octets.clone());
        } else if server.is_invite && response.status.is_success() {
            server.state = State::Accepted;
            // Timer L.
            self.timers.restart(&mut server.timer, now + self.timing.timeout(), Due::Server(id));
        } else if server.is_invite || !is_reliable || self.expects_resends && !is_parting() {
            // Timers G and H, or J.
            let mut backoff = Backoff::new(now, &self.timing, server.is_invite && !is_reliable, self.timing.t2);
            self.timers.restart(&mut server.timer, backoff.next(now), Due::Server(id));
            server.state = State::Completed { response: octets.clone(), backoff };
        } else {
            self.forget(id);
        }
        Some(octets)
    }

    /// Whether a request has had no response of any kind yet.
    pub fn is_unanswered(&self, id: ServerId) -> bool {
        self.servers.get(id).is_some_and(|server| matches!(server.state, State::AwaitingUser { provisional: None, .. }))
    }

    /// Ends a server transaction at once. A repetition of its request will be taken as new.
    pub fn forget(&mut self, id: ServerId) {
        let Some(mut server) = self.servers.remove(id) else { return };
        self.timers.stop(&mut server.timer);
        self.servers_by_key.remove(&server.key);
    }

    pub(super) fn server_timer(&mut self, now: Instant, id: ServerId) {
        let server = &mut self.servers[id];
        match &mut server.state {
            State::Completed { response, backoff } if !backoff.has_expired(now) => {
                self.transmits.push_back((server.path.clone(), response.clone()));
                self.timers.restart(&mut server.timer, backoff.next(now), Due::Server(id));
            }
            _ => self.forget(id),
        }
    }

    fn receive_again(&mut self, id: ServerId, path: P) -> Received<U> {
        let server = &mut self.servers[id];
        // The sender may have had to connect anew.
        server.path = path;
        if let State::AwaitingUser { provisional: Some(response), .. } | State::Completed { response, .. } =
            &server.state
        {
            self.transmits.push_back((server.path.clone(), response.clone()));
        }
        Received::Absorbed
    }

    fn receive_ack(&mut self, now: Instant, id: ServerId) -> Received<U> {
        let server = &mut self.servers[id];
        match server.state {
            State::Accepted => return Received::Ack,
            State::Completed { .. } if server.path.is_reliable() => self.forget(id),
            State::Completed { .. } => {
                server.state = State::Confirmed;
                // Timer I.
                self.timers.restart(&mut server.timer, now + self.timing.t4, Due::Server(id));
            }
            State::AwaitingUser { .. } | State::Confirmed => {}
        }
        Received::Absorbed
    }
}

/// RFC 3261 17.2.3 matches by branch, sent-by and method. Call-ID and CSeq never differ within a transaction, and
/// with them the same key serves peers whose branches are missing or not unique. Hosts and branches have no case (7.3.1).
fn key(scope: &str, method: &str, request: &Request) -> String {
    let headers = &request.headers;
    let mut key = String::with_capacity(192);
    if let Some(via) = headers.via() {
        match via.host {
            Host::Name(name) => key.push_str(name),
            Host::Ip(IpAddr::V4(address)) => key.extend(["#", itoa::Buffer::new().format(address.to_bits())]),
            Host::Ip(IpAddr::V6(address)) => key.extend(["[", itoa::Buffer::new().format(address.to_bits())]),
        }
        key.extend([":", itoa::Buffer::new().format(via.port.unwrap_or(0)), "\n", via.branch().unwrap_or("")]);
        key.make_ascii_lowercase();
    }
    key.extend([
        "\n",
        scope,
        "\n",
        method,
        "\n",
        headers.call_id(),
        "\n",
        itoa::Buffer::new().format(request.sequence()),
    ]);
    key
}
