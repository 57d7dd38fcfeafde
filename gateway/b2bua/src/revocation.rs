//! Ending the calls that ran under a revoked certificate, emergencies too.
//!
//! An authority also revokes a certificate that has merely been replaced. So a call stays if its peer, reached anew
//! under a valid certificate, knows the dialog. Whoever has only the revoked one cannot be reached.

use std::net::IpAddr;

use jiff::Timestamp;
use mcptt_border::Refusal;
use mcptt_config::SideId;
use mcptt_sip::header::MAX_FORWARDS;
use mcptt_sip::{Method, Status};

use crate::cause::Cause;
use crate::failover::Far;
use crate::input::Now;
use crate::owner::{End, LinkId, Owner, Reach};
use crate::shard::Shard;

/// The use of a certificate that has been revoked.
#[derive(Clone)]
pub struct Revocation {
    pub side: SideId,
    pub address: IpAddr,
    /// A call that began later ran under another certificate.
    pub until: Timestamp,
}

impl Shard {
    /// The certificate's connections must be out of use by now.
    pub fn take_revocation(&mut self, now: Now, Revocation { side, address, until }: &Revocation) {
        self.wire.now = now;
        let earlier = self.calls.iter().filter(|(_, call)| call.started <= *until);
        let of_side = earlier.filter_map(|(key, call)| {
            let end = End::BOTH.into_iter().find(|end| call.side(*end) == *side)?;
            let link = call.established();
            link.is_none_or(|link| link.leg(end).path.remote.ip() == *address)
                .then(|| (key, end, link.map(|link| link.tag)))
        });
        for (call, end, tag) in of_side.collect::<Vec<_>>() {
            match tag {
                Some(tag) => self.ask_to_vouch(LinkId { call, tag }, end, Reach::NextHop),
                None => self.end_call(call, Cause::Revoked, &Refusal::Identity("the peer's certificate is revoked")),
            }
        }
        self.take_events();
    }

    /// Takes the final response to our question, or the news that there will be none.
    pub(crate) fn vouch_answered(&mut self, id: LinkId, end: End, reach: Reach, far: Option<Far<'_>>) {
        match far.zip(self.calls.link(id)) {
            Some((far, link)) if far.response.status.is_success() => {
                link.leg_mut(end).path = self.paths.share(far.path)
            }
            // A proxy, which knows no dialogs.
            Some((far, _)) if far.response.status == Status::TOO_MANY_HOPS && reach == Reach::NextHop => {
                self.ask_to_vouch(id, end, Reach::FarEnd)
            }
            _ => self.hang_up(id, Cause::Revoked, None),
        }
    }

    fn ask_to_vouch(&mut self, id: LinkId, end: End, reach: Reach) {
        let Some(leg) = self.calls.link(id).map(|link| link.leg_mut(end)) else { return };
        if self.wire.paths_along(leg).is_empty() {
            return self.hang_up(id, Cause::Revoked, None);
        }
        let mut options = leg.dialog.request(Method::OPTIONS);
        if reach == Reach::NextHop {
            options.headers.set(MAX_FORWARDS, "0");
        }
        self.wire.request(leg, options, Owner::Vouch(id, end, reach));
    }
}
