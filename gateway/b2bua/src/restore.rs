//! Taking up the calls of an earlier process or of another node, and letting go of those that another has taken.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mcptt_border::{Place, Refusal};
use mcptt_config::{Endpoint, Origin, Path};
use mcptt_sip::header::{FROM, TO};
use mcptt_sip::transaction::{ClientId, Received};
use mcptt_sip::{Dialog, Limits, Message, Method, Request, Response};
use smallvec::smallvec;

use crate::call::{Call, DialogState, Leg, Link, Usage};
use crate::changes::{Saving, Stored};
use crate::exchange::Near;
use crate::failover::Far;
use crate::ids::{Tag, is_of_far_leg};
use crate::input::{Incoming, Now};
use crate::output::{Output, RecordId};
use crate::owner::{ExchangeKey, LinkId, Owner};
use crate::saved::{Established, Saved, SavedCall, Setup};
use crate::shard::Shard;

/// The last process may have sent requests that it did not live to save. CSeq skips this many, and one more for each
/// second since the saving, in case the store was away (RFC 3261 12.2.2).
const UNSAVED_REQUESTS: u32 = 1000;

impl Shard {
    pub fn restore(&mut self, now: Now, SavedCall { id, saved }: SavedCall) {
        self.wire.now = now;
        let is_kept = match saved {
            _ if self.calls.changes.has_ended(RecordId(id)) => false,
            Saved::Established(call) => self.restore_established(*call).is_some(),
            Saved::Setup(setup) => {
                self.end_interrupted(setup);
                false
            }
        };
        if !is_kept {
            self.wire.outputs.push(Output::Forget(RecordId(id)));
        }
    }

    /// Drops a call that another node now has, without a word to its ends.
    pub fn lose(&mut self, now: Now, id: RecordId) {
        self.wire.now = now;
        let Some(key) = self.calls.with_tag(Tag(id.0)).or_else(|| self.calls.with_tag(Tag(!id.0))) else { return };
        let Some(call) = self.calls.get_mut(key) else { return };
        tracing::info!(call = %call.trace, "another node has taken it over");
        call.saving.stored.take_if(|stored| stored.id(call.tag) == id);
        match call.setup {
            Some(setup) => self.fail_exchange(setup, &Refusal::Interrupted),
            None => self.setup_failed(key),
        }
    }

    /// The tag by which the store may know the dialog of a message, if this shard does not.
    pub fn unknown_dialog(&self, incoming: &Incoming) -> Option<u64> {
        let tag = match incoming.message.as_ref().ok()? {
            Message::Request(request) if !matches!(request.method, Method::CANCEL | Method::ACK) => {
                request.headers.tag(TO)
            }
            Message::Response(response)
                if is_answer(response) && self.wire.transactions.path_of(response).is_none() =>
            {
                response.headers.tag(FROM)
            }
            _ => None,
        };
        Tag::parse(tag?).filter(|tag| self.calls.with_tag(*tag).is_none()).map(|tag| tag.0)
    }

    /// Takes a response that no transaction awaits. A 2xx to an earlier process's INVITE must be acknowledged, and if
    /// its call was never saved, ended.
    pub(crate) fn receive_orphan(&mut self, origin: &Origin, path: Path, mut response: Response) {
        let Some(tag) = response.headers.tag(FROM).filter(|_| is_answer(&response)) else { return };
        let sequence = response.headers.cseq().map_or(0, |(sequence, _)| sequence);
        if let Some((key, end)) = self.calls.find(origin, tag) {
            let leg = self.calls.get(key).and_then(Call::established).map(|link| link.leg(end));
            if let Some(leg) = leg.filter(|leg| leg.dialog.remote_tag() == response.headers.tag(TO)) {
                self.wire.acknowledge(leg, ClientId::default(), leg.dialog.ack(sequence));
            }
        } else if sequence == 1
            && is_of_far_leg(response.headers.call_id())
            && self.lingering.has_room(self.wire.now.instant)
        {
            self.wire.leave_route(&mut response.headers, &path);
            self.refuse_stray_answer(Far { response: &response, client: ClientId::default(), path: &path }, true);
        }
    }

