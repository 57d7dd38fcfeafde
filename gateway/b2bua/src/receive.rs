//! Sorting what arrives, and the checks that RFC 3261 8.2 puts before any request is acted on.

use mcptt_border::{EXTENSIONS, Record, Refusal, panics};
use mcptt_config::{Origin, Path};
use mcptt_sip::header::{MAX_FORWARDS, REQUIRE, TO};
use mcptt_sip::transaction::{Received, ServerId};
use mcptt_sip::{Malformed, Method, Request, Response, Status, Uri};

use crate::exchange::Near;
use crate::failover::Far;
use crate::owner::Owner;
use crate::shard::Shard;

impl Shard {
    pub(crate) fn receive_request(&mut self, origin: &Origin, path: Path, mut request: Request) {
        let path = reply_path(path, &mut request);
        let scope = origin.first().as_str();
        match self.wire.transactions.receive_request(self.wire.now.instant, &request, path.clone(), scope) {
            Received::Absorbed => {}
            Received::Ack => self.receive_ack(origin, &request),
            Received::Cancel { id, found, pending } => {
                self.serve(id, &request, path, |shard, near| shard.receive_cancel(near, found, pending))
            }
            Received::New(id) => {
                self.serve(id, &request, path, |shard, near| match (inspect(&request), request.headers.tag(TO)) {
                    _ if shard.is_logon(&near, &request) => shard.receive_logon(near, &request),
                    (Err(refusal), _) => shard.turn_away(&near, &refusal),
                    (Ok(()), Some(tag)) => shard.receive_within(origin, near, &request, tag),
                    (Ok(()), None) => shard.receive_initial(origin, near, &request),
                })
            }
        }
    }

    /// Acts on a new request, which gets an answer even if that panics.
    fn serve(&mut self, id: ServerId, request: &Request, path: Path, act: impl FnOnce(&mut Self, Near)) {
        let near = Near::new(id, request, path.clone(), &mut self.wire);
        let refuse = |shard: &mut Self| {
            Near::new(id, request, path, &mut shard.wire).refuse(&mut shard.wire, &Refusal::Panic);
        };
        panics::on_panic(self, |shard| act(shard, near), refuse);
    }

    pub(crate) fn receive_response(&mut self, origin: &Origin, arrival: Path, mut response: Response) {
        let transactions = &mut self.wire.transactions;
        let Some(mut path) = transactions.path_of(&response).cloned() else {
            return self.receive_orphan(origin, arrival, response);
        };
        if !origin.proves(&path.side) {
            return;
        }
        // The connection that brought the response is known to work, which the request's may not.
        if (arrival.transport, arrival.remote.ip()) == (path.transport, path.remote.ip()) {
            path.connection = arrival.connection;
        }
        let Some((client, owner)) = transactions.receive_response(self.wire.now.instant, &response) else { return };
        if let Owner::Initial(key) | Owner::Within(key) = owner {
            self.exchange_in_hand = Some(key);
        }
        panics::tripwire("response", &response.headers);
        self.wire.leave_route(&mut response.headers, &path);
        let far = Far { response: &response, client, path: &path };
        match self.wire.owner_of(owner, far) {
            Owner::Own(_) | Owner::Spare => self.wire.acknowledge_spare(far),
            Owner::Initial(key) | Owner::Within(key) if !self.settle_path(key, far) => {
                self.refuse_stray_answer(far, matches!(owner, Owner::Initial(_)));
            }
            _ if response.status == Status::TRYING => {}
            Owner::Initial(key) => self.initial_answered(key, far),
            Owner::Within(key) => self.within_answered(key, far),
            Owner::Probe(link, end) if response.status.is_final() => {
                self.probe_answered(link, end, Some(response.status))
            }
            Owner::Reanchor(link, end) if response.status.is_final() => self.reanchor_answered(link, end, Some(far)),
            Owner::Vouch(link, end, reach) if response.status.is_final() => {
                self.vouch_answered(link, end, reach, Some(far))
            }
            Owner::Probe(..) | Owner::Vouch(..) | Owner::Reanchor(..) => {}
            Owner::Answer(_) | Owner::Provisional(_) | Owner::Parting => {}
        }
    }

    /// Answers without a transaction, since the fields that would name one cannot be trusted.
    pub(crate) fn receive_malformed(&mut self, path: Path, Malformed { fault, request }: Malformed) {
        let (refusal, direction) = (Refusal::from(fault), path.side.sends());
        let method = request.as_ref().map_or(Method::EXTENSION, |request| request.method);
        let mut record = Record::new(self.wire.ids.trace(), direction, method, None);
        record.partner = path.side.partner().cloned();
        self.report(&record, Some(&refusal));
        if let Some(mut request) = request {
            let path = reply_path(path, &mut request);
            let mut response = request.response(refusal.status()).with_tag(&self.wire.ids.tag().to_string());
            refusal.answer_request(&mut response, direction, &self.config.host);
            self.wire.transactions.send(path, response.to_bytes());
        }
    }
}

/// Stamps the request with its source, and turns the path that it came by into the one for its responses.
pub(crate) fn reply_path(path: Path, request: &mut Request) -> Path {
    Path { remote: request.stamp_and_find_reply_address(path.transport, path.remote), ..path }
}

pub fn inspect(request: &Request) -> Result<(), Refusal> {
    match request.method {
        Method::EXTENSION => return Err(Refusal::UnknownMethod),
        Method::REGISTER | Method::REFER => return Err(Refusal::Method),
        // Nothing may keep a call from ending.
        Method::BYE => return Ok(()),
        _ => {}
    }
    if !Uri::parse(&request.uri).is_some_and(|uri| uri.is_sip()) {
        return Err(Refusal::Scheme);
    }
    let is_unknown = |tag: &&str| !EXTENSIONS.iter().any(|known| known.eq_ignore_ascii_case(tag));
    let unknown: Vec<_> = request.headers.list(REQUIRE).filter(is_unknown).collect();
    if !unknown.is_empty() {
        return Err(Refusal::Extension(unknown.join(", ")));
    }
    // An OPTIONS with no hops left is for whoever holds it (RFC 3261 11).
    if request.headers.number(MAX_FORWARDS) == Some(0) && request.method != Method::OPTIONS {
        return Err(Refusal::TooManyHops);
    }
    Ok(())
}
