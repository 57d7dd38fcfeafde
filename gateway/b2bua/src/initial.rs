//! Requests outside any dialog.

use std::hash::BuildHasher;

use jiff::fmt::rfc2822::DateTimePrinter;
use mcptt_border::{ALLOWED_METHODS, Cleared, EXTENSIONS, Inbound, Media, Occasion, Refusal, is_focus};
use mcptt_config::{Origin, opposite};
use mcptt_policy::Verdict;
use mcptt_sip::header::{ACCEPT, ACCEPT_ENCODING, ALLOW, CALL_ID, CSEQ, EVENT, FROM, MAX_FORWARDS, SUPPORTED, TO};
use mcptt_sip::{Method, Request, Status, Uri, coding};
use smallvec::SmallVec;

use crate::call::{Call, Usage};
use crate::changes::Saving;
use crate::exchange::{Exchange, Near, Scope};
use crate::failover::Far;
use crate::owner::{CallKey, End, ExchangeKey, LinkId};
use crate::shard::Shard;

impl Shard {
    pub(crate) fn receive_initial(&mut self, origin: &Origin, mut near: Near, request: &Request) {
        // A peer's probes steer it to another node. They are no decisions to report.
        if request.method == Method::OPTIONS && self.is_draining {
            return self.refuse(&near, &Refusal::Draining);
        }
        if request.method != Method::NOTIFY && self.is_stopping {
            return self.turn_away(&near, &Refusal::Draining);
        }
        let headers = &request.headers;
        let usage = match request.method {
            Method::OPTIONS if self.is_for_gateway(request) => return self.answer_options(&near),
            Method::INVITE => Some(Usage::Call),
            Method::SUBSCRIBE => Some(Usage::Subscription(headers.get(EVENT).unwrap_or("").into())),
            Method::MESSAGE | Method::PUBLISH | Method::OPTIONS => None,
            _ => return self.turn_away(&near, &Refusal::NoDialog),
        };
        // A proxy may rightly fork one request to two PSIs, so the Request-URI is part of what makes a second copy.
        let copy = (origin.first(), &request.uri, headers.call_id(), headers.tag(FROM), headers.get(CSEQ));
        let fingerprint = self.open_requests.hasher().hash_one(copy);
        if self.open_requests.contains(&fingerprint) {
            return self.turn_away(&near, &Refusal::Merged);
        }
        self.wire.outputs.leg(near.trace, headers.call_id());
        self.wire.outputs.session(near.trace, &near.headers);
        let mut record = near.record();
        let cleared = self.cross(&mut record, Inbound::Request(request), Occasion::Initial(origin), &Media::default());
        let Cleared { content, terms, media, place, open, first, .. } = match cleared {
            Ok(cleared) => cleared,
            Err(refusal) => return self.refuse(&near, &refusal),
        };
        let Some((address, from)) = first else {
            return self.turn_away(&near, &Refusal::Internal("an initial request has no address"));
        };
        // Of partners that share an address, the border has found the one who sent it.
        near.path.side = terms.receiver(opposite(terms.direction));

        let tag = self.wire.ids.tag();
        let mut far = Request::new(request.method, &*address.uri);
        far.headers.add(MAX_FORWARDS, "");
        far.headers.add_with(FROM, format_args!("<{from}>;tag={tag}"));
        far.headers.add_with(TO, format_args!("<{}>", address.uri));
        far.headers.push(CALL_ID, self.wire.ids.call_id(headers.call_id()));
        far.headers.add_with(CSEQ, format_args!("1 {}", request.method));
        content.load_request(&mut far);
        self.wire.outputs.leg(near.trace, far.headers.call_id());
        let target = Uri::parse(&address.uri).filter(|_| address.is_session);
        let paths = self.wire.paths(&terms.receiver(terms.direction), target, None);

        let call = usage.map(|usage| {
            let focus = if usage == Usage::Call { is_focus(headers).then_some(End::Caller) } else { Some(End::Callee) };
            self.calls.insert(Call {
                trace: near.trace,
                terms: terms.clone(),
                usage,
                tag,
                setup: None,
                links: SmallVec::new(),
                focus,
                started: self.wire.now.date,
                rule: if let Some(Verdict::Allow { rule }) = record.verdict { Some(rule) } else { None },
                saving: Saving::default(),
                _place: place,
            })
        });
        self.open_requests.insert(fingerprint);
        media.iter().for_each(|media| self.activate(media, &terms));
        let mut exchange = Exchange::new(near, far, terms, Scope::Initial { fingerprint, call }, call.is_some());
        (exchange.media, exchange._open) = (media, open);
        let key = self.open_exchange(exchange, request, paths);
        if let Some(call) = call.and_then(|call| self.calls.get_mut(call)) {
            call.setup = Some(key);
        }
        self.forward(key);
    }

