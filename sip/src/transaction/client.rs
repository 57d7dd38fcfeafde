//! Client transactions (RFC 3261 17.1, RFC 6026 7.2), and CANCEL (RFC 3261 9.1).

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::resend::Resolve;
use super::{Backoff, ClientId, Due, Event, Layer, Path};
use crate::header::{CALL_ID, CSEQ, FROM, MAX_FORWARDS, ROUTE, SESSION_ID, TO, VIA};
use crate::{Limits, Message, Method, Request, Response, Status, Timer};

/// The most forks whose 2xx one INVITE takes. Further ones are ignored, and time out at their senders.
const MAX_ANSWERS: usize = 16;

pub(super) struct Client<P, U> {
    branch: Arc<str>,
    call_id: Box<str>,
    sequence: u32,
    pub(super) method: Method,
    pub(super) path: P,
    /// `None` for a CANCEL, whose outcome shows in its INVITE's.
    pub(super) owner: Option<U>,
    pub(super) state: State<P>,
    pub(super) backoff: Backoff,
    pub(super) timer: Option<Timer>,
    pub(super) resolve: Resolve,
    /// How often a connection's failure has had it sent again.
    pub(super) resends: u8,
    /// When timer C ends. A repeated 100 does not put it off (RFC 3261 16.7).
    rings_until: Option<Instant>,
}

pub(super) enum State<P> {
    /// "Calling" or "Trying". A CANCEL must wait for the first response.
    AwaitingAny { request: Bytes, cancel_wanted: bool },
    /// "Proceeding".
    AwaitingFinal { request: Bytes, cancelled: bool },
    /// "Completed": repetitions are absorbed, and those of an INVITE's failure get its ACK again.
    Completed { ack: Option<Bytes> },
    /// "Accepted": more 2xx may come, from this fork and from others.
    Accepted { answers: Vec<Answer<P>> },
}

pub(super) struct Answer<P> {
    tag: Box<str>,
    ack: Option<(P, Bytes)>,
    /// The same ACK for other paths, which take turns.
    spares: VecDeque<(P, Bytes)>,
}

impl<P> Answer<P> {
    fn new(response: &Response) -> Self {
        Self { tag: to_tag(response).into(), ack: None, spares: VecDeque::new() }
    }
}

impl<P: Path, U: Copy> Layer<P, U> {
    /// Sends a request other than ACK and CANCEL. Its topmost Via must have a branch that is new.
    pub fn request(&mut self, now: Instant, request: &Request, path: P, owner: U) -> ClientId {
        self.begin(now, request, path, Some(owner))
    }

    /// Cancels an INVITE, now or as soon as a provisional response has come. Its final response still comes.
    pub fn cancel(&mut self, now: Instant, id: ClientId) {
        let Some(client) = self.clients.get_mut(id).filter(|client| client.method == Method::INVITE) else { return };
        match &mut client.state {
            State::AwaitingAny { cancel_wanted, .. } => *cancel_wanted = true,
            State::AwaitingFinal { request, cancelled: cancelled @ false } => {
                *cancelled = true;
                let (cancel, path) = (sibling(request, Method::CANCEL), client.path.clone());
                self.wait(now, id, self.timing.timeout());
                if let Some(cancel) = cancel {
                    self.begin(now, &cancel, path, None);
                }
            }
            _ => {}
        }
    }

    /// Stops repeating a request that has been sent another way. An INVITE that is answered after all is cancelled.
    pub fn abandon(&mut self, now: Instant, id: ClientId) {
        self.cancel(now, id);
        if let Some(Client { state: State::AwaitingAny { .. }, resolve, backoff, .. }) =
            self.clients.get_mut(id).map(Box::as_mut)
        {
            *resolve = Resolve::Abandoned;
            *backoff = Backoff::silent(backoff.deadline);
            self.arm_client(now, id);
        }
    }

    /// Gives what is still to come of a request to another owner.
    pub fn reassign(&mut self, id: ClientId, owner: U) {
        if let Some(client) = self.clients.get_mut(id) {
            client.owner = Some(owner);
        }
    }

    /// The path of the request that a response answers, so that the user can check who sent the response.
    pub fn path_of(&self, response: &Response) -> Option<&P> {
        self.find(response).map(|id| &self.clients[id].path)
    }

    /// Whose request a response answers.
    pub fn owner_of(&self, response: &Response) -> Option<U> {
        self.clients[self.find(response)?].owner
    }

    /// The path and the addressing of an INVITE that has no final response: all that is needed to cancel it later.
    pub fn outline(&self, id: ClientId) -> Option<(&P, Request)> {
        let client = self.clients.get(id).filter(|client| client.method == Method::INVITE)?;
        let (State::AwaitingAny { request, .. } | State::AwaitingFinal { request, .. }) = &client.state else {
            return None;
        };
        Some((&client.path, sibling(request, Method::INVITE)?))
    }

