//! A node's thread, which writes, adopts and claims records in steps that are short enough to keep the heartbeat.

use std::cell::RefCell;
use std::mem;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::contact::Silent;
use super::heartbeat::Heartbeat;
use super::link::{Failure, Session};
use super::vault::Counters;
use crate::queue::{Batch, Generation};
use crate::shared::{Backend, Phase, Shared};
use crate::{Claim, Error, Event, Record, RecordId, Standing};

const BEAT_INTERVAL: Duration = Duration::from_millis(75);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
const BATCH_INTERVAL: Duration = Duration::from_millis(25);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
const BATCH_SIZE: usize = 500;
/// An attempt that takes longer than its time-outs allow was interrupted by a pause, and says nothing of Redis.
const PAUSED: Duration = Duration::from_millis(1250);

/// A record's ID, generation and sealed value.
type Entry = (u64, Generation, Vec<u8>);

pub(crate) struct Node {
    session: Session,
    heartbeat: Heartbeat,
    shared: Arc<Shared>,
    lease: Duration,
    next_warning: Instant,
    next_beat: Instant,
    next_write: Instant,
    /// Failed turns in a row.
    failures: u32,
    /// How far the search has come for records whose removal Redis has lost.
    sweep: Option<u64>,
    /// Events from before the thread started.
    early: Vec<Event>,
}

impl Node {
    pub(super) fn new(session: Session, lease: Duration, shared: Arc<Shared>, counters: Arc<Counters>) -> Node {
        let heartbeat = Heartbeat::new(shared.clone(), counters, lease);
        let now = Instant::now();
        Node {
            session,
            heartbeat,
            shared,
            lease,
            next_warning: now,
            next_beat: now,
            next_write: now,
            failures: 0,
            sweep: None,
            early: Vec::new(),
        }
    }

    fn turn(&mut self, deliver: &dyn Fn(Event)) -> Result<(), Failure> {
        if self.next_beat <= Instant::now() && !self.beat(deliver)? {
            return Ok(());
        }
        self.answer_claims()?;
        if self.next_write <= Instant::now() {
            self.write()?;
            self.sweep()?;
        }
        self.shared.ask_for_all(deliver);
        Ok(())
    }

    /// Says whether the node knows what it has lost.
    fn beat(&mut self, deliver: &dyn Fn(Event)) -> Result<bool, Failure> {
        let began = Instant::now();
        let chores = self.heartbeat.beat(&mut self.session, deliver)?;
        self.failures = 0;
        if chores.has_doubts {
            self.sweep = Some(0);
        }
        if chores.has_losses {
            return Ok(false);
        }
        self.vouch(chores.silent)?;
        let may_adopt = chores.has_dead_nodes && self.shared.state().problem.is_none();
        let has_adopted = may_adopt && {
            let adopted = self.session.call("adopt", self.heartbeat.is_grace_over());
            self.unless_refused(adopted)?.unwrap_or(false)
        };
        if has_adopted || chores.has_inbox {
            self.receive(deliver)?;
        } else {
            self.next_beat = began + BEAT_INTERVAL;
        }
        Ok(true)
    }

    /// Renews the leases of nodes that live but do not reach Redis, and tells them what has been claimed from them.
    fn vouch(&mut self, silent: Vec<Silent>) -> Result<(), Failure> {
        let Some(contact) = self.shared.contact.get() else { return Ok(()) };
        for (node, card) in contact.ask(&self.shared, silent) {
            let lost: Vec<u64> = self.session.call("vouch", (&node, &card, self.lease.as_millis() as u64))?;
            contact.tell_losses(&self.shared, &card, &lost);
            if self.next_warning <= Instant::now() {
                self.next_warning = Instant::now() + WARNING_INTERVAL;
                tracing::warn!(node, "a node lives but is not heard by Redis; it keeps its dialogs");
            }
        }
        Ok(())
    }

