//! Handing changed calls to the store, a batch at a time.

use std::borrow::Cow;
use std::time::Duration;

use mcptt_border::Refusal;
use mcptt_sip::Request;

use crate::call::{Call, Link};
use crate::changes::{Saving, Stored};
use crate::input::Now;
use crate::output::{Output, SavedRecord};
use crate::saved::{Established, Saved, Setup};
use crate::shard::Shard;

/// Calls that are saved between two messages.
const BATCH: usize = 1024;
impl Shard {
    /// Has every call saved again, as when the store has been away.
    pub fn mark_all_changed(&mut self) {
        self.mark_changed(|_| true);
    }

    /// Has the calls saved again whose relay has learnt something, such as a NAT's port.
    pub fn mark_media_changed(&mut self) {
        self.mark_changed(|call| call.established().is_some_and(|link| link.media.take_news()));
    }

    /// How many changes the store has not been handed.
    pub fn unsaved(&self) -> usize {
        self.calls.changes.changed.len() + self.calls.changes.removed.len()
    }

    /// Hands all changes to the store now.
    pub fn save_now(&mut self, now: Now) {
        self.wire.now = now;
        self.save(usize::MAX);
    }

    /// Ends the set-ups, which a next process could not finish, and saves the rest.
    pub fn prepare_to_stop(&mut self, now: Now) {
        (self.wire.now, self.is_stopping) = (now, true);
        let open: Vec<_> = self.exchanges.keys().filter(|key| self.exchanges[*key].is_initial()).collect();
        open.into_iter().for_each(|key| self.fail_exchange(key, &Refusal::Draining));
        self.mark_media_changed();
        self.save_now(now);
    }

    pub(crate) fn save_due(&mut self) {
        if self.calls.changes.deadline(self.wire.now.instant).is_some_and(|due| due <= self.wire.now.instant) {
            self.save(BATCH);
        }
    }

    fn mark_changed(&mut self, has_changed: impl Fn(&Call) -> bool) {
        let keys: Vec<_> = self.calls.iter().filter(|(_, call)| has_changed(call)).map(|(key, _)| key).collect();
        for key in keys {
            self.calls.get_mut(key);
        }
    }

    fn save(&mut self, most: usize) {
        let (changes, outputs) = (&mut self.calls.changes, &self.wire.outputs);
        changes.removed.drain(..).for_each(|id| outputs.push(Output::Forget(id)));
        // The latest first: after `mark_all_changed`, they are the ones that the store lacks.
        let batch = changes.changed.split_off(changes.changed.len().saturating_sub(most));
        changes.due = changes.are_waiting().then_some(self.wire.now.instant);
        for key in batch {
            let Some(call) = self.calls.get(key) else { continue };
            let (stored, record) = self.record_of(call).unzip();
            // In this order, so that a crash between the two leaves a record.
            record.into_iter().for_each(|record| outputs.push(Output::Save(record)));
            if let Some(old) = call.saving.stored.filter(|old| Some(*old) != stored) {
                outputs.push(Output::Forget(old.id(call.tag)));
            }
            self.calls.saving(key).into_iter().for_each(|saving| *saving = Saving { is_changed: false, stored });
        }
    }

    /// `None` for a call that is over.
    pub(crate) fn record_of(&self, call: &Call) -> Option<(Stored, SavedRecord)> {
        let (stored, aliases, saved) = match call.established() {
            Some(link) => (Stored::Established, [link.tag.0, call.tag.0], self.established(call, link)),
            None => (Stored::Setup, [!call.tag.0, !call.tag.0 ^ 1], self.setup(call)?),
        };
        Some((stored, SavedRecord { id: stored.id(call.tag), aliases, octets: saved.encode() }))
    }

    fn established<'a>(&self, call: &'a Call, link: &'a Link) -> Saved<'a> {
        let Now { instant, date } = self.wire.now;
        let left = link.timer.map_or(Duration::ZERO, |timer| timer.deadline().saturating_duration_since(instant));
        Saved::Established(Box::new(Established {
            trace: call.trace,
            terms: call.terms.clone(),
            usage: Cow::Borrowed(&call.usage),
            focus: call.focus,
            rule: call.rule.clone(),
            tags: [link.tag, call.tag],
            legs: [&link.caller, &link.callee].map(Cow::Borrowed),
            watch: link.watch,
            due: date.as_millisecond().saturating_add_unsigned(left.as_millis() as u64),
            started: call.started.as_millisecond(),
            saved: date.as_millisecond(),
            media: link.media.save(),
        }))
    }

    fn setup(&self, call: &Call) -> Option<Saved<'static>> {
        let exchange = self.exchanges.get(call.setup?)?;
        let near = &exchange.near;
        let mut received = Request::new(near.method, &*self.config.uri);
        received.headers = near.headers.clone();
        let sent = exchange.targets.clients().filter_map(|client| self.wire.transactions.outline(client));
        Some(Saved::Setup(Setup {
            call_id: near.headers.call_id().into(),
            trace: call.trace,
            tag: near.tag,
            received: (near.path.clone(), received.to_bytes().into()),
            sent: sent.map(|(path, outline)| (path.clone(), outline.to_bytes().into())).collect(),
        }))
    }
}
