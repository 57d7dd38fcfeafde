//! One request on its way across, from its arrival to its final response.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_policy::{Direction, Priority, Step};
use mcptt_sip::header::{CALL_ID, CONTACT, CSEQ, FROM, MAX_FORWARDS, RECORD_ROUTE, SESSION_ID, TO, VIA};
use mcptt_sip::transaction::{ClientId, ServerId};
use mcptt_sip::{Headers, Method, Request, Response, Status, split_params};

use super::attempts::Attempts;
use super::call::{CallKey, End, LinkId, Sequences};
use super::ids::Tag;
use super::wire::{Paths, Wire};
use super::{Owner, Shard};
use crate::border::{self, Cargo, Cleared, Crossing, Inbound, Occasion, Terms};
use crate::media::Media;
use crate::refusal::Refusal;
use crate::report::{Record, TraceId};
use crate::side::{Path, opposite};
use crate::tally::Share;

slotmap::new_key_type! {
    pub(super) struct ExchangeKey;
}

pub(super) struct Exchange {
    pub(super) near: Near,
    /// The request on the far leg, without the headers that differ from path to path.
    pub(super) request: Request,
    pub(super) attempts: Attempts,
    pub(super) terms: Arc<Terms>,
    pub(super) scope: Scope,
    /// What its offer, and any answer so far, would make of the dialog's media.
    pub(super) media: Option<Media>,
    pub(super) _open: Option<Share>,
    /// It makes a dialog on the far leg, and so record-routes.
    pub(super) creates_dialog: bool,
}

/// A received request, as far as is needed to answer it.
pub(super) struct Near {
    pub(super) server: ServerId,
    pub(super) method: Method,
    pub(super) path: Path,
    /// Those that responses and dialogs are made of.
    pub(super) headers: Headers,
    /// Our tag in responses, if the request has none and no fork's own applies.
    pub(super) tag: Tag,
    pub(super) trace: TraceId,
    pub(super) has_offer: bool,
}

pub(super) enum Scope {
    /// Outside a dialog. The fingerprint tells a second copy of the request; `call` is what it sets up.
    First {
        fingerprint: u64,
        call: Option<CallKey>,
    },
    Within {
        link: LinkId,
        from: End,
        step: Option<Arc<Step>>,
    },
}

/// A response from the far leg.
#[derive(Clone, Copy)]
pub(super) struct Far<'a> {
    pub(super) response: &'a Response,
    pub(super) client: ClientId,
    pub(super) path: &'a Path,
}

impl Near {
    pub(super) fn new(server: ServerId, request: &Request, path: Path, wire: &mut Wire) -> Self {
        let headers = request.headers.only(&[VIA, FROM, TO, CALL_ID, CSEQ, RECORD_ROUTE, CONTACT, SESSION_ID]);
        let (tag, trace) = (wire.ids.tag(), wire.ids.trace());
        Self { server, method: request.method, path, headers, tag, trace, has_offer: !request.body.is_empty() }
    }

    pub(super) fn direction(&self) -> Direction {
        self.path.side.sends()
    }

    pub(super) fn sequence(&self) -> u32 {
        self.headers.cseq().map_or(0, |(sequence, _)| sequence)
    }

    pub(super) fn response(&self, status: Status, tag: Tag) -> Response {
        let headers = self.headers.only(&[VIA, FROM, TO, CALL_ID, CSEQ]);
        let response = Response { status, reason: status.phrase().to_owned(), headers, body: Bytes::new() };
        if status == Status::TRYING { response } else { response.with_tag(&tag.to_string()) }
    }

    /// A response that makes a dialog: it returns the recorded route, with the gateway on top (RFC 3261 12.1.1).
    pub(super) fn dialog_response(&self, wire: &Wire, status: Status, tag: Tag, cargo: Cargo) -> Response {
        let mut response = self.response(status, tag);
        response.headers.append(self.headers.only(&[RECORD_ROUTE]));
        cargo.load_response(&mut response);
        wire.enter_route(&mut response.headers, &self.path);
        response
    }

    pub(super) fn respond(&self, wire: &mut Wire, response: &Response) -> Option<Bytes> {
        wire.transactions.respond(wire.now.instant, self.server, response)
    }

    /// Answers with nothing but a status.
    pub(super) fn answer(&self, wire: &mut Wire, status: Status) {
        self.respond(wire, &self.own_response(status));
    }

    /// A response of the gateway's own speaks for the far end, as far as the request knows that (RFC 7989 7).
    fn own_response(&self, status: Status) -> Response {
        let mut response = self.response(status, self.tag);
        if let Some((theirs, params)) = self.headers.get(SESSION_ID).map(split_params) {
            // Without the parameter it is RFC 7329's, which is the same in both directions.
            let value = params.get("remote").map_or_else(|| theirs.into(), |ours| format!("{ours};remote={theirs}"));
            response.headers.push(SESSION_ID, value);
        }
        response
    }

    /// Passes on a response that makes no dialog.
    pub(super) fn relay(&self, wire: &mut Wire, status: Status, cargo: Cargo) -> Option<Bytes> {
        let mut response = self.response(status, self.tag);
        cargo.load_response(&mut response);
        self.respond(wire, &response)
    }

    /// Answers with a refusal that has been reported.
    pub(super) fn refuse(&self, wire: &mut Wire, refusal: &Refusal) {
        let mut response = self.own_response(refusal.status());
        refusal.answer_request(&mut response, self.direction(), &wire.config.host);
        self.respond(wire, &response);
    }

