//! Ended calls, refusals and their messages, on disk within a size.
//!
//! A worker appends a [note](notes) to a buffer. A thread takes the buffer and the new messages of the ring, sorts them
//! onto [shelves](shelf), and seals and writes them. Nothing is indexed: a search reads the shelves.

mod minutes;
mod notes;
mod search;
mod shelf;
mod writer;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{io, mem, thread};

use jiff::Timestamp;
use mcptt_crypto::Sealer;

pub(crate) use self::minutes::Minute;
pub use self::notes::Party;
use self::notes::{Head, Kind, Outcome};
pub(crate) use self::search::{Filter, Found, Story};
use self::writer::Writer;
use crate::names::cut;
use crate::recent::MAX_TEXT;
use crate::{CallId, Event, Recent, Record, lock};

/// What a crash can lose.
const INTERVAL: Duration = Duration::from_millis(500);
/// Of the notes that wait for the thread. Ended calls get twice this and emergencies three times, so that a flood of
/// refusals leaves room for them.
const ROOM: usize = 4 << 20;

/// The history of one node. No method that tells it something waits for I/O. Dropping it writes what is pending.
pub struct History {
    pending: Mutex<Pending>,
    /// Held during I/O, so never taken by a worker.
    writer: Mutex<Writer>,
    /// The first seals, and any opens.
    sealers: Mutex<Arc<[Sealer]>>,
    fault: Mutex<Option<String>>,
    is_closed: AtomicBool,
    recent: Arc<Recent>,
}

#[derive(Default)]
struct Pending {
    notes: Vec<u8>,
    lost: u64,
}

impl History {
    /// The least `size` in which the largest note has room.
    pub const MIN_SIZE: u64 = 4 << 20;

    /// Keeps at most `size` octets in `folder`, sealed under `secret`. Messages are taken from `recent`.
    ///
    /// It fails only if there can be no thread. Trouble with the folder is a [`fault`](Self::fault).
    pub fn open(
        folder: &Path,
        size: u64,
        secret: &[u8; 32],
        previous: &[&[u8; 32]],
        recent: Arc<Recent>,
    ) -> io::Result<Arc<Self>> {
        let history = Arc::new(Self {
            pending: Mutex::default(),
            writer: Writer::new(folder, size.max(Self::MIN_SIZE)).into(),
            sealers: sealers(secret, previous).into(),
            fault: Mutex::default(),
            is_closed: false.into(),
            recent,
        });
        let weak = Arc::downgrade(&history);
        thread::Builder::new().name("history".into()).spawn(move || {
            while weak.upgrade().map(|history| history.flush()).is_some() {
                thread::sleep(INTERVAL);
            }
        })?;
        Ok(history)
    }

    /// Seals with `secret` from here on. What only a forgotten secret opens cannot be read.
    pub fn rekey(&self, secret: &[u8; 32], previous: &[&[u8; 32]]) {
        *lock(&self.sealers) = sealers(secret, previous);
    }

    /// Says that this SIP Call-ID is that of a leg of `call`.
    pub fn note_leg(&self, call: CallId, call_id: &str) {
        self.append(Head::now(Kind::Leg, call), &cut(call_id, MAX_TEXT));
    }

    /// Says that a message of `call` had this Session-ID (RFC 7989).
    pub fn note_session(&self, call: CallId, session_id: &str) {
        self.append(Head::now(Kind::Session, call), &cut(session_id, MAX_TEXT));
    }

    /// Says that `call` was answered so long after its INVITE.
    pub fn note_answer(&self, call: CallId, waited: Duration) {
        self.append(Head::now(Kind::Answered, call), &u64::try_from(waited.as_micros()).unwrap_or(u64::MAX));
    }

    /// Takes a decision or the end of a call. `parties` says what each of its identities is, as far as that is known.
    pub fn note(&self, record: &Record<'_>, parties: &[Party]) {
        let is_urgent = matches!(record.priority, "emergency" | "imminent-peril");
        let head =
            |kind| Head { kind, is_urgent, call: record.call.unwrap_or_default(), time: notes::nanos(record.time) };
        if record.verdict == "refused" || !record.reason.is_empty() {
            self.append(head(Kind::Refused), &Outcome::of(record, parties));
        } else if record.event == Event::Ended {
            self.append(head(Kind::Ended), &Outcome::of(record, parties));
        } else if is_urgent && record.method == "INVITE" {
            self.append(head(Kind::Alarm), &());
        }
    }

    /// Writes what is pending. It waits for the disk.
    pub fn flush(&self) {
        let mut writer = lock(&self.writer);
        if self.is_closed.load(SeqCst) {
            return;
        }
        let (mut notes, sealers) = (Vec::with_capacity(writer.last_batch), lock(&self.sealers).clone());
        mem::swap(&mut notes, &mut lock(&self.pending).notes);
        let fault = writer.write(&notes, &self.recent, &sealers).err();
        *lock(&self.fault) = fault.map(|error| format!("{} cannot be written: {error}", writer.folder.display()));
    }

    /// Writes nothing more, so that the folder can be removed. It waits a second at most for a write that is under way.
    pub fn close(&self) {
        self.is_closed.store(true, SeqCst);
        for _ in (0..100).take_while(|_| self.writer.try_lock().is_err()) {
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Why the history does not reach the disk. The latest of it waits in memory meanwhile, and can be searched.
    pub fn fault(&self) -> Option<String> {
        lock(&self.fault).clone()
    }

    /// Each minute of the last hour, the oldest first. It waits for the disk.
    pub(crate) fn last_hour(&self) -> Vec<Minute> {
        self.flush();
        lock(&self.writer).minutes.up_to(Timestamp::now())
    }

    fn append(&self, head: Head, content: &impl serde::Serialize) {
        let room = ROOM * if head.is_urgent { 3 } else { 1 + usize::from(head.kind == Kind::Ended) };
        let mut pending = lock(&self.pending);
        if pending.notes.len() < room {
            head.write(content, &mut pending.notes);
        } else {
            pending.lost += 1;
        }
    }

    /// What the shelves hold, with all that is pending.
    fn reader(&self) -> search::Reader {
        self.flush();
        let (sealers, lost) = (lock(&self.sealers).clone(), lock(&self.pending).lost);
        let writer = lock(&self.writer);
        search::Reader::new(writer.shelves.each_ref().map(shelf::Shelf::stock), sealers, lost + writer.lost())
    }

    /// The ended calls and refusals that fit. It waits for the disk.
    pub(crate) fn search(&self, filter: &Filter) -> Found {
        self.reader().search(filter)
    }

    /// All that is known of a call, which may still be running. It waits for the disk.
    pub(crate) fn story(history: Option<&Self>, recent: &Recent, call: CallId) -> Option<Story> {
        history.map(Self::reader).unwrap_or_default().story(recent, call)
    }
}

impl Drop for History {
    fn drop(&mut self) {
        self.flush();
    }
}

fn sealers(secret: &[u8; 32], previous: &[&[u8; 32]]) -> Arc<[Sealer]> {
    [secret].into_iter().chain(previous.iter().copied()).map(|secret| Sealer::new(secret, "history")).collect()
}