    /// Takes up an INVITE that another process sent, as if it were proceeding. Nothing is sent.
    pub fn resume(&mut self, now: Instant, outline: &Request, path: P, owner: U) -> ClientId {
        let id = self.begin(now, outline, path, Some(owner));
        self.transmits.pop_back();
        self.proceed(now, id);
        // An outline is not the request, and must never be sent.
        self.open.remove(&id);
        id
    }

    /// Takes a response, and says whose it is if the user must see it.
    ///
    /// The user sees every provisional response, and one final one; for an INVITE, also each fork's first 2xx.
    pub fn receive_response(&mut self, now: Instant, response: &Response) -> Option<(ClientId, U)> {
        let id = self.find(response)?;
        let client = &mut self.clients[id];
        let news = client.owner.map(|owner| (id, owner));
        let is_invite = client.method == Method::INVITE;
        let status = response.status;
        if status.is_final() {
            self.open.remove(&id);
        } else if status != Status::TRYING {
            client.rings_until = None;
        }
        match &mut client.state {
            State::AwaitingAny { .. } | State::AwaitingFinal { .. } if status.is_provisional() => self.proceed(now, id),
            State::AwaitingAny { .. } | State::AwaitingFinal { .. } if is_invite && status.is_success() => {
                client.state = State::Accepted { answers: vec![Answer::new(response)] };
                self.wait(now, id, self.timing.timeout());
            }
            State::AwaitingAny { request, .. } | State::AwaitingFinal { request, .. } => {
                let ack = is_invite.then(|| failure_ack(request, response)).flatten();
                self.complete(now, id, ack);
            }
            State::Completed { ack } => {
                let again = ack.clone().filter(|_| status.is_final() && !status.is_success());
                self.transmits.extend(again.map(|ack| (client.path.clone(), ack)));
                return None;
            }
            State::Accepted { answers } => {
                let is_full = answers.len() == MAX_ANSWERS;
                match answers.iter_mut().find(|answer| *answer.tag == *to_tag(response)) {
                    Some(Answer { ack, spares, .. }) if status.is_success() => {
                        self.transmits.extend(ack.iter().chain(spares.front()).cloned());
                        spares.rotate_left(spares.len().min(1));
                        return None;
                    }
                    None if status.is_success() && !is_full => {}
                    _ => return None,
                }
                answers.push(Answer::new(response));
            }
        }
        news
    }

    /// Sends the ACK for a 2xx, and again whenever that 2xx is repeated (RFC 3261 13.2.2.4).
    pub fn acknowledge(&mut self, id: ClientId, ack: &Request, path: P) {
        let octets = ack.to_bytes();
        if let Some(answer) = self.answer_to(id, ack) {
            answer.ack = Some((path.clone(), octets.clone()));
            answer.spares.clear();
        }
        self.send(path, octets);
    }

    /// Keeps the ACK for a further path. Each repetition of the 2xx gets the first ACK and the next of these.
    pub fn add_spare_ack(&mut self, id: ClientId, ack: &Request, path: P) {
        if let Some(answer) = self.answer_to(id, ack) {
            answer.spares.push_back((path, ack.to_bytes()));
        }
    }

    fn answer_to(&mut self, id: ClientId, ack: &Request) -> Option<&mut Answer<P>> {
        let State::Accepted { answers } = &mut self.clients.get_mut(id)?.state else { return None };
        answers.iter_mut().find(|answer| *answer.tag == *ack.headers.tag(TO).unwrap_or(""))
    }

    pub(super) fn client_timer(&mut self, now: Instant, id: ClientId) {
        let client = &self.clients[id];
        let timed_out = client.owner.map(|owner| Event::TimedOut(id, owner));
        match &client.state {
            State::Completed { .. } | State::Accepted { .. } => self.end_client(id),
            // Timers A and E.
            State::AwaitingAny { request, .. } | State::AwaitingFinal { request, .. }
                if !client.backoff.has_expired(now) =>
            {
                self.transmits.push_back((client.path.clone(), request.clone()));
                self.arm_client(now, id);
            }
            // Timer C.
            State::AwaitingFinal { cancelled: false, .. } if client.method == Method::INVITE => {
                self.events.extend(timed_out);
                self.cancel(now, id);
            }
            // Timers B and F, or a CANCEL that had no effect.
            State::AwaitingAny { .. } | State::AwaitingFinal { .. } => {
                self.events.extend(timed_out);
                self.end_client(id);
            }
        }
    }

