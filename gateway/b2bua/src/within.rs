//! Requests within a dialog (RFC 3261 12.2). UPDATE, INFO, MESSAGE and OPTIONS need nothing beyond this file.

use std::sync::Arc;

use mcptt_border::{Cleared, Inbound, Occasion, Record, Refusal, panics};
use mcptt_config::Origin;
use mcptt_sip::header::{MAX_FORWARDS, RACK};
use mcptt_sip::{Method, Request, Response, Status};

use crate::call::{Invite, InviteState, Usage};
use crate::cause::Cause;
use crate::exchange::{Exchange, Near, Scope};
use crate::failover::Far;
use crate::owner::{End, ExchangeKey, LinkId};
use crate::shard::Shard;
use crate::subscribe::{check_event, is_unsubscribing};

impl Shard {
    pub(crate) fn receive_within(&mut self, origin: &Origin, mut near: Near, request: &Request, our_tag: &str) {
        let Some((key, from)) = self.calls.find(origin, our_tag) else {
            return self.turn_away(&near, &Refusal::NoDialog);
        };
        let Some(call) = self.calls.get(key) else { return };
        (near.trace, near.path.side) = (call.trace, call.side(from));
        let (is_call, is_being_set_up) = (call.usage == Usage::Call, call.setup.is_some());

        let known = self.calls.link_owning(key, from, request);
        let Some(id) = known.or_else(|| self.notify_before_answer(key, from, &near, request)) else {
            // It may have overtaken the response that makes its dialog, and 481 would end that dialog.
            let is_early = is_call && is_being_set_up && from == End::Callee && request.method != Method::BYE;
            return self.turn_away(&near, if is_early { &Refusal::TooEarly } else { &Refusal::NoDialog });
        };
        self.calls.in_hand = Some(key);
        panics::tripwire("call", &request.headers);
        if is_call && request.method == Method::BYE {
            return self.receive_bye(&near, id, from, request);
        }
        let rack = match self.admit_within(id, from, request) {
            Ok(rack) => rack,
            Err(refusal) => return self.turn_away(&near, &refusal),
        };
        if request.headers.number(MAX_FORWARDS) == Some(0) {
            return self.answer_options(&near);
        }
        match self.cross_within(id, from, request.method, request) {
            Ok(cleared) => self.forward_within(near, id, from, request, cleared, rack),
            Err(_) if is_unsubscribing(request) => self.unsubscribe_here(&near, id),
            Err(refusal) => self.refuse(&near, &refusal),
        }
    }

    pub(crate) fn cross_within(
        &self,
        id: LinkId,
        from: End,
        method: Method,
        request: &Request,
    ) -> Result<Cleared, Refusal> {
        let call = self.calls.get(id.call).ok_or(Refusal::NoDialog)?;
        let direction = call.direction_from(from);
        let occasion = Occasion::Subsequent { terms: &call.terms, direction, from_focus: call.focus == Some(from) };
        let media = &self.calls.peek(id).ok_or(Refusal::NoDialog)?.media;
        self.cross(&mut Record::new(call.trace, direction, method, None), Inbound::Request(request), occasion, media)
    }

    pub(crate) fn within_answered(&mut self, key: ExchangeKey, far: Far<'_>) {
        let Some(Exchange { scope: Scope::Within { link: id, from, .. }, near, .. }) = self.exchanges.get(key) else {
            return;
        };
        let (id, from, method, response) = (*id, *from, near.method, far.response);
        if let Some(link) = self.calls.link(id) {
            link.leg_mut(from.other()).path = self.paths.share(far.path);
        }
        if method == Method::INVITE {
            return self.reinvite_answered(key, id, from, far);
        }
        if response.status.is_provisional() {
            return;
        }
        let Some((exchange, has_crossed)) = self.relay_final(key, Some(id), far) else { return };
        if !response.status.is_success() {
            return self.check_dialog_lives(id, from.other(), response);
        }
        if let Some(link) = self.calls.link(id).filter(|_| method.refreshes_target()) {
            link.leg_mut(from.other()).dialog.refresh_target(&response.headers);
        }
        match method {
            Method::SUBSCRIBE => self.grant_subscription(id, &response.headers, exchange.far_headers()),
            Method::UPDATE => self.refresh_session(id, response),
            _ => {}
        }
        if has_crossed {
            self.take_step(id, exchange);
        }
    }

