//! Handing changed calls to the store, a batch at a time.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcptt_sip::Request;
use mcptt_store::{Record, RecordId};

use super::call::{Call, CallKey, Link};
use super::ids::Tag;
use super::saved::{Established, Saved, Setup};
use super::{Now, Shard};
use crate::refusal::Refusal;

/// The calls that the store has not been told of.
#[derive(Default)]
pub(super) struct Changes {
    /// Without a store nothing is noted.
    pub(super) are_kept: bool,
    changed: Vec<CallKey>,
    removed: Vec<RecordId>,
    /// The latest to be removed. A claim that was under way, or came before the store knew, may still find these.
    ended: VecDeque<RecordId>,
    due: Option<Instant>,
}

/// How one call stands with the store.
#[derive(Clone, Copy, Default)]
pub(super) struct Saving {
    is_changed: bool,
    pub(super) stored: Option<Stored>,
}

/// Which record a call has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    Setup,
    Established,
}

/// A call changes several times as it is set up, and is saved once. With the store's own delay this is within 250 ms.
const DELAY: Duration = Duration::from_millis(40);
/// Calls that are saved between two messages.
const BATCH: usize = 1024;
const MOST_ENDED: usize = 4096;

impl Stored {
    /// A set-up's record has a name that is no tag of the call, so that no request can take it from a living node.
    pub(super) fn id(self, tag: Tag) -> RecordId {
        RecordId(if self == Self::Setup { !tag.0 } else { tag.0 })
    }
}

impl Changes {
    pub(super) fn changed(&mut self, key: CallKey, saving: &mut Saving) {
        if self.are_kept && !std::mem::replace(&mut saving.is_changed, true) {
            self.changed.push(key);
        }
    }

    pub(super) fn removed(&mut self, call: &Call) {
        let Some(id) = call.saving.stored.map(|stored| stored.id(call.tag)) else { return };
        self.removed.push(id);
        self.ended.truncate(MOST_ENDED - 1);
        self.ended.push_front(id);
    }

    pub(super) fn has_ended(&self, id: RecordId) -> bool {
        self.ended.contains(&id)
    }

    pub(super) fn deadline(&self, now: Instant) -> Option<Instant> {
        self.due.or(self.are_waiting().then_some(now))
    }

    /// Starts the delay, if there is something to save.
    pub(super) fn schedule(&mut self, now: Instant) {
        if self.due.is_none() && self.are_waiting() {
            self.due = Some(now + DELAY);
        }
    }

    fn are_waiting(&self) -> bool {
        !self.changed.is_empty() || !self.removed.is_empty()
    }
}

impl Shard {
    /// Has every call saved again, as when the store has been away.
    pub(crate) fn mark_all_changed(&mut self) {
        self.mark_changed(|_| true);
    }

    /// Has the calls saved again whose relay has learnt something, such as a NAT's port.
    pub(crate) fn mark_media_changed(&mut self) {
        self.mark_changed(|call| call.established().is_some_and(|link| link.media.take_news()));
    }

    /// How many changes the store has not been handed.
    pub(crate) fn unsaved(&self) -> usize {
        self.calls.changes.changed.len() + self.calls.changes.removed.len()
    }

    /// Hands all changes to the store now.
    pub(crate) fn save_now(&mut self, now: Now) {
        self.wire.now = now;
        self.save(usize::MAX);
    }

    /// Ends the set-ups, which a next process could not finish, and saves the rest.
    pub(crate) fn prepare_to_stop(&mut self, now: Now) {
        (self.wire.now, self.is_stopping) = (now, true);
        let open: Vec<_> = self.exchanges.keys().filter(|key| self.exchanges[*key].is_first()).collect();
        open.into_iter().for_each(|key| self.fail_exchange(key, &Refusal::Draining));
        self.mark_media_changed();
        self.save_now(now);
    }

    pub(super) fn save_due(&mut self) {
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
        let Some(store) = &self.node.store else { return };
        let changes = &mut self.calls.changes;
        changes.removed.drain(..).for_each(|id| store.forget(id));
        // The latest first: after `mark_all_changed`, they are the ones that the store lacks.
        let batch = changes.changed.split_off(changes.changed.len().saturating_sub(most));
        changes.due = changes.are_waiting().then_some(self.wire.now.instant);
        for key in batch {
            let Some(call) = self.calls.get(key) else { continue };
            let (stored, record) = self.record_of(call).unzip();
            // In this order, so that a crash between the two leaves a record.
            record.into_iter().for_each(|record| store.save(record));
            if let Some(old) = call.saving.stored.filter(|old| Some(*old) != stored) {
                store.forget(old.id(call.tag));
            }
            self.calls.saving(key).into_iter().for_each(|saving| *saving = Saving { is_changed: false, stored });
        }
    }

    /// `None` for a call that is over.
    pub(super) fn record_of(&self, call: &Call) -> Option<(Stored, Record)> {
        let (stored, aliases, saved) = match call.established() {
            Some(link) => (Stored::Established, [link.tag.0, call.tag.0], self.established(call, link)),
            None => (Stored::Setup, [!call.tag.0, !call.tag.0 ^ 1], self.setup(call)?),
        };
        Some((stored, Record { id: stored.id(call.tag), aliases, octets: saved.encode() }))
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
        let sent = exchange.attempts.clients().filter_map(|client| self.wire.transactions.outline(client));
        Some(Saved::Setup(Setup {
            call_id: near.headers.call_id().into(),
            trace: call.trace,
            tag: near.tag,
            received: (near.path.clone(), received.to_bytes().into()),
            sent: sent.map(|(path, outline)| (path.clone(), outline.to_bytes().into())).collect(),
        }))
    }
}
