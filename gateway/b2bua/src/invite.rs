//! The responses to an initial INVITE: early dialogs, forks and the answer (RFC 3261 13).

use mcptt_border::{Cleared, Refusal, is_focus};
use mcptt_sip::header::TO;
use mcptt_sip::{Dialog, Method, Response, Status};

use crate::call::{DialogState, Invite, InviteState, Leg, Link};
use crate::exchange::{Exchange, Scope};
use crate::failover::Far;
use crate::output::Output;
use crate::owner::{CallKey, End, ExchangeKey, LinkId, Owner};
use crate::shard::Shard;

/// The early dialog of a stray answer is forgotten, and with it the CSeq of its PRACKs. Gaps are allowed (12.2.2).
const PAST_ANY_EARLY_REQUEST: u32 = 10_000;

impl Shard {
    pub(crate) fn invite_proceeding(&mut self, key: ExchangeKey, call: CallKey, far: Far<'_>) {
        let status = far.response.status;
        let link = match far.response.headers.tag(TO) {
            None => None,
            Some(_) => match self.fork(key, call, far, self.config.limits.early_dialogs) {
                Some(link) if self.calls.link(link).is_some_and(|link| !link.is_over()) => Some(link),
                _ => return,
            },
        };
        if link.is_some_and(|link| !self.is_next_provisional(link, far.response)) {
            return;
        }
        let Cleared { content, media, .. } = match self.cross_response(key, link, far.response) {
            Ok(cleared) => cleared,
            Err(refusal) => return self.abort_setup(key, call, &refusal),
        };
        if let Some(id) = link.filter(|_| media.is_some()) {
            self.settle_media(id, media);
        }
        let Some(exchange) = self.exchanges.get(key) else { return };
        let Some(id) = link else {
            exchange.near.relay(&mut self.wire, status, content);
            return;
        };
        let response = exchange.near.dialog_response(&self.wire, status, id.tag, content);
        self.relay_provisional(key, id, End::Caller, far.response, response);
        if let Some(link) = self.calls.link(id) {
            link.callee.dialog.refresh_target(&far.response.headers);
            if status == Status::EARLY_DIALOG_TERMINATED {
                link.state = DialogState::Abandoned;
            }
        }
    }

    pub(crate) fn invite_accepted(&mut self, key: ExchangeKey, call: CallKey, far: Far<'_>) {
        let link =
            self.fork(key, call, far, usize::MAX).filter(|id| self.calls.link(*id).is_some_and(|l| !l.is_over()));
        let Some(id) = link else {
            // The answer has crossed the caller's BYE on this early dialog.
            self.refuse_stray_answer(far, true);
            return self.give_up_setup(key, call);
        };
        let cleared = match self.cross_response(key, link, far.response) {
            Ok(cleared) => cleared,
            Err(refusal) => {
                self.refuse_stray_answer(far, true);
                return self.abort_setup(key, call, &refusal);
            }
        };
        for other in self.calls.links_of(call).into_iter().filter(|other| *other != id) {
            self.dismantle(other);
        }
        let Some(exchange) = self.close_exchange(key) else { return };
        // A copy that has taken a slower way must not call anybody again.
        if let Scope::Initial { fingerprint, .. } = exchange.scope {
            let until = self.wire.now.instant + self.config.timeouts.sip.timeout();
            self.open_requests.insert(fingerprint);
            self.answered_requests.restart(&mut None, until, fingerprint);
        }
        let Some(call) = self.calls.get_mut(call) else { return };
        (call.setup, call.terms) = (None, cleared.terms);
        let waited = self.wire.now.date.duration_since(call.started).unsigned_abs();
        self.wire.outputs.push(Output::Answered(call.trace, call.terms.clone(), waited));
        self.wire.outputs.session(call.trace, &far.response.headers);
        call.focus = call.focus.or(is_focus(&far.response.headers).then_some(End::Callee));
        let Some(link) = self.calls.link(id) else { return };
        link.state = DialogState::Confirmed;
        link.callee.dialog.confirm(far.response);
        let response = exchange.near.dialog_response(&self.wire, far.response.status, id.tag, cleared.content);
        self.relay_answer(&exchange, id, End::Caller, far, &response);
        self.settle_media(id, cleared.media);
    }