    /// Answers in place of a response that cannot cross.
    pub(super) fn replace(&self, wire: &mut Wire, refusal: &Refusal) {
        let mut response = self.own_response(Status::BAD_GATEWAY);
        refusal.replace_response(&mut response, self.direction(), &wire.config.host);
        self.respond(wire, &response);
    }

    pub(super) fn record(&self) -> Record {
        let mut record = Record::new(self.trace, self.direction(), self.method, None);
        record.partner = self.path.side.partner().cloned();
        record
    }
}

impl Exchange {
    pub(super) fn new(near: Near, request: Request, terms: Arc<Terms>, scope: Scope, creates_dialog: bool) -> Self {
        Self { near, request, attempts: Attempts::default(), terms, scope, media: None, _open: None, creates_dialog }
    }

    pub(super) fn is_first(&self) -> bool {
        matches!(self.scope, Scope::First { .. })
    }

    /// Whether it is, ends or belongs to an emergency, an imminent peril or an alert.
    pub(super) fn is_urgent(&self) -> bool {
        let asked = if let Scope::Within { step: Some(step), .. } = &self.scope { Some(step.facts()) } else { None };
        self.terms.session.priority() > Priority::Normal
            || asked.is_some_and(|facts| facts.priority() > Priority::Normal)
    }

    pub(super) fn sequences(&self) -> Sequences {
        Sequences { received: self.near.sequence(), sent: self.request.sequence() }
    }

    pub(super) fn far_call_id(&self) -> &str {
        self.request.headers.call_id()
    }

    pub(super) fn far_headers(&self) -> &Headers {
        &self.request.headers
    }

    /// Cancels the request on the far leg, and tries no further path.
    pub(super) fn cancel(&mut self, wire: &mut Wire) {
        self.attempts.cancel(wire);
    }
}

impl Shard {
    /// Takes a message across the border and reports what came of it.
    pub(super) fn cross(
        &self,
        record: &mut Record,
        message: Inbound<'_>,
        occasion: Occasion<'_>,
        media: &Media,
    ) -> Result<Cleared, Refusal> {
        let outcome = self.crossed_ahead(record, occasion, media).unwrap_or_else(|fetched| {
            let (config, now, relay) = (&*self.config, self.wire.now.date, self.node.relay.as_ref());
            let (is_draining, fetched) = (self.node.is_draining(), &fetched[..]);
            border::cross(Crossing { config, now, is_draining, message, occasion, fetched, relay, media, record })
        });
        if let (Err(_), Occasion::Later { terms, .. }) = (&outcome, occasion) {
            record.facts.get_or_insert_with(|| terms.session.facts().into());
        }
        self.report(record, outcome.as_ref().err());
        outcome
    }

    /// Takes a response to the exchange's request across the border. `link` is the dialog that it belongs to.
    pub(super) fn cross_response(
        &self,
        key: ExchangeKey,
        link: Option<LinkId>,
        response: &Response,
    ) -> Result<Cleared, Refusal> {
        let Exchange { near, terms, .. } = self.exchanges.get(key).ok_or(Refusal::NoDialog)?;
        let direction = opposite(near.direction());
        let mut record = Record::new(near.trace, direction, near.method, Some(response.status));
        let occasion = Occasion::Later { terms, direction, from_focus: false };
        self.cross(&mut record, Inbound::Response(response), occasion, &self.media_before(key, link))
    }

    /// Stores an exchange. [`Shard::forward`] sends it, once its call knows of it.
    pub(super) fn open_exchange(&mut self, mut exchange: Exchange, received: &Request, paths: Paths) -> ExchangeKey {
        // Hops are counted across the legs, so that two gateways cannot loop (RFC 7332).
        let hops = received.headers.number(MAX_FORWARDS).unwrap_or(70).saturating_sub(1);
        exchange.request.headers.set(MAX_FORWARDS, hops.to_string());
        exchange.attempts = Attempts::along(self.wire.fit_to_size(paths, &exchange.request), !exchange.is_first());
        let (server, is_first) = (exchange.near.server, exchange.is_first());
        let key = *self.exchange_in_hand.insert(self.exchanges.insert(exchange));
        self.wire.transactions.adopt(server, if is_first { Owner::First(key) } else { Owner::Within(key) });
        key
    }

    /// Takes the exchange out of the tables. A response that comes after this is a stray.
    pub(super) fn close_exchange(&mut self, key: ExchangeKey) -> Option<Exchange> {
        let mut exchange = self.exchanges.remove(key)?;
        exchange.attempts.stop_timer(&mut self.wire);
        if let Scope::First { fingerprint, .. } = exchange.scope {
            self.open_requests.remove(&fingerprint);
        }
        Some(exchange)
    }

    /// Ends an exchange whose request got no usable answer.
    pub(super) fn fail_exchange(&mut self, key: ExchangeKey, why: &Refusal) {
        let Some(mut exchange) = self.close_exchange(key) else { return };
        let mut record = exchange.near.record();
        record.partner = Some(exchange.terms.partner.clone());
        record.facts = Some(exchange.terms.session.facts().into());
        self.report(&record, Some(why));
        exchange.near.refuse(&mut self.wire, why);
        exchange.cancel(&mut self.wire);
        match exchange.scope {
            Scope::First { call: Some(call), .. } => self.setup_failed(call),
            Scope::First { call: None, .. } => {}
            Scope::Within { link, .. } => self.within_failed(link, exchange.near.method, why),
        }
    }
}
