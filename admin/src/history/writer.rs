//! Sorts notes and messages onto shelves. Each shelf has a size of its own, so a flood pushes out only its own kind.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use mcptt_crypto::Sealer;

use super::minutes::Minutes;
use super::notes::{self, Head, Kind, Message, Note, SECOND};
use super::shelf::Shelf;
use crate::{CallId, Recent, ladder};

/// The name of each shelf, and how many 32nds of the size it gets.
const SHELVES: [(&str, u64); 5] =
    [("calls", 6), ("refusals", 2), ("urgent", 1), ("messages", 20), ("urgent-messages", 3)];
pub(super) const CALLS: usize = 0;
pub(super) const REFUSALS: usize = 1;
pub(super) const URGENT: usize = 2;
pub(super) const MESSAGES: usize = 3;
pub(super) const URGENT_MESSAGES: usize = 4;

/// Octets of messages a second, and at once. More would take processor time that a busy gateway needs for its calls,
/// and would be pushed off the shelf within minutes. Urgent calls have as much again.
const RATE: f64 = (1 << 20) as f64;
const BURST: f64 = 8.0 * RATE;

const MAX_URGENT: usize = 1000;
/// How long the messages of an urgent call are looked for, after it is allowed and after it is over (64 T1 and more).
const WHILE_UP: Duration = Duration::from_secs(12 * 3600);
const AFTERWARDS: Duration = Duration::from_secs(40);

pub(super) struct Writer {
    pub(super) folder: PathBuf,
    pub(super) shelves: [Shelf; 5],
    pub(super) minutes: Minutes,
    pub(super) last_batch: usize,
    has_started: bool,
    /// The number of the first message of the ring that has not been seen.
    next_message: u64,
    urgent: HashMap<CallId, Urgent>,
    allowances: [f64; 2],
    refilled: Instant,
    skipped: u64,
}

/// An emergency or imminent-peril call, whose messages are kept apart.
struct Urgent {
    legs: BTreeSet<Box<[u8]>>,
    until: Instant,
    is_over: bool,
    /// Its earlier messages have yet to be fetched from the ring.
    is_new: bool,
}

impl Writer {
    pub(super) fn new(folder: &Path, size: u64) -> Self {
        Self {
            folder: folder.into(),
            shelves: SHELVES.map(|(name, share)| Shelf::new(folder, name, size / 32 * share)),
            minutes: Minutes::default(),
            last_batch: 0,
            has_started: false,
            next_message: 0,
            urgent: HashMap::new(),
            allowances: [BURST; 2],
            refilled: Instant::now(),
            skipped: 0,
        }
    }

    /// How many notes and messages will never be on disk.
    pub(super) fn lost(&self) -> u64 {
        self.skipped + self.shelves.iter().map(|shelf| shelf.lost).sum::<u64>()
    }

    pub(super) fn write(&mut self, notes: &[u8], recent: &Recent, sealers: &[Sealer]) -> io::Result<()> {
        if !std::mem::replace(&mut self.has_started, true) {
            self.start(sealers);
        }
        self.last_batch = notes.len();
        self.sort_notes(notes, &sealers[0]);
        self.find_legs(recent, &sealers[0]);
        self.sort_messages(recent, &sealers[0]);
        self.shelves.each_mut().map(|shelf| shelf.flush(&sealers[0])).into_iter().collect()
    }

    fn start(&mut self, sealers: &[Sealer]) {
        // The first block that cannot be written reports what is wrong.
        self.shelves.iter_mut().for_each(|shelf| drop(shelf.shrink()));
        let last_hour = notes::nanos(Timestamp::now()) - 3600 * SECOND..=i64::MAX;
        for shelf in &self.shelves[..MESSAGES] {
            shelf.stock().read(sealers, &last_hour, |note| self.minutes.count(note));
        }
    }

