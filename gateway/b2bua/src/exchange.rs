//! One request on its way across, from its arrival to its final response.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_border::{EndToEnd, Media, Record, Refusal, Terms, TraceId};
use mcptt_config::{Path, Share};
use mcptt_policy::{Direction, Priority, Step};
use mcptt_sip::header::{CALL_ID, CONTACT, CSEQ, FROM, RECORD_ROUTE, SESSION_ID, TO, VIA};
use mcptt_sip::transaction::ServerId;
use mcptt_sip::{Headers, Method, Request, Response, Status, split_params};

use crate::call::Sequences;
use crate::ids::Tag;
use crate::owner::{CallKey, End, LinkId};
use crate::targets::TargetSet;
use crate::wire::Wire;

pub(crate) struct Exchange {
    pub(crate) near: Near,
    /// The request on the far leg, without the headers that differ from path to path.
    pub(crate) request: Request,
    pub(crate) targets: TargetSet,
    pub(crate) terms: Arc<Terms>,
    pub(crate) scope: Scope,
    /// What its offer, and any answer so far, would make of the dialog's media.
    pub(crate) media: Option<Media>,
    pub(crate) _open: Option<Share>,
    /// It makes a dialog on the far leg, and so record-routes.
    pub(crate) creates_dialog: bool,
}

/// A received request, as far as is needed to answer it.
pub(crate) struct Near {
    pub(crate) server: ServerId,
    pub(crate) method: Method,
    pub(crate) path: Path,
    /// Those that responses and dialogs are made of.
    pub(crate) headers: Headers,
    /// Our tag in responses, if the request has none and no fork's own applies.
    pub(crate) tag: Tag,
    pub(crate) trace: TraceId,
    pub(crate) has_offer: bool,
}

pub(crate) enum Scope {
    /// Outside a dialog. The fingerprint tells a second copy of the request; `call` is what it sets up.
    Initial {
        fingerprint: u64,
        call: Option<CallKey>,
    },
    Within {
        link: LinkId,
        from: End,
        step: Option<Arc<Step>>,
    },
}

impl Near {
    pub(crate) fn new(server: ServerId, request: &Request, path: Path, wire: &mut Wire) -> Self {
        let headers = request.headers.only(&[VIA, FROM, TO, CALL_ID, CSEQ, RECORD_ROUTE, CONTACT, SESSION_ID]);
        let (tag, trace) = (wire.ids.tag(), wire.ids.trace());
        Self { server, method: request.method, path, headers, tag, trace, has_offer: !request.body.is_empty() }
    }

    pub(crate) fn direction(&self) -> Direction {
        self.path.side.sends()
    }

    pub(crate) fn sequence(&self) -> u32 {
        self.headers.cseq().map_or(0, |(sequence, _)| sequence)
    }

    pub(crate) fn response(&self, status: Status, tag: Tag) -> Response {
        // With room for what is added, so that it is allocated once.
        let mut headers = Headers::with_capacity(12, 768);
        headers.append_only(&self.headers, &[VIA, FROM, TO, CALL_ID, CSEQ]);
        let response = Response { status, reason: status.phrase().to_owned(), headers, body: Bytes::new() };
        if status == Status::TRYING { response } else { response.with_tag(&tag.to_string()) }
    }

    /// A response that makes a dialog: it returns the recorded route, with the gateway on top (RFC 3261 12.1.1).
    pub(crate) fn dialog_response(&self, wire: &Wire, status: Status, tag: Tag, content: EndToEnd) -> Response {
        let mut response = self.response(status, tag);
        response.headers.append_only(&self.headers, &[RECORD_ROUTE]);
        content.load_response(&mut response);
        wire.enter_route(&mut response.headers, &self.path);
        response
    }

    pub(crate) fn respond(&self, wire: &mut Wire, response: &Response) -> Option<Bytes> {
        wire.transactions.respond(wire.now.instant, self.server, response)
    }

    /// Answers with nothing but a status.
    pub(crate) fn answer(&self, wire: &mut Wire, status: Status) {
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
    pub(crate) fn relay(&self, wire: &mut Wire, status: Status, content: EndToEnd) -> Option<Bytes> {
        let mut response = self.response(status, self.tag);
        content.load_response(&mut response);
        self.respond(wire, &response)
    }

    /// Answers with a refusal that has been reported.
    pub(crate) fn refuse(&self, wire: &mut Wire, refusal: &Refusal) {
        let mut response = self.own_response(refusal.status());
        refusal.answer_request(&mut response, self.direction(), &wire.config.host);
        self.respond(wire, &response);
    }

    /// Answers in place of a response that cannot cross.
    pub(crate) fn replace(&self, wire: &mut Wire, refusal: &Refusal) {
        let mut response = self.own_response(Status::BAD_GATEWAY);
        refusal.replace_response(&mut response, self.direction(), &wire.config.host);
        self.respond(wire, &response);
    }

    pub(crate) fn record(&self) -> Record {
        let mut record = Record::new(self.trace, self.direction(), self.method, None);
        record.partner = self.path.side.partner().cloned();
        record
    }
}

impl Exchange {
    pub(crate) fn new(near: Near, request: Request, terms: Arc<Terms>, scope: Scope, creates_dialog: bool) -> Self {
        Self { near, request, targets: TargetSet::default(), terms, scope, media: None, _open: None, creates_dialog }
    }

    pub(crate) fn is_initial(&self) -> bool {
        matches!(self.scope, Scope::Initial { .. })
    }

    /// Whether it is, ends or belongs to an emergency, an imminent peril or an alert.
    pub(crate) fn is_urgent(&self) -> bool {
        let asked = if let Scope::Within { step: Some(step), .. } = &self.scope { Some(step.facts()) } else { None };
        self.terms.session.priority() > Priority::Normal
            || asked.is_some_and(|facts| facts.priority() > Priority::Normal)
    }

    pub(crate) fn sequences(&self) -> Sequences {
        Sequences { received: self.near.sequence(), sent: self.request.sequence() }
    }

    pub(crate) fn far_call_id(&self) -> &str {
        self.request.headers.call_id()
    }

    pub(crate) fn far_headers(&self) -> &Headers {
        &self.request.headers
    }

    /// Cancels the request on the far leg, and tries no further path.
    pub(crate) fn cancel(&mut self, wire: &mut Wire) {
        self.targets.cancel(wire);
    }
}