    pub(crate) fn initial_answered(&mut self, key: ExchangeKey, far: Far<'_>) {
        let Some(Exchange { scope: Scope::Initial { call, .. }, near, .. }) = self.exchanges.get(key) else { return };
        let status = far.response.status;
        match (*call, near.method) {
            (Some(call), Method::INVITE) if status.is_provisional() => self.invite_proceeding(key, call, far),
            (Some(call), Method::INVITE) if status.is_success() => self.invite_accepted(key, call, far),
            (Some(call), _) if status.is_success() => self.subscribe_accepted(key, call, far),
            // Only an INVITE has provisional responses worth passing on (RFC 4320 4.1).
            _ if status.is_provisional() => {}
            (call, _) => {
                self.report_answer(key, far.response);
                self.relay_final(key, None, far);
                call.into_iter().for_each(|call| self.setup_failed(call));
            }
        }
    }

    /// Passes on a final response that makes no dialog, and closes the exchange. Says whether it crossed.
    pub(crate) fn relay_final(
        &mut self,
        key: ExchangeKey,
        link: Option<LinkId>,
        far: Far<'_>,
    ) -> Option<(Exchange, bool)> {
        let crossed = self.cross_response(key, link, far.response);
        let mut exchange = self.close_exchange(key)?;
        let has_crossed = crossed.is_ok();
        match crossed {
            Ok(cleared) => {
                exchange.media = cleared.media.or(exchange.media);
                exchange.near.relay(&mut self.wire, far.response.status, cleared.content);
            }
            Err(refusal) => exchange.near.replace(&mut self.wire, &refusal),
        }
        Some((exchange, has_crossed))
    }

    /// Clears a call whose initial request has been answered with a failure. That ends its early dialogs too.
    pub(crate) fn setup_failed(&mut self, key: CallKey) {
        for link in self.calls.links_of(key) {
            self.dismantle(link);
        }
        self.calls.remove(key);
    }

    fn is_for_gateway(&self, request: &Request) -> bool {
        request.headers.number(MAX_FORWARDS) == Some(0)
            || Uri::parse(&request.uri).is_some_and(|uri| self.config.is_gateway(&uri) || self.config.is_listener(&uri))
    }

    pub(crate) fn answer_options(&mut self, near: &Near) {
        let mut response = near.response(Status::OK, near.tag);
        response.headers.push(ALLOW, ALLOWED_METHODS.join(", "));
        response.headers.push(SUPPORTED, EXTENSIONS.join(", "));
        response.headers.push(ACCEPT, "application/sdp, multipart/mixed, application/vnd.3gpp.mcptt-info+xml");
        response.headers.push(ACCEPT_ENCODING, coding::ACCEPTED);
        // A partner's `probe` compares the clocks by it (RFC 3261 20.17).
        if let Ok(date) = DateTimePrinter::new().timestamp_to_rfc9110_string(&self.wire.now.date) {
            response.headers.push("Date", date);
        }
        near.respond(&mut self.wire, &response);
        // A repetition can be answered anew (RFC 3261 8.2.7).
        self.wire.transactions.forget(near.server);
    }
}
