//! Ending a call (RFC 3261 15).

use mcptt_sip::{Method, Request, Status};

use super::call::{End, Invite, InviteState, LinkId, Phase, Usage};
use super::exchange::Near;
use super::{Owner, Shard};
use crate::border::Cargo;

/// Why a call or subscription ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    /// This end has ended it.
    Bye(End),
    /// This end no longer knows the dialog.
    Forgotten(End),
    /// The subscription has ended, and both ends know.
    Terminated,
    /// The caller never acknowledged the answer.
    NoAck,
    /// An answer could not cross.
    BadAnswer,
    /// Its session timer or its granted time has run out.
    Expired,
    /// An end has answered no probe for a long time.
    Silent,
    /// Policy has taken its permission away.
    Withdrawn,
    /// The certificate that it ran under has been revoked.
    Revoked,
    /// An operator has ended it.
    Operator,
    /// It has been restored, but its media cannot be.
    NoMedia,
    /// It met a panic.
    Fault,
}

impl Cause {
    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Bye(End::Caller) => "caller",
            Self::Bye(End::Callee) => "callee",
            Self::Forgotten(_) => "forgotten",
            Self::Terminated => "terminated",
            Self::NoAck => "no-ack",
            Self::BadAnswer => "bad-answer",
            Self::Expired => "expired",
            Self::Silent => "silent",
            Self::Withdrawn => "withdrawn",
            Self::Revoked => "revoked",
            Self::Operator => "operator",
            Self::NoMedia => "no-media",
            Self::Fault => "fault",
        }
    }

    /// Whether this end must be told.
    fn concerns(self, end: End) -> bool {
        match self {
            Self::Bye(source) | Self::Forgotten(source) => source != end,
            Self::Terminated => false,
            _ => true,
        }
    }
}

impl Shard {
    /// A BYE always wins: it is answered at once, whatever else is open and whether or not its content can cross.
    pub(super) fn receive_bye(&mut self, near: &Near, id: LinkId, from: End, bye: &Request) {
        let cargo = self.cross_within(id, from, Method::BYE, bye).ok().map(|cleared| cleared.cargo);
        match self.calls.link(id).map(|link| &mut link.phase) {
            Some(Phase::Early) => self.end_early_dialog(id, from, cargo),
            Some(Phase::Confirmed) => self.hang_up(id, Cause::Bye(from), cargo),
            Some(Phase::AwaitingAckToEnd(held_back)) if from == End::Caller => *held_back = None,
            Some(Phase::AwaitingAckToEnd(_) | Phase::Abandoned) | None => {}
        }
        near.answer(&mut self.wire, Status::OK);
    }

    /// Ends a confirmed call or subscription, and tells each end that does not know yet.
    pub(super) fn hang_up(&mut self, id: LinkId, cause: Cause, cargo: Option<Cargo>) {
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
                Some(link) => link.phase = Phase::Abandoned,
                None => self.remove_link(id),
            };
        }

        self.acknowledge_far_end(id, None);
        let open = self.calls.link(id).and_then(|link| link.invite.as_deref());
        let awaits_ack = matches!(open, Some(Invite { state: InviteState::AwaitingAck { .. }, .. }));
        let caller_must_ack =
            matches!(open, Some(Invite { state: InviteState::AwaitingAck { is_first: true, .. }, .. }));
        let mut held_back = None;
        for end in ends {
            let cargo = cargo.clone().unwrap_or_default();
            match end {
                End::Caller if caller_must_ack => held_back = Some(Box::new(cargo)),
                _ => self.send_bye(id, end, cargo),
            }
        }
        match self.calls.link(id).filter(|_| awaits_ack) {
            Some(link) => {
                link.phase = Phase::AwaitingAckToEnd(held_back);
                self.timers.stop(&mut link.timer);
            }
            None => self.remove_link(id),
        }
    }

    pub(super) fn send_bye(&mut self, id: LinkId, to: End, cargo: Cargo) {
        let Some(leg) = self.calls.link(id).map(|link| link.leg_mut(to)) else { return };
        let mut bye = leg.dialog.request(Method::BYE);
        cargo.load_request(&mut bye);
        self.wire.request(leg, bye, Owner::Parting);
    }

    /// Takes the link out, and its call with it if that has nothing else.
    pub(super) fn remove_link(&mut self, id: LinkId) {
        self.dismantle(id);
        if self.calls.get(id.call).is_some_and(|call| call.links.is_empty() && call.setup.is_none()) {
            self.calls.remove(id.call);
        }
    }

    /// Takes the link out and stops all that runs for it. An open re-INVITE gets 487 (15.1.2); other open requests
    /// still get their answers.
    pub(super) fn dismantle(&mut self, id: LinkId) {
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
    fn end_early_dialog(&mut self, id: LinkId, from: End, cargo: Option<Cargo>) {
        let Some(link) = self.calls.link(id) else { return };
        link.phase = Phase::Abandoned;
        link.stop_provisional(&mut self.wire);
        match self.calls.get(id.call).filter(|call| call.links.iter().all(|link| link.is_over())).and_then(|c| c.setup)
        {
            Some(setup) => self.give_up_setup(setup, id.call),
            None if from == End::Caller => self.send_bye(id, End::Callee, cargo.unwrap_or_default()),
            None => {}
        }
    }
}