    fn restore_established(&mut self, saved: Established<'_>) -> Option<()> {
        let Established {
            trace,
            terms,
            usage,
            focus,
            rule,
            tags: [link_tag, tag],
            legs,
            watch,
            due,
            started,
            saved,
            media,
        } = saved;
        // A copy that is already here is the newer.
        if self.calls.with_tag(tag).is_some() {
            return Some(());
        }
        let Some(partner) = self.config.partner(&terms.partner) else {
            tracing::warn!(call = %trace, partner = %terms.partner, "a saved call's partner has been removed");
            return None;
        };
        let place = match *usage {
            Usage::Call => Some(Place::Call { _permit: partner.load.restore_call() }),
            Usage::Subscription(_) => {
                partner.tallies.subscriptions.take(1, usize::MAX).map(|_share| Place::Subscription { _share })
            }
        };
        let now = self.wire.now.date.as_millisecond();
        let skipped = UNSAVED_REQUESTS.saturating_add(u32::try_from(now.saturating_sub(saved) / 1000).unwrap_or(0));
        let [caller, callee] = legs.map(|leg| {
            let Leg { mut dialog, path, .. } = leg.into_owned();
            skip(&mut dialog, skipped);
            self.wire.outputs.leg(trace, dialog.call_id());
            let path = self.own_way(Arc::unwrap_or_clone(path));
            Leg::new(dialog, self.paths.share(&path))
        });
        let link = Link::new(link_tag, caller, callee, DialogState::Confirmed);
        let saving = Saving { is_changed: false, stored: Some(Stored::Established) };
        let started = Timestamp::from_millisecond(started).unwrap_or_default();
        let (usage, links) = (usage.into_owned(), smallvec![link]);
        let call = Call { trace, terms, usage, tag, setup: None, links, focus, started, rule, saving, _place: place };
        let id = LinkId { call: self.calls.insert(call), tag: link_tag };

        // A refresh may have failed while nobody was here. The times are spread, so that not all fall due at once.
        let grace = self.config.timeouts.sip.timeout().mul_f64(1.0 + (tag.0 % 1024) as f64 / 1024.0);
        let left = Duration::from_millis(due.saturating_sub(now).clamp(0, i64::from(u32::MAX) * 1000).unsigned_abs());
        self.watch(id, watch, left.max(grace));
        self.restore_media(id, media);
        // The rules may have changed meanwhile.
        self.review.add(id.call);
        Some(())
    }

    /// Refuses the caller and cancels the callee. An answer that crosses the CANCEL is ended as a stray.
    fn end_interrupted(&mut self, Setup { trace, tag, received: (path, head), sent, .. }: Setup) {
        let now = self.wire.now.instant;
        for (path, outline) in sent.into_iter().filter_map(|(path, octets)| Some((path, request(octets)?))) {
            let path = self.own_way(path);
            let client = self.wire.transactions.resume(now, &outline, path, Owner::Initial(ExchangeKey::default()));
            self.wire.transactions.cancel(now, client);
        }
        let (path, Some(head)) = (self.own_way(path), request(head)) else { return };
        if let Received::New(id) = self.wire.transactions.receive_request(now, &head, path.clone(), path.side.as_str())
        {
            let near = Near { trace, tag, ..Near::new(id, &head, path, &mut self.wire) };
            self.turn_away(&near, &Refusal::Interrupted);
        }
    }

    /// The way to the same peer from this node's own socket.
    fn own_way(&self, saved: Path) -> Path {
        let listeners = self.config.listeners_towards(&saved.side);
        let is_own = listeners.listen.iter().any(|own| own.address == saved.local);
        let source = listeners.source_for(Endpoint { transport: saved.transport, address: saved.remote });
        Path { local: source.filter(|_| !is_own).map_or(saved.local, |own| own.address), ..saved }
    }
}

/// CSeq must stay below 2^31 (RFC 3261 8.1.1.5).
fn skip(dialog: &mut Dialog, requests: u32) {
    dialog.skip_past(dialog.local_sequence().saturating_add(requests).min(i32::MAX as u32 - (1 << 24)));
}

fn is_answer(response: &Response) -> bool {
    response.status.is_success() && response.headers.cseq().is_some_and(|(_, method)| method == Method::INVITE)
}

fn request(octets: Vec<u8>) -> Option<Request> {
    match Message::parse(octets.into(), &Limits::default()) {
        Ok(Message::Request(request)) => Some(request),
        _ => None,
    }
}
