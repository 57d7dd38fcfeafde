//! Clearing dead calls. Push-to-talk is silent for hours, so signalling alone decides when a call is over.
//!
//! The ends negotiate their session timer (RFC 4028) through the gateway, which only watches it. A call without one
//! is probed with OPTIONS on both legs.

use std::time::Duration;

use mcptt_sip::header::SESSION_EXPIRES;
use mcptt_sip::{Method, Response, Status};

use crate::call::Watch;
use crate::cause::Cause;
use crate::owner::{End, LinkId, Owner};
use crate::shard::Shard;

/// One outage must not end a call that may last a whole incident.
const PROBES_MISSED: u8 = 3;

impl Shard {
    /// Takes a 2xx to INVITE or UPDATE. Either refreshes, whoever sent it and whoever was named as refresher.
    pub(crate) fn refresh_session(&mut self, id: LinkId, response: &Response) {
        if self.calls.link(id).is_some_and(|link| link.is_confirmed()) {
            match response.headers.number(SESSION_EXPIRES).filter(|seconds| *seconds > 0) {
                Some(seconds) => self.watch(id, Watch::Expiry, Duration::from_secs(seconds.into())),
                None => self.watch(id, Watch::Probe, self.config.timeouts.call_probe),
            }
        }
    }

    pub(crate) fn watch(&mut self, id: LinkId, watch: Watch, after: Duration) {
        if let Some(link) = self.calls.link(id) {
            link.watch = watch;
            self.timers.restart(&mut link.timer, self.wire.now.instant + after, id);
        }
    }

    pub(crate) fn link_timer(&mut self, id: LinkId) {
        let Some(link) = self.calls.link(id) else { return };
        if link.watch == Watch::Expiry {
            return self.hang_up(id, Cause::Expired, None);
        }
        for end in End::BOTH {
            let options = link.leg_mut(end).dialog.request(Method::OPTIONS);
            self.wire.request(link.leg(end), options, Owner::Probe(id, end));
        }
        self.watch(id, Watch::Probe, self.config.timeouts.call_probe);
    }

    /// Any answer but 481 or a time-out shows that the dialog is known (RFC 3261 12.2.1.2), also 405 and 501.
    pub(crate) fn probe_answered(&mut self, id: LinkId, end: End, status: Option<Status>) {
        let Some(leg) = self.calls.link(id).map(|link| link.leg_mut(end)) else { return };
        let is_missed = matches!(status, None | Some(Status::REQUEST_TIMEOUT | Status::SERVER_TIMEOUT));
        leg.missed = if is_missed { leg.missed.saturating_add(1) } else { 0 };
        if status == Some(Status::DOES_NOT_EXIST) {
            self.hang_up(id, Cause::Forgotten(end), None);
        } else if leg.missed >= PROBES_MISSED {
            self.hang_up(id, Cause::Silent, None);
        }
    }
}