    fn begin(&mut self, now: Instant, request: &Request, path: P, owner: Option<U>) -> ClientId {
        let branch: Arc<str> = request.headers.branch().unwrap_or("").into();
        let (method, octets) = (request.method, request.to_bytes());
        let cap = if method == Method::INVITE { Duration::MAX } else { self.timing.t2 };
        let backoff = Backoff::new(now, &self.timing, !path.is_reliable(), cap);
        self.send(path.clone(), octets.clone());
        let id = self.clients.insert(Box::new(Client {
            branch: branch.clone(),
            call_id: request.headers.call_id().into(),
            sequence: request.sequence(),
            method,
            path,
            owner,
            state: State::AwaitingAny { request: octets, cancel_wanted: false },
            backoff,
            timer: None,
            resolve: Resolve::Ordinary,
            resends: 0,
            rings_until: None,
        }));
        let index = if method == Method::CANCEL { &mut self.cancels_by_branch } else { &mut self.clients_by_branch };
        index.insert(branch, id);
        self.open.insert(id);
        self.arm_client(now, id);
        id
    }

    /// RFC 3261 17.1.3 matches by branch and method. A dialog takes its Call-ID and CSeq from the response, so
    /// these too must be the request's (8.2.6.2).
    fn find(&self, response: &Response) -> Option<ClientId> {
        let (sequence, method) = response.headers.cseq()?;
        let index = if method == Method::CANCEL { &self.cancels_by_branch } else { &self.clients_by_branch };
        let id = *index.get(response.headers.branch()?)?;
        let client = &self.clients[id];
        (client.method == method && client.sequence == sequence && *client.call_id == *response.headers.call_id())
            .then_some(id)
    }

    fn proceed(&mut self, now: Instant, id: ClientId) {
        let client = &mut self.clients[id];
        let mut cancel_now = false;
        if let State::AwaitingAny { request, cancel_wanted, .. } = &client.state {
            cancel_now = *cancel_wanted;
            client.state = State::AwaitingFinal { request: request.clone(), cancelled: false };
        }
        if client.method != Method::INVITE {
            client.backoff.interval = client.backoff.interval.map(|_| self.timing.t2);
        } else if cancel_now {
            self.cancel(now, id);
        } else if matches!(client.state, State::AwaitingFinal { cancelled: false, .. }) {
            client.backoff = Backoff::silent(*client.rings_until.get_or_insert(now + self.timing.ringing));
            self.arm_client(now, id);
        }
    }

    fn complete(&mut self, now: Instant, id: ClientId, ack: Option<Bytes>) {
        let client = &mut self.clients[id];
        self.transmits.extend(ack.clone().map(|ack| (client.path.clone(), ack)));
        // Timers D and K are zero on a reliable transport. A repeated response to a request other than INVITE needs
        // no answer, and is dropped as a stray just as timer K would drop it.
        if ack.is_none() || client.path.is_reliable() && !self.expects_resends {
            return self.end_client(id);
        }
        client.state = State::Completed { ack };
        self.wait(now, id, self.timing.timeout());
    }

    fn wait(&mut self, now: Instant, id: ClientId, duration: Duration) {
        self.clients[id].backoff = Backoff::silent(now + duration);
        self.arm_client(now, id);
    }

    pub(super) fn arm_client(&mut self, now: Instant, id: ClientId) {
        let client = &mut self.clients[id];
        self.timers.restart(&mut client.timer, client.backoff.next(now), Due::Client(id));
    }

    pub(super) fn end_client(&mut self, id: ClientId) {
        let Some(mut client) = self.clients.remove(id) else { return };
        self.timers.stop(&mut client.timer);
        self.open.remove(&id);
        let is_cancel = client.method == Method::CANCEL;
        if is_cancel { &mut self.cancels_by_branch } else { &mut self.clients_by_branch }.remove(&client.branch);
    }
}

fn to_tag(response: &Response) -> &str {
    response.headers.tag(TO).unwrap_or("")
}

/// A CANCEL or a failure's ACK: the INVITE's own addressing under another method (RFC 3261 9.1, 17.1.1.3).
///
/// Both are rare, so the INVITE is read again from its octets and not kept twice.
fn sibling(invite: &Bytes, method: Method) -> Option<Request> {
    let unlimited =
        Limits { message_bytes: usize::MAX, header_bytes: usize::MAX, headers: usize::MAX, ..Limits::default() };
    let invite = match Message::parse(invite.clone(), &unlimited) {
        Ok(Message::Request(invite)) => invite,
        Ok(Message::Response(_)) => return None,
        // What was sent must be cancelled and acknowledged, even if we would not have accepted it ourselves.
        Err(malformed) => *malformed.request?,
    };
    let mut request = Request::new(method, &*invite.uri);
    request.headers.push(VIA, invite.headers.list(VIA).next()?);
    request.headers.push(MAX_FORWARDS, "70");
    request.headers.append(invite.headers.only(&[ROUTE, FROM, TO, CALL_ID, SESSION_ID]));
    request.headers.push(CSEQ, format!("{} {method}", invite.sequence()));
    Some(request)
}

fn failure_ack(invite: &Bytes, response: &Response) -> Option<Bytes> {
    let mut ack = sibling(invite, Method::ACK)?;
    ack.headers.set(TO, response.headers.get(TO)?);
    Some(ack.to_bytes())
}
