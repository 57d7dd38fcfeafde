//! INVITE within a dialog, and glare (RFC 3261 14).

use mcptt_border::Refusal;
use mcptt_config::Origin;
use mcptt_sip::header::{FROM, TO};

use crate::call::{Invite, InviteState, Leg};
use crate::cause::Cause;
use crate::failover::Far;
use crate::owner::{End, ExchangeKey, LinkId};
use crate::shard::Shard;

impl Shard {
    /// Whether `from` may send an INVITE now (14.2).
    pub(crate) fn check_reinvite(&mut self, id: LinkId, from: End) -> Result<(), Refusal> {
        match self.calls.link(id).ok_or(Refusal::NoDialog)?.invite.as_deref() {
            None => Ok(()),
            Some(open) if open.from != from => Err(Refusal::Glare),
            // It has seen the 2xx, so its ACK is lost or late (RFC 5407 3.1.4). An upgrade must not wait for that.
            Some(Invite { state: InviteState::AwaitingAck { needs_answer: false, .. }, .. }) => {
                self.send_ack(id, None);
                Ok(())
            }
            Some(_) => Err(Refusal::TooEarly),
        }
    }

    pub(crate) fn reinvite_answered(&mut self, key: ExchangeKey, id: LinkId, from: End, far: Far<'_>) {
        let status = far.response.status;
        if status.is_provisional() {
            // One that cannot cross is left out. If it was reliable, its sender fails the INVITE.
            if self.is_next_provisional(id, far.response)
                && let Ok(cleared) = self.cross_response(key, Some(id), far.response)
                && let Some(exchange) = self.exchanges.get_mut(key)
            {
                exchange.media = cleared.media.or(exchange.media.take());
                let mut response = exchange.near.response(status, id.tag);
                cleared.content.load_response(&mut response);
                self.relay_provisional(key, id, from, far.response, response);
            }
            return;
        }
        if !status.is_success() {
            self.reinvite_failed(id);
            self.relay_final(key, Some(id), far);
            return self.check_dialog_lives(id, from.other(), far.response);
        }

        let crossed = self.cross_response(key, Some(id), far.response);
        let Some(mut exchange) = self.close_exchange(key) else { return };
        let Some(link) = self.calls.link(id) else { return };
        link.leg_mut(from.other()).dialog.refresh_target(&far.response.headers);
        match crossed {
            Ok(cleared) => {
                let mut response = exchange.near.response(status, id.tag);
                cleared.content.load_response(&mut response);
                self.relay_answer(&exchange, id, from, far, &response);
                exchange.media = cleared.media.or(exchange.media);
                self.take_step(id, exchange);
            }
            // The far end has changed the session, and the near one cannot be told.
            Err(refusal) => {
                let leg = link.leg(from.other());
                self.wire.acknowledge(leg, far.client, leg.dialog.ack(exchange.sequences().sent));
                link.invite = None;
                exchange.near.replace(&mut self.wire, &refusal);
                self.hang_up(id, Cause::BadAnswer, None);
            }
        }
    }

    /// The session goes on as before (14.1).
    pub(crate) fn reinvite_failed(&mut self, id: LinkId) {
        let Some(link) = self.calls.link(id) else { return };
        link.invite = None;
        link.stop_provisional(&mut self.wire);
        self.review.add(id.call);
    }

    /// Acknowledges a 2xx to a re-INVITE whose sender has been given a failure. If the call is still up, its ends
    /// now disagree about the session, and it is ended.
    pub(crate) fn refuse_stray_reanswer(&mut self, guessed: Leg, far: Far<'_>, sequence: u32) {
        let headers = &far.response.headers;
        let found = headers.tag(FROM).and_then(|tag| self.calls.find(&Origin::from(far.path.side.clone()), tag));
        let live = found.and_then(|(call, end)| {
            let link = self.calls.get(call)?.links.first()?;
            (link.leg(end).dialog.remote_tag() == headers.tag(TO))
                .then(|| (LinkId { call, tag: link.tag }, link.leg(end)))
        });
        let leg = live.map_or(&guessed, |(_, leg)| leg);
        self.wire.acknowledge(leg, far.client, leg.dialog.ack(sequence));
        if let Some((id, _)) = live {
            self.hang_up(id, Cause::BadAnswer, None);
        }
    }
}
