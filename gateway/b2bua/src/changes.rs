//! Which calls the store has not been told of.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::ids::Tag;
use crate::output::RecordId;
use crate::owner::CallKey;

/// The calls that the store has not been told of.
#[derive(Default)]
pub(crate) struct Changes {
    /// Without a store nothing is noted.
    pub(crate) are_kept: bool,
    pub(crate) changed: Vec<CallKey>,
    pub(crate) removed: Vec<RecordId>,
    /// The latest to be removed. A claim that was under way, or came before the store knew, may still find these.
    ended: VecDeque<RecordId>,
    pub(crate) due: Option<Instant>,
}

/// How one call stands with the store.
#[derive(Clone, Copy, Default)]
pub(crate) struct Saving {
    pub(crate) is_changed: bool,
    pub(crate) stored: Option<Stored>,
}

/// Which record a call has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stored {
    Setup,
    Established,
}

/// A call changes several times as it is set up, and is saved once. With the store's own delay this is within 250 ms.
const DELAY: Duration = Duration::from_millis(40);
const MOST_ENDED: usize = 4096;

impl Stored {
    /// A set-up's record has a name that is no tag of the call, so that no request can take it from a living node.
    pub(crate) fn id(self, tag: Tag) -> RecordId {
        RecordId(if self == Self::Setup { !tag.0 } else { tag.0 })
    }
}

impl Changes {
    pub(crate) fn changed(&mut self, key: CallKey, saving: &mut Saving) {
        if self.are_kept && !std::mem::replace(&mut saving.is_changed, true) {
            self.changed.push(key);
        }
    }

    pub(crate) fn removed(&mut self, saving: Saving, tag: Tag) {
        let Some(id) = saving.stored.filter(|_| self.are_kept).map(|stored| stored.id(tag)) else { return };
        self.removed.push(id);
        self.ended.truncate(MOST_ENDED - 1);
        self.ended.push_front(id);
    }

    pub(crate) fn has_ended(&self, id: RecordId) -> bool {
        self.ended.contains(&id)
    }

    pub(crate) fn deadline(&self, now: Instant) -> Option<Instant> {
        self.due.or(self.are_waiting().then_some(now))
    }

    /// Starts the delay, if there is something to save.
    pub(crate) fn schedule(&mut self, now: Instant) {
        if self.due.is_none() && self.are_waiting() {
            self.due = Some(now + DELAY);
        }
    }

    pub(crate) fn are_waiting(&self) -> bool {
        !self.changed.is_empty() || !self.removed.is_empty()
    }
}
