//! The ACK for a 2xx (RFC 3261 13.2.2.4, 13.3.1.4).

use mcptt_border::EndToEnd;
use mcptt_config::Origin;
use mcptt_sip::header::TO;
use mcptt_sip::{Method, Request};

use crate::call::{DialogState, Invite, InviteState};
use crate::cause::Cause;
use crate::owner::{End, LinkId};
use crate::shard::Shard;

impl Shard {
    pub(crate) fn receive_ack(&mut self, origin: &Origin, ack: &Request) {
        let Some((call, from)) = ack.headers.tag(TO).and_then(|tag| self.calls.find(origin, tag)) else { return };
        let Some(id) = self.calls.link_owning(call, from, ack) else { return };
        let Some(link) = self.calls.link(id) else { return };
        let needs_answer = match link.invite.as_deref() {
            Some(Invite { from: inviter, state: InviteState::AwaitingAck { sequences, needs_answer, .. } })
                if *inviter == from && sequences.received == ack.sequence() =>
            {
                *needs_answer
            }
            _ => return,
        };
        if link.is_over() {
            return self.stop_awaiting_ack(id);
        }
        let (content, media) =
            self.cross_within(id, from, Method::ACK, ack).ok().map(|ack| (ack.content, ack.media)).unzip();
        if needs_answer {
            self.settle_media(id, media.flatten());
        }
        let lacks_answer = needs_answer && content.is_none();
        self.send_ack(id, content);
        if lacks_answer {
            self.hang_up(id, Cause::BadAnswer, None);
        }
    }

    /// Acknowledges the far end's 2xx, and stops repeating ours.
    pub(crate) fn send_ack(&mut self, id: LinkId, content: Option<EndToEnd>) {
        self.acknowledge_far_end(id, content);
        let open = self.calls.link(id).and_then(|link| link.invite.take());
        if let Some(InviteState::AwaitingAck { repeat, .. }) = open.map(|invite| invite.state) {
            self.wire.transactions.stop(repeat);
        }
    }

    pub(crate) fn acknowledge_far_end(&mut self, id: LinkId, content: Option<EndToEnd>) {
        let Some(link) = self.calls.link(id) else { return };
        if let Some(Invite { from, state: InviteState::AwaitingAck { sequences, client, .. } }) = link.invite.as_deref()
        {
            let leg = link.leg(from.other());
            let mut ack = leg.dialog.ack(sequences.sent);
            content.unwrap_or_default().load_request(&mut ack);
            self.wire.acknowledge(leg, *client, ack);
        }
    }

    /// Ends a call that was only waiting for the caller's ACK, or whose ACK never came.
    pub(crate) fn stop_awaiting_ack(&mut self, id: LinkId) {
        let Some(link) = self.calls.link(id) else { return };
        match std::mem::replace(&mut link.state, DialogState::Confirmed) {
            DialogState::AwaitingAckToEnd(held_back) => {
                if let Some(content) = held_back {
                    self.send_bye(id, End::Caller, *content);
                }
                self.remove_link(id);
            }
            _ => {
                self.send_ack(id, None);
                self.hang_up(id, Cause::NoAck, None);
            }
        }
    }
}
