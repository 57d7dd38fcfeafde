//! Reliable provisional responses (RFC 3262). PRACK goes from end to end, since it may carry an offer or an answer.

use mcptt_border::Refusal;
use mcptt_sip::header::{RACK, REQUIRE, RSEQ};
use mcptt_sip::{Method, Request, Response};

use crate::call::{Invite, InviteState, Link, Reliable};
use crate::owner::{End, ExchangeKey, LinkId, Owner};
use crate::shard::Shard;
use crate::wire::Wire;

impl Shard {
    /// Whether a provisional response is to be passed on: an unreliable one, or the next reliable one (4).
    pub(crate) fn is_next_provisional(&mut self, id: LinkId, response: &Response) -> bool {
        let Some(rseq) = rseq(response) else { return true };
        let Some(link) = self.calls.link(id) else { return false };
        let sequence = response.headers.cseq().map(|(sequence, _)| sequence);
        let inviter = link.invite.as_ref().map(|invite| invite.from);
        let last = link.reliable.as_ref().filter(|last| Some(last.invite.sent) == sequence && Some(last.to) == inviter);
        last.is_none_or(|last| last.repeat.is_none() && last.rseq.checked_add(1) == Some(rseq))
    }

    /// Sends a provisional response to the end `to`, and repeats it if the one that it stands for is reliable.
    pub(crate) fn relay_provisional(
        &mut self,
        key: ExchangeKey,
        id: LinkId,
        to: End,
        far: &Response,
        mut response: Response,
    ) {
        let (Some(exchange), Some(link)) = (self.exchanges.get(key), self.calls.link(id)) else { return };
        let rseq = rseq(far);
        if let Some(rseq) = rseq {
            response.headers.push(RSEQ, rseq.to_string());
        }
        if let Some((octets, rseq)) = exchange.near.respond(&mut self.wire, &response).zip(rseq) {
            let (now, path) = (self.wire.now.instant, exchange.near.path.clone());
            let repeat =
                Some(self.wire.transactions.repeat(now, response.status, path, octets, Owner::Provisional(id)));
            link.stop_provisional(&mut self.wire);
            link.reliable = Some(Box::new(Reliable { to, rseq, invite: exchange.sequences(), repeat }));
        }
    }

    /// The RAck for the far leg, in that leg's own numbers.
    pub(crate) fn far_rack(&mut self, id: LinkId, from: End, prack: &Request) -> Result<String, Refusal> {
        let reliable = self.calls.link(id).and_then(|link| link.reliable.as_deref()).ok_or(Refusal::NoDialog)?;
        let mut words = prack.headers.get(RACK).unwrap_or("").split_ascii_whitespace();
        let mut number = || words.next().and_then(|word| word.parse::<u32>().ok());
        let fits = reliable.to == from && (number(), number()) == (Some(reliable.rseq), Some(reliable.invite.received));
        let fits = fits && words.next() == Some(Method::INVITE.as_str());
        fits.then(|| format!("{} {} INVITE", reliable.rseq, reliable.invite.sent)).ok_or(Refusal::NoDialog)
    }

    /// The INVITE is refused when its provisional response is never acknowledged (3).
    pub(crate) fn prack_timed_out(&mut self, id: LinkId) {
        let Some(link) = self.calls.link(id) else { return };
        link.stop_provisional(&mut self.wire);
        if let Some(&Invite { state: InviteState::AwaitingAnswer(key), .. }) = link.invite.as_deref() {
            self.fail_exchange(key, &Refusal::NoPrack);
        }
    }
}

impl Link {
    /// Stops repeating the reliable provisional response. A late PRACK is still served.
    pub(crate) fn stop_provisional(&mut self, wire: &mut Wire) {
        if let Some(repeat) = self.reliable.as_mut().and_then(|reliable| reliable.repeat.take()) {
            wire.transactions.stop(repeat);
        }
    }
}

fn rseq(response: &Response) -> Option<u32> {
    response.headers.number(RSEQ).filter(|_| response.headers.lists(REQUIRE, "100rel"))
}
