//! Ending a call (RFC 3261 15).

use mcptt_border::EndToEnd;
use mcptt_sip::{Method, Request, Status};

use crate::call::{DialogState, Invite, InviteState, Usage};
use crate::cause::Cause;
use crate::exchange::Near;
use crate::owner::{End, LinkId, Owner};
use crate::shard::Shard;

impl Shard {
    /// A BYE always wins: it is answered at once, whatever else is open and whether or not its content can cross.
    pub(crate) fn receive_bye(&mut self, near: &Near, id: LinkId, from: End, bye: &Request) {
        let content = self.cross_within(id, from, Method::BYE, bye).ok().map(|cleared| cleared.content);
        match self.calls.link(id).map(|link| &mut link.state) {
            Some(DialogState::Early) => self.end_early_dialog(id, from, content),
            Some(DialogState::Confirmed) => self.hang_up(id, Cause::Bye(from), content),
            Some(DialogState::AwaitingAckToEnd(held_back)) if from == End::Caller => *held_back = None,
            Some(DialogState::AwaitingAckToEnd(_) | DialogState::Abandoned) | None => {}
        }
        near.answer(&mut self.wire, Status::OK);
    }

    /// Ends a confirmed call or subscription, and tells each end that does not know yet.
    pub(crate) fn hang_up(&mut self, id: LinkId, cause: Cause, content: Option<EndToEnd>) {
        if !self.calls.link(id).is_some_and(|link| link.is_confirmed()) {
            return;
        }
        let Some(call) = self.calls.get(id.call) else { return };
        self.report_end(call, cause);
        let ends = End::BOTH.into_iter().filter(|end| cause.concerns(*end));
        if call.usage != Usage::Call {
            let awaits_answer = call.setup.is_some();
            ends.for_each(|end| self.end_subscription(id, end, cause));
            return match self.calls.link(id).filter(|_| awaits_answer) {
                // The 2xx that is still to come must not bring it back.
                Some(link) => link.state = DialogState::Abandoned,
                None => self.remove_link(id),
            };
        }

        self.acknowledge_far_end(id, None);
        let open = self.calls.link(id).and_then(|link| link.invite.as_deref());
        let awaits_ack = matches!(open, Some(Invite { state: InviteState::AwaitingAck { .. }, .. }));
        let caller_must_ack =
            matches!(open, Some(Invite { state: InviteState::AwaitingAck { is_initial: true, .. }, .. }));
        let mut held_back = None;
        for end in ends {
            let content = content.clone().unwrap_or_default();
            match end {
                End::Caller if caller_must_ack => held_back = Some(Box::new(content)),
                _ => self.send_bye(id, end, content),
            }
        }
        match self.calls.link(id).filter(|_| awaits_ack) {
            Some(link) => {
                link.state = DialogState::AwaitingAckToEnd(held_back);
                self.timers.stop(&mut link.timer);
            }
            None => self.remove_link(id),
        }
    }

    pub(crate) fn send_bye(&mut self, id: LinkId, to: End, content: EndToEnd) {
        let Some(leg) = self.calls.link(id).map(|link| link.leg_mut(to)) else { return };
        let mut bye = leg.dialog.request(Method::BYE);
        content.load_request(&mut bye);
        self.wire.request(leg, bye, Owner::Parting);
    }

    /// Takes the link out, and its call with it if that has nothing else.
    pub(crate) fn remove_link(&mut self, id: LinkId) {
        self.dismantle(id);
        if self.calls.get(id.call).is_some_and(|call| call.links.is_empty() && call.setup.is_none()) {
            self.calls.remove(id.call);
        }
    }

    /// Takes the link out and stops all that runs for it. An open re-INVITE gets 487 (15.1.2); other open requests
    /// still get their answers.
    pub(crate) fn dismantle(&mut self, id: LinkId) {
        let Some(mut link) = self.calls.take_link(id) else { return };
        self.timers.stop(&mut link.timer);
        link.stop_provisional(&mut self.wire);
        match link.invite.as_ref().map(|invite| &invite.state) {
            Some(InviteState::AwaitingAck { repeat, .. }) => self.wire.transactions.stop(*repeat),
            Some(InviteState::AwaitingAnswer(key)) if link.is_confirmed() => {
                if let Some(exchange) = self.close_exchange(*key) {
                    exchange.near.answer(&mut self.wire, Status::REQUEST_TERMINATED);
                }
            }
            _ => {}
        }
    }

    /// Ends one fork. When no other is left, that ends the set-up.
    fn end_early_dialog(&mut self, id: LinkId, from: End, content: Option<EndToEnd>) {
        let Some(link) = self.calls.link(id) else { return };
        link.state = DialogState::Abandoned;
        link.stop_provisional(&mut self.wire);
        match self.calls.get(id.call).filter(|call| call.links.iter().all(|link| link.is_over())).and_then(|c| c.setup)
        {
            Some(setup) => self.give_up_setup(setup, id.call),
            None if from == End::Caller => self.send_bye(id, End::Callee, content.unwrap_or_default()),
            None => {}
        }
    }
}
