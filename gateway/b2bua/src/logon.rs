//! Requests by which clients log on. The node does the work, and the shard answers when that is done.

use mcptt_border::{LogOn, Refusal};
use mcptt_config::SideId;
use mcptt_sip::header::{CONTACT, EXPIRES, SIP_ETAG};
use mcptt_sip::{Method, Request, Status};

use crate::exchange::Near;
use crate::input::Now;
use crate::shard::Shard;
use crate::ticket::Ticket;

impl Shard {
    pub(crate) fn is_logon(&self, near: &Near, request: &Request) -> bool {
        near.path.side == SideId::Local && LogOn::is_in(request, &self.config) && self.logons.is_some()
    }

    pub(crate) fn receive_logon(&mut self, near: Near, request: &Request) {
        match (LogOn::read(request, &self.config.limits.sip), &mut self.logons) {
            (Ok(logon), Some(logons)) => {
                let seconds = logon.seconds.or_else(|| request.headers.number(EXPIRES));
                logons.push_back((Ticket { near, seconds }, logon));
            }
            (outcome, _) => self.turn_away(&near, &outcome.err().unwrap_or(Refusal::Method)),
        }
    }

    /// The next log-on to work on.
    pub fn poll_logon(&mut self) -> Option<(Ticket, LogOn)> {
        self.logons.as_mut()?.pop_front()
    }

    pub fn answer_logon(&mut self, now: Now, Ticket { near, seconds }: Ticket, outcome: Result<(), Refusal>) {
        self.wire.now = now;
        if let Err(refusal) = outcome {
            return self.turn_away(&near, &refusal);
        }
        let mut response = near.response(Status::OK, near.tag);
        response.headers.push(EXPIRES, seconds.unwrap_or(u32::MAX).to_string());
        match near.method {
            // RFC 3903 6
            Method::PUBLISH => response.headers.push(SIP_ETAG, near.tag.to_string()),
            // RFC 3261 10.3
            _ if seconds != Some(0) => response.headers.append_only(&near.headers, &[CONTACT]),
            _ => {}
        }
        near.respond(&mut self.wire, &response);
    }
}