    fn sort_notes(&mut self, notes: &[u8], sealer: &Sealer) {
        let (now, mut refused) = (Instant::now(), BTreeSet::new());
        self.urgent.retain(|_, call| call.until > now);
        for Note { head, .. } in Note::all(notes) {
            if head.is_urgent || head.kind == Kind::Ended && self.urgent.contains_key(&head.call) {
                self.mark_urgent(head, now);
            } else if head.kind == Kind::Refused {
                refused.insert(head.call);
            }
        }
        for note @ Note { head, .. } in Note::all(notes) {
            self.minutes.count(note);
            let urgent = self.urgent.get_mut(&head.call);
            // Ordinary refusals within an urgent call can be a flood too.
            let shelf = match head.kind {
                _ if head.is_urgent => URGENT,
                Kind::Refused => REFUSALS,
                _ if urgent.is_some() => URGENT,
                Kind::Leg | Kind::Session if refused.contains(&head.call) => REFUSALS,
                _ => CALLS,
            };
            if let Some(call) = urgent.filter(|_| head.kind == Kind::Leg) {
                call.legs.extend(note.content::<&str>().map(|leg| leg.as_bytes().into()));
            }
            self.shelves[shelf].put(sealer, |block| block.extend_from_slice(note.whole));
        }
    }

    fn mark_urgent(&mut self, head: Head, now: Instant) {
        if self.urgent.len() == MAX_URGENT && !self.urgent.contains_key(&head.call) {
            return;
        }
        let new = || Urgent { legs: BTreeSet::new(), until: now + AFTERWARDS, is_over: false, is_new: true };
        let call = self.urgent.entry(head.call).or_insert_with(new);
        match head.kind {
            Kind::Alarm if !call.is_over => call.until = now + WHILE_UP,
            Kind::Ended => (call.until, call.is_over) = (now + AFTERWARDS, true),
            // A refusal may be the last that is heard of it. If the call goes on, its end makes it urgent again.
            _ => call.until = now + AFTERWARDS,
        }
    }

    /// A call that has become urgent had its legs noted earlier, and elsewhere.
    fn find_legs(&mut self, recent: &Recent, sealer: &Sealer) {
        if !self.urgent.values().any(|call| call.is_new) {
            return;
        }
        for (id, leg) in recent.legs(|id| self.urgent.get(&id).is_some_and(|call| call.is_new)) {
            if self.urgent.get_mut(&id).is_some_and(|call| call.legs.insert(leg.as_bytes().into())) {
                self.shelves[URGENT].put(sealer, |block| Head::now(Kind::Leg, id).write(&leg, block));
            }
        }
    }

    fn sort_messages(&mut self, recent: &Recent, sealer: &Sealer) {
        let earned = std::mem::replace(&mut self.refilled, Instant::now()).elapsed().as_secs_f64() * RATE;
        self.allowances = self.allowances.map(|allowance| BURST.min(allowance + earned));
        let legs = self.urgent.values().flat_map(|call| call.legs.iter().map(|leg| (&**leg, call.is_new)));
        let legs: HashMap<_, _> = legs.collect();
        let unseen = self.next_message;
        let from = if legs.values().any(|is_new| *is_new) { 0 } else { unseen };
        for page in recent.pages(from) {
            self.skipped += page.first.saturating_sub(self.next_message);
            for (number, message) in (page.first..).zip(page.messages()).skip_while(|(number, _)| *number < from) {
                let urgent =
                    if legs.is_empty() { None } else { ladder::leg(message.octets).and_then(|leg| legs.get(leg)) };
                self.next_message = self.next_message.max(number + 1);
                if number < unseen && urgent != Some(&true) {
                    continue;
                }
                let kind = usize::from(urgent.is_some());
                if self.allowances[kind] > 0.0 {
                    self.allowances[kind] -= message.octets.len() as f64;
                    self.shelves[[MESSAGES, URGENT_MESSAGES][kind]].put(sealer, |block| Message::write(message, block));
                } else {
                    self.skipped += 1;
                }
            }
        }
        self.urgent.values_mut().for_each(|call| call.is_new = false);
    }
}