    /// Applies what a request asked for, now that it has its 2xx.
    pub(crate) fn take_step(&mut self, id: LinkId, exchange: Exchange) {
        if let (Scope::Within { step: Some(step), .. }, Some(call)) = (&exchange.scope, self.calls.get_mut(id.call)) {
            let terms = Arc::make_mut(&mut call.terms);
            terms.session.apply(step);
            terms.learnt_csk = exchange.terms.learnt_csk;
            // The rules may have changed since the step was judged.
            if step.is_downgrade() || step.must_be_judged() {
                self.review.add(id.call);
            }
        }
        self.settle_media(id, exchange.media);
    }

    /// Clears a dialog of which a failure from `end` shows that it is gone there (RFC 5057 5.1).
    pub(crate) fn check_dialog_lives(&mut self, id: LinkId, end: End, response: &Response) {
        let method = response.headers.cseq().map(|(_, method)| method);
        match method {
            Some(Method::SUBSCRIBE | Method::NOTIFY) => self.subscription_refused(id, response.status),
            // The 481 to a PRACK speaks of the provisional response, not of the dialog.
            Some(Method::INVITE | Method::UPDATE | Method::INFO) if response.status == Status::DOES_NOT_EXIST => {
                self.hang_up(id, Cause::Forgotten(end), None);
            }
            _ => {}
        }
    }

    /// A request within the dialog got no answer. Its sender decides whether the call goes on.
    pub(crate) fn within_failed(&mut self, id: LinkId, method: Method, why: &Refusal) {
        match method {
            Method::INVITE => self.reinvite_failed(id),
            // The notifier has timed out as well, and has removed the subscription (RFC 6665 4.2.2).
            Method::NOTIFY if *why == Refusal::NoAnswer => self.hang_up(id, Cause::Silent, None),
            _ => {}
        }
    }

    /// Checks that the dialog can take the request now. For a PRACK it gives the far leg's RAck.
    fn admit_within(&mut self, id: LinkId, from: End, request: &Request) -> Result<Option<String>, Refusal> {
        let link = self.calls.link(id).filter(|link| !link.is_over()).ok_or(Refusal::NoDialog)?;
        link.leg_mut(from).dialog.receive(request).map_err(|_| Refusal::OutOfOrder)?;
        match (&self.calls.get(id.call).ok_or(Refusal::NoDialog)?.usage, request.method) {
            (Usage::Call, Method::INVITE) => self.check_reinvite(id, from).map(|()| None),
            (Usage::Call, Method::PRACK) => self.far_rack(id, from, request).map(Some),
            (Usage::Call, Method::UPDATE | Method::INFO | Method::MESSAGE) | (_, Method::OPTIONS) => Ok(None),
            (Usage::Subscription(event), Method::SUBSCRIBE | Method::NOTIFY) => {
                check_event(event, from, request).map(|()| None)
            }
            (_, Method::NOTIFY | Method::BYE) => Err(Refusal::NoDialog),
            // A second usage would rest on a verdict that was given for the first.
            _ => Err(Refusal::ForeignToDialog),
        }
    }

    fn forward_within(
        &mut self,
        near: Near,
        id: LinkId,
        from: End,
        request: &Request,
        cleared: Cleared,
        rack: Option<String>,
    ) {
        let Some(link) = self.calls.link(id) else { return };
        let method = request.method;
        link.leg_mut(from).path = self.paths.share(&near.path);
        if method.refreshes_target() {
            link.leg_mut(from).dialog.refresh_target(&request.headers);
        }
        let mut far = link.leg_mut(from.other()).dialog.request(method);
        if let Some(rack) = rack {
            far.headers.push(RACK, rack);
            link.stop_provisional(&mut self.wire);
        }
        cleared.content.load_request(&mut far);
        let paths = self.wire.paths_along(link.leg(from.other()));

        // A NOTIFY may be what makes the subscriber's dialog (RFC 6665 4.4.1).
        let scope = Scope::Within { link: id, from, step: cleared.step };
        let mut exchange = Exchange::new(near, far, cleared.terms, scope, method == Method::NOTIFY);
        (exchange.media, exchange._open) = (cleared.media, cleared.open);
        let key = self.open_exchange(exchange, request, paths);
        if let Some(link) = self.calls.link(id).filter(|_| method == Method::INVITE) {
            link.invite = Some(Box::new(Invite { from, state: InviteState::AwaitingAnswer(key) }));
        }
        self.forward(key);
        if method == Method::NOTIFY {
            self.notified(id, &request.headers);
        }
    }
}