    /// Sends a 2xx to INVITE on, and repeats it until its ACK comes.
    pub(crate) fn relay_answer(
        &mut self,
        exchange: &Exchange,
        id: LinkId,
        from: End,
        far: Far<'_>,
        response: &Response,
    ) {
        let near = &exchange.near;
        let octets = near.respond(&mut self.wire, response).unwrap_or_default();
        let transactions = &mut self.wire.transactions;
        let repeat =
            transactions.repeat(self.wire.now.instant, response.status, near.path.clone(), octets, Owner::Answer(id));
        let Some(link) = self.calls.link(id) else { return transactions.stop(repeat) };
        link.stop_provisional(&mut self.wire);
        let is_initial = near.headers.tag(TO).is_none();
        let (sequences, client, needs_answer) = (exchange.sequences(), far.client, !near.has_offer);
        let state = InviteState::AwaitingAck { sequences, client, repeat, is_initial, needs_answer };
        link.invite = Some(Box::new(Invite { from, state }));
        self.refresh_session(id, far.response);
    }

    /// Acknowledges a 2xx to INVITE that nobody wants any more, and ends the dialog that it made (RFC 5407 3.1.2).
    ///
    /// It has crossed a CANCEL, or it is a second fork's. Any other stray response needs nothing.
    pub(crate) fn refuse_stray_answer(&mut self, far: Far<'_>, made_dialog: bool) {
        let is_answer = |(_, method): &(u32, Method)| *method == Method::INVITE && far.response.status.is_success();
        let Some((sequence, _)) = far.response.headers.cseq().filter(is_answer) else { return };
        let mut leg = Leg::new(Dialog::as_client(far.response), self.paths.share(far.path));
        if !made_dialog {
            return self.refuse_stray_reanswer(leg, far, sequence);
        }
        self.wire.acknowledge(&leg, far.client, leg.dialog.ack(sequence));
        leg.dialog.skip_past(sequence.saturating_add(PAST_ANY_EARLY_REQUEST));
        let bye = leg.dialog.request(Method::BYE);
        self.wire.request(&leg, bye, Owner::Parting);
    }

    /// Ends a set-up that the caller no longer wants.
    pub(crate) fn give_up_setup(&mut self, key: ExchangeKey, call: CallKey) {
        self.report_cancelled(key);
        let Some(mut exchange) = self.close_exchange(key) else { return };
        exchange.near.answer(&mut self.wire, Status::REQUEST_TERMINATED);
        exchange.cancel(&mut self.wire);
        self.setup_failed(call);
    }

    /// Ends a set-up one of whose responses cannot cross.
    pub(crate) fn abort_setup(&mut self, key: ExchangeKey, call: CallKey, refusal: &Refusal) {
        let Some(mut exchange) = self.close_exchange(key) else { return };
        exchange.near.replace(&mut self.wire, refusal);
        exchange.cancel(&mut self.wire);
        self.setup_failed(call);
    }

    /// The link of the fork that sent this response. A new fork gets one, with a tag of its own towards the caller.
    fn fork(&mut self, key: ExchangeKey, call: CallKey, far: Far<'_>, limit: usize) -> Option<LinkId> {
        let (links, near) = (&self.calls.get(call)?.links, &self.exchanges.get(key)?.near);
        let fork_tag = far.response.headers.tag(TO);
        if let Some(link) = links.iter().find(|link| link.callee.dialog.remote_tag() == fork_tag) {
            return Some(LinkId { call, tag: link.tag });
        }
        if links.len() >= limit {
            return None;
        }
        let tag = if links.is_empty() { near.tag } else { self.wire.ids.tag() };
        let caller = Leg::new(Dialog::as_server(&near.headers, &tag.to_string()), self.paths.share(&near.path));
        let mut link = Link::new(
            tag,
            caller,
            Leg::new(Dialog::as_client(far.response), self.paths.share(far.path)),
            DialogState::Early,
        );
        link.invite = Some(Box::new(Invite { from: End::Caller, state: InviteState::AwaitingAnswer(key) }));
        link.media = self.media_before(key, None);
        self.calls.add_link(call, link)
    }
}
