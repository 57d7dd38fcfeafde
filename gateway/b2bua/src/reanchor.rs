//! Telling both ends of a restored call that its media has moved to other ports, by a re-INVITE of the gateway's own.

use std::time::Duration;

use mcptt_border::{Inbound, Media, Occasion, Record, SavedMedia};
use mcptt_config::Face;
use mcptt_policy::Direction;
use mcptt_sip::header::{CONTACT, CONTENT_TYPE};
use mcptt_sip::{Method, Request, Status, sdp};

use crate::call::{Invite, InviteState};
use crate::cause::Cause;
use crate::failover::Far;
use crate::owner::{End, LinkId, Owner};
use crate::shard::Shard;

/// As after glare (RFC 3261 14.1).
const RETRY: Duration = Duration::from_millis(2100);
const TRIES: u8 = 5;
const FEATURES: &str = r#";+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt""#;

impl Shard {
    pub(crate) fn restore_media(&mut self, id: LinkId, saved: SavedMedia) {
        let Some(media) = Media::restore(saved, self.relay.as_deref()) else {
            return self.hang_up(id, Cause::NoMedia, None);
        };
        let has_moved = media.stale_face().is_some();
        self.settle_media(id, Some(media));
        if let Some(call) = self.calls.get(id.call).filter(|_| has_moved) {
            // By a timer even if it is due now: the request that brought the call here goes first.
            let turn = self.pace.turn(self.wire.now.instant, call.terms.session.priority());
            self.reanchorings.restart(&mut None, turn, (id, 0));
        }
    }

    /// Offers the new ports to the next end that does not know them. `tries` have failed.
    pub(crate) fn reanchor(&mut self, id: LinkId, tries: u8) {
        let Some((call, link)) = self.calls.get(id.call).zip(self.calls.peek(id).filter(|link| link.is_confirmed()))
        else {
            return;
        };
        let Some(face) = link.media.stale_face() else { return };
        if link.invite.is_some() {
            return self.reanchorings.restart(&mut None, self.wire.now.instant + RETRY, (id, tries));
        }
        let to = if call.terms.direction == face.sends() { End::Caller } else { End::Callee };

        // It crosses the border as if the other end had sent it, and so is anchored, hidden and guarded like any offer.
        let mut offer = Request::new(Method::INVITE, "");
        let focus = if call.focus == Some(to.other()) { ";isfocus" } else { "" };
        offer.headers.push(CONTACT, format!("<{}>{FEATURES}{focus}", link.leg(to.other()).dialog.target()));
        offer.headers.push(CONTENT_TYPE, sdp::MEDIA_TYPE);
        let cleared = link
            .media
            .offer_for(face)
            .and_then(|body| self.cross_within(id, to.other(), Method::INVITE, &Request { body, ..offer }).ok());
        let Some((cleared, link)) = cleared.zip(self.calls.link(id)) else {
            return self.hang_up(id, Cause::NoMedia, None);
        };
        let mut invite = link.leg_mut(to).dialog.request(Method::INVITE);
        cleared.content.load_request(&mut invite);
        link.invite = Some(Box::new(Invite { from: to.other(), state: InviteState::Own { tries } }));
        self.wire.request(link.leg(to), invite, Owner::Reanchor(id, to));
    }

    /// Takes the final response to our own re-INVITE, or the news that there will be none.
    pub(crate) fn reanchor_answered(&mut self, id: LinkId, end: End, far: Option<Far<'_>>) {
        let is_own = |invite: &mut Box<Invite>| matches!(invite.state, InviteState::Own { .. });
        let open = self.calls.link(id).and_then(|link| link.invite.take_if(is_own)).map(|invite| invite.state);
        let Some(InviteState::Own { tries }) = open else {
            return far.into_iter().for_each(|far| self.refuse_stray_answer(far, false));
        };
        match far.map(|far| (far.response.status, far)) {
            Some((status, far)) if status.is_success() => self.reanchored(id, end, far),
            Some((Status::DOES_NOT_EXIST, _)) => self.hang_up(id, Cause::Forgotten(end), None),
            _ if tries + 1 < TRIES => {
                self.reanchorings.restart(&mut None, self.wire.now.instant + RETRY, (id, tries + 1))
            }
            // Its users can then call again, which is better than a call in which nobody is heard.
            _ => self.hang_up(id, Cause::NoMedia, None),
        }
    }

    fn reanchored(&mut self, id: LinkId, end: End, far: Far<'_>) {
        let Some(leg) = self.calls.link(id).map(|link| link.leg_mut(end)) else { return };
        leg.dialog.refresh_target(&far.response.headers);
        leg.path = self.paths.share(far.path);
        let sequence = far.response.headers.cseq().map_or(0, |(sequence, _)| sequence);
        self.wire.acknowledge(leg, far.client, leg.dialog.ack(sequence));

        let Some((call, link)) = self.calls.get(id.call).zip(self.calls.peek(id)) else { return };
        let direction = call.direction_from(end);
        let mut record = Record::new(call.trace, direction, Method::INVITE, Some(far.response.status));
        let occasion = Occasion::Subsequent { terms: &call.terms, direction, from_focus: false };
        // The answer goes no further than the relay, since the other end's ports stay as they are.
        let answered = self
            .cross(&mut record, Inbound::Response(far.response), occasion, &link.media)
            .ok()
            .and_then(|cleared| cleared.media);
        let media = answered.as_ref().unwrap_or(&link.media).told(if direction == Direction::Out {
            Face::Local
        } else {
            Face::Border
        });
        self.settle_media(id, Some(media));
        self.refresh_session(id, far.response);
        self.reanchor(id, 0);
    }
}
