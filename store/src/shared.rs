//! What the handles and the store's thread share.

use std::mem;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use crate::cluster::Contact;
use crate::queue::{Batch, Queue};
use crate::secrets::{Kind, Opened, Unreadable};
use crate::{Claim, Error, Event, Health, Lane, Record, RecordId, Secrets, Standing};

/// A write that has taken this long counts as a problem, although it may yet succeed: a disk has no time-out.
const SLOW_WRITE: Duration = Duration::from_millis(500);

/// Where records are kept.
pub(crate) trait Backend: Send {
    /// This node's records.
    fn load(&mut self) -> Result<Vec<Record>, Error>;
    /// Works until the phase is no longer `Running`.
    fn run(&mut self, deliver: &dyn Fn(Event));
}

pub(crate) type Claimant = Box<dyn FnOnce(Claim) + Send>;

#[derive(Default, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Unstarted,
    Running,
    /// The thread gives up its lease and ends.
    Leaving,
    Stopped,
}

#[derive(Default)]
pub(crate) struct State {
    pub(crate) phase: Phase,
    pub(crate) queue: Queue,
    pub(crate) claims: Vec<(u64, Claimant)>,
    pub(crate) calls: Vec<(String, usize)>,
    pub(crate) wants_all_saved: bool,
    pub(crate) problem: Option<Error>,
    pub(crate) is_name_shared: bool,
    /// In a cluster: this node's lane, if one is left for it.
    pub(crate) lane: Option<Option<Lane>>,
    /// The number of the last heartbeat that Redis answered.
    pub(crate) answered_beat: u64,
    writing_since: Option<Instant>,
    written: u64,
    damaged: u64,
}

pub(crate) struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    secrets: Mutex<Secrets>,
    born: Instant,
    /// When the lease ends, in milliseconds since `born`, or `ALONE`.
    held_until: AtomicU64,
    pub(crate) contact: OnceLock<Arc<Contact>>,
}

const ALONE: u64 = 0;

/// Nothing here is left half done by a panic elsewhere, so a poisoned lock is still good.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    pub(crate) fn new(secrets: Secrets) -> Shared {
        Shared {
            state: Mutex::default(),
            changed: Condvar::new(),
            secrets: Mutex::new(secrets),
            born: Instant::now(),
            held_until: AtomicU64::new(ALONE),
            contact: OnceLock::new(),
        }
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Changes the state, and wakes those who wait.
    pub(crate) fn announce<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state());
        self.changed.notify_all();
        result
    }

    /// Says whether `is_ready` came true within `patience`.
    pub(crate) fn wait(&self, patience: Duration, is_ready: impl Fn(&State) -> bool) -> bool {
        let waited = self.changed.wait_timeout_while(self.state(), patience, |state| !is_ready(state));
        is_ready(&waited.unwrap_or_else(PoisonError::into_inner).0)
    }

    pub(crate) fn secrets(&self) -> Secrets {
        lock(&self.secrets).clone()
    }

    pub(crate) fn set_secrets(&self, secrets: Secrets) {
        *lock(&self.secrets) = secrets;
    }

    pub(crate) fn standing(&self) -> Standing {
        match self.held_until.load(Ordering::Acquire) {
            ALONE => Standing::Alone,
            end if self.born.elapsed() < Duration::from_millis(end) => Standing::Held,
            _ => Standing::Unsure,
        }
    }

    /// `None` if the node stands alone.
    pub(crate) fn lease_left(&self) -> Option<Duration> {
        let end = self.held_until.load(Ordering::Acquire);
        (end != ALONE).then(|| Duration::from_millis(end).saturating_sub(self.born.elapsed()))
    }

    pub(crate) fn hold_for_ever(&self) {
        self.held_until.store(u64::MAX, Ordering::Release);
    }

    pub(crate) fn hold_until(&self, end: Instant) {
        let end = end.duration_since(self.born).as_millis() as u64;
        self.held_until.store(end.max(ALONE + 1), Ordering::Release);
    }

    pub(crate) fn stand_alone(&self) {
        self.held_until.store(ALONE, Ordering::Release);
    }

    pub(crate) fn health(&self) -> Health {
        let state = self.state();
        let is_slow = state.writing_since.is_some_and(|began| began.elapsed() > SLOW_WRITE);
        let problem = state.problem.clone().or_else(|| is_slow.then(|| Error::unavailable("a write is slow")));
        Health {
            is_saving: state.phase == Phase::Running && problem.is_none(),
            problem: problem.as_ref().map(Error::to_string),
            unsaved: state.queue.unsaved(),
            written: state.written,
            damaged: state.damaged,
            is_name_shared: state.is_name_shared,
        }
    }

    /// Writes one batch of up to `most` changes, and says whether it was the last.
    pub(crate) fn write<E>(&self, most: usize, write: impl FnOnce(&mut Batch) -> Result<(), E>) -> Result<bool, E> {
        let mut batch = self.state().queue.take(most);
        let count = batch.len() as u64;
        self.state().writing_since = Some(Instant::now());
        let result = write(&mut batch);
        self.state().writing_since = None;
        if let Err(error) = result {
            self.state().queue.put_back(batch);
            return Err(error);
        }
        let has_recovered = self.announce(|state| {
            state.queue.written(&batch);
            state.written += count;
            let has_recovered = batch.is_last() && state.problem.take().is_some();
            state.wants_all_saved |= has_recovered;
            has_recovered
        });
        if has_recovered {
            tracing::info!("state is being saved again");
        }
        Ok(batch.is_last())
    }

    pub(crate) fn fail(&self, error: Error) {
        if self.state().problem.replace(error.clone()).is_none() {
            tracing::error!(%error, "state is not being saved");
        }
    }

    /// Delivers `SaveAll` if it is due and can do some good.
    pub(crate) fn ask_for_all(&self, deliver: &dyn Fn(Event)) {
        let mut state = self.state();
        if state.problem.is_none() && mem::take(&mut state.wants_all_saved) {
            drop(state);
            deliver(Event::SaveAll);
            self.announce(|state| state.queue.has_dropped = false);
        }
    }

    pub(crate) fn count_damage(&self) {
        self.state().damaged += 1;
    }

    fn skip(&self, kind: Kind, id: u64, reason: &Unreadable) {
        self.count_damage();
        tracing::warn!(?kind, id, %reason, "a saved value was skipped");
    }

    pub(crate) fn open_record(&self, id: RecordId, value: &[u8]) -> Option<Record> {
        let opened = self.secrets().open_record(id, value);
        opened.inspect_err(|reason| self.skip(Kind::Record, id.0, reason)).ok().map(|opened| {
            self.state().wants_all_saved |= opened.is_stale;
            opened.content
        })
    }

    pub(crate) fn open_key(&self, id: u32, value: &[u8]) -> Option<Opened<Vec<u8>>> {
        let opened = self.secrets().open(Kind::Key, id.into(), value);
        opened.inspect_err(|reason| self.skip(Kind::Key, id.into(), reason)).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_hangs_shows_in_the_health_until_it_ends() {
        let shared = Shared::new(Secrets::new(&[1; 32], &[]));
        shared.state().phase = Phase::Running;
        let hang = |_: &mut Batch| {
            std::thread::sleep(SLOW_WRITE + Duration::from_millis(1));
            Err(shared.health())
        };
        let meanwhile = shared.write(1, hang).unwrap_err();
        assert!(!meanwhile.is_saving && meanwhile.problem.unwrap().contains("slow"));
        assert!(shared.health().is_saving);
    }
}