    /// A Redis that refuses a write, as when it is full, still renews the lease.
    fn unless_refused<T>(&self, result: Result<T, Failure>) -> Result<Option<T>, Failure> {
        match result {
            Err(Failure::Refusal(error)) => {
                self.shared.fail(error);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    /// Delivers a page of the inbox, and says whether there was one.
    fn receive(&mut self, deliver: &dyn Fn(Event)) -> Result<bool, Failure> {
        let entries: Vec<Entry> = self.session.call("inbox", None::<u64>)?;
        let open = |(id, generation, value): &Entry| {
            let is_new = self.shared.state().queue.gain(RecordId(*id), *generation);
            is_new.then(|| self.shared.open_record(RecordId(*id), value))?
        };
        let records: Vec<_> = entries.iter().filter_map(open).collect();
        if !records.is_empty() {
            deliver(Event::Adopted(records));
        }
        let ids: Vec<_> = entries.iter().map(|entry| entry.0).collect();
        self.session.call::<()>("confirm", ("inbox", &ids))?;
        Ok(!ids.is_empty())
    }

    fn answer_claims(&mut self) -> Result<(), Failure> {
        let claims: Vec<_> = {
            let claims = &mut self.shared.state().claims;
            claims.drain(..claims.len().min(BATCH_SIZE)).collect()
        };
        if claims.is_empty() {
            return Ok(());
        }
        let aliases: Vec<_> = claims.iter().map(|(alias, _)| *alias).collect();
        let mut answers = vec![Claim::Unavailable; claims.len()];
        let result = self.claim(&aliases, &mut answers);
        if matches!(result, Err(Failure::Silence(_))) {
            // They are asked again on a new connection, and refused if that fails too.
            self.shared.state().claims.splice(..0, claims);
            return result;
        }
        claims.into_iter().zip(answers).for_each(|((_, done), answer)| done(answer));
        self.unless_refused(result).map(drop)
    }

    fn claim(&mut self, aliases: &[u64], answers: &mut [Claim]) -> Result<(), Failure> {
        // Look first: a record that this node cannot read must stay with a node that can.
        let found: Vec<Option<Entry>> = self.session.call("find", aliases)?;
        let (mut ids, mut open_answers) = (Vec::new(), Vec::new());
        for (entry, answer) in found.into_iter().zip(answers) {
            match entry {
                None => *answer = Claim::Unknown,
                Some((id, ..)) if self.shared.state().queue.is_being_forgotten(RecordId(id)) => {
                    *answer = Claim::Unknown
                }
                Some((id, _, value)) if self.shared.open_record(RecordId(id), &value).is_none() => {}
                Some((id, ..)) => {
                    ids.push(id);
                    open_answers.push(answer);
                }
            }
        }
        if ids.is_empty() {
            return Ok(());
        }
        let taken: Vec<Option<Entry>> = self.session.call("take", ids)?;
        for (entry, answer) in taken.into_iter().zip(open_answers) {
            *answer = entry.map_or(Claim::Unknown, |(id, generation, value)| {
                self.shared.state().queue.gain(RecordId(id), generation);
                self.shared.open_record(RecordId(id), &value).map_or(Claim::Unavailable, Claim::Taken)
            });
        }
        Ok(())
    }

    fn write(&mut self) -> Result<(), Failure> {
        let began = Instant::now();
        let written = self.shared.write(BATCH_SIZE, |batch| write(&mut self.session, &self.shared, batch));
        self.next_write = match self.unless_refused(written)? {
            Some(true) => began + BATCH_INTERVAL,
            Some(false) => began,
            None => Instant::now() + RETRY_INTERVAL,
        };
        Ok(())
    }

    fn sweep(&mut self) -> Result<(), Failure> {
        let Some(cursor) = self.sweep else { return Ok(()) };
        let (next, mut ids): (u64, Vec<u64>) = self.session.call("scan", cursor)?;
        ids.retain(|id| !self.shared.state().queue.is_stored(RecordId(*id)));
        self.session.call::<()>("forget", ids)?;
        self.sweep = (next != 0).then_some(next);
        Ok(())
    }

    /// Returns how long to wait before the next turn.
    fn suffer(&mut self, failure: Failure, took: Duration, deliver: &dyn Fn(Event)) -> Duration {
        self.next_beat = Instant::now();
        self.failures = self.failures.saturating_add(1);
        // A pause of this process can break a connection, so only a second failure shows that Redis is away.
        let is_in_doubt = self.failures == 1 || (self.failures == 2 && took > PAUSED);
        match failure {
            Failure::Silence(_) if is_in_doubt && self.shared.standing() != Standing::Alone => return Duration::ZERO,
            Failure::Displaced => {
                self.heartbeat.note_name(true);
                self.heartbeat.lose_all(deliver);
            }
            _ => {}
        }
        self.shared.fail(failure.into());
        self.shared.stand_alone();
        self.refuse_claims();
        self.heartbeat.tell_calls(Vec::new(), deliver);
        RETRY_INTERVAL
    }

    fn refuse_claims(&self) {
        let claims = mem::take(&mut self.shared.state().claims);
        claims.into_iter().for_each(|(_, done)| done(Claim::Unavailable));
    }

    fn join(&mut self, deliver: &dyn Fn(Event)) -> Result<(), Failure> {
        while self.heartbeat.beat(&mut self.session, deliver)?.has_inbox && self.receive(deliver)? {}
        Ok(())
    }
}

fn write(session: &mut Session, shared: &Shared, batch: &mut Batch) -> Result<(), Failure> {
    // These go first and by themselves, since they make room in a full Redis.
    if !batch.forgets.is_empty() {
        session.call::<()>("forget", batch.forgets.iter().map(|id| id.0).collect::<Vec<_>>())?;
        shared.state().queue.forgotten(&mem::take(&mut batch.forgets));
    }
    // After a failure, even an empty batch shows whether Redis takes writes.
    if batch.saves.is_empty() && shared.state().problem.is_none() {
        return Ok(());
    }
    let secrets = shared.secrets();
    let arguments = |(record, generation): &(Record, Generation)| {
        (record.id.0, *generation, record.aliases[0], record.aliases[1], secrets.seal_record(record))
    };
    session.call("save", batch.saves.iter().map(arguments).collect::<Vec<_>>())
}

impl Backend for Node {
    fn load(&mut self) -> Result<Vec<Record>, Error> {
        let (records, early) = (RefCell::new(Vec::new()), RefCell::new(Vec::new()));
        let collect = |event| match event {
            Event::Adopted(adopted) => records.borrow_mut().extend(adopted),
            other => early.borrow_mut().push(other),
        };
        match self.join(&collect).or_else(|_| self.join(&collect)) {
            Ok(()) => {}
            Err(Failure::Refusal(newer @ Error::Newer(_))) => return Err(newer),
            Err(failure) => {
                self.shared.fail(failure.into());
                self.shared.stand_alone();
            }
        }
        self.early = early.into_inner();
        Ok(records.into_inner())
    }

    fn run(&mut self, deliver: &dyn Fn(Event)) {
        self.early.drain(..).for_each(deliver);
        let mut pause = Duration::ZERO;
        loop {
            self.shared.wait(pause, |state| state.phase != Phase::Running || !state.claims.is_empty());
            if self.shared.state().phase != Phase::Running {
                break;
            }
            let began = Instant::now();
            pause = match self.turn(deliver) {
                Ok(()) => self.next_beat.min(self.next_write).saturating_duration_since(Instant::now()),
                Err(failure) => self.suffer(failure, began.elapsed(), deliver),
            };
        }
        self.refuse_claims();
        let is_leaving = self.shared.state().phase == Phase::Leaving;
        if is_leaving && let Err(failure) = self.session.call::<()>("leave", None::<u64>) {
            tracing::warn!(error = %Error::from(failure), "the lease was not given up, and will run out");
        }
    }
}
