//! Reading the shelves: the entries that fit a filter, and the whole story of one call.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_crypto::Sealer;
use serde::{Deserialize, Serialize};

use super::notes::{self, Head, Kind, Message, Note, Outcome, Party, SECOND};
use super::shelf::{Condition, Stock};
use super::writer::MESSAGES;
use crate::pages::Stored;
use crate::view::Ladder;
use crate::{CallId, Packet, Recent, ladder, pcap};

const ALWAYS: RangeInclusive<i64> = i64::MIN..=i64::MAX;
/// How far a call's messages may lie outside its notes: a wait in a queue before, and retransmissions after.
const MARGIN: i64 = 40 * SECOND;
/// Of the entries of one call, of the calls with one Session-ID, and of the octets of one call's messages.
const MAX_ENTRIES: usize = 100;
const MAX_CALLS: usize = 100_000;
const MAX_OCTETS: usize = 16 << 20;
const MILLISECOND: i64 = SECOND / 1000;

/// The query of `/api/v1/history`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Filter {
    user: Option<String>,
    group: Option<String>,
    partner: Option<String>,
    priority: Option<String>,
    outcome: Option<Ending>,
    session: Option<String>,
    from: Option<Timestamp>,
    until: Option<Timestamp>,
    limit: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Ending {
    Ended,
    Refused,
}

/// `History` in `openapi.json`.
#[derive(Serialize)]
pub(crate) struct Found {
    entries: Vec<Entry>,
    total: usize,
    complete_since: Option<Timestamp>,
    unreadable: u64,
    lost: u64,
}

/// `Entry` in `openapi.json`.
#[derive(Serialize)]
struct Entry {
    time: Timestamp,
    call: Option<CallId>,
    outcome: Ending,
    partner: String,
    direction: String,
    method: String,
    path: String,
    services: Vec<String>,
    priority: String,
    identities: Vec<String>,
    rule: String,
    reason: String,
    cause: String,
    detail: String,
    status: Option<u16>,
    duration_ms: Option<u64>,
    setup_us: Option<u64>,
    session_id: Option<String>,
}

pub(crate) struct Story {
    call: CallId,
    entries: Vec<Entry>,
    /// Each with its length on the wire, the oldest first.
    messages: Vec<(Packet, Vec<u8>, usize)>,
    omitted: usize,
}

/// `Story` in `openapi.json`.
#[derive(Serialize)]
struct Told<'a> {
    entries: &'a [Entry],
    ladder: Ladder,
}

#[derive(Default)]
pub(super) struct Reader {
    shelves: [Stock; 5],
    sealers: Arc<[Sealer]>,
    lost: u64,
}

/// What the notes beside its entries say of a call.
#[derive(Default)]
struct Particulars {
    setup_us: Option<u64>,
    /// The latest, since that of the answer names both ends.
    session_id: Option<(i64, String)>,
}

impl Reader {
    pub(super) fn new(shelves: [Stock; 5], sealers: Arc<[Sealer]>, lost: u64) -> Self {
        Self { shelves, sealers, lost }
    }

    pub(super) fn search(&self, filter: &Filter) -> Found {
        let limit = filter.limit.unwrap_or(100).min(1000);
        let keep_latest = |entries: &mut Vec<Entry>| {
            entries.sort_by_key(|entry| Reverse(entry.time));
            entries.truncate(limit);
        };
        let calls = filter.session.as_deref().map(|name| self.calls_named(name.trim()));
        let (mut entries, mut total) = (Vec::new(), 0);
        // A call that ended after `until` may have been up before.
        let times = filter.from.map_or(i64::MIN, notes::nanos)..=i64::MAX;
        let Condition { unreadable, since } = self.notes(&times, |note| {
            let is_named = calls.as_ref().is_none_or(|calls| calls.contains(&note.head.call));
            if let Some(outcome) = outcome(note).filter(|outcome| is_named && filter.fits(note.head, outcome)) {
                total += 1;
                entries.push(Entry::new(note.head, &outcome));
                if entries.len() > 2 * limit {
                    keep_latest(&mut entries);
                }
            }
        });
        keep_latest(&mut entries);
        self.complete(&mut entries);
        Found { entries, total, complete_since: since.map(notes::timestamp), unreadable, lost: self.lost }
    }

    pub(super) fn story(&self, recent: &Recent, call: CallId) -> Option<Story> {
        let mut legs: BTreeSet<_> = recent.legs(|id| id == call).into_iter().map(|(_, leg)| leg).collect();
        let (mut entries, mut first, mut last, mut has_ended) = (Vec::new(), None, i64::MIN, false);
        self.notes(&ALWAYS, |note @ Note { head, .. }| {
            if head.call != call || call == CallId(0) {
                return;
            }
            first = Some(first.map_or(head.time, |first| head.time.min(first)));
            if let Some(outcome) = outcome(note) {
                (first, last) = (first.min(Some(start(head, &outcome))), last.max(head.time));
                has_ended = true;
                entries.extend((entries.len() < MAX_ENTRIES).then(|| Entry::new(head, &outcome)));
            } else if head.kind == Kind::Leg {
                legs.extend(note.content::<&str>().map(Box::from));
            }
        });
        if legs.is_empty() && entries.is_empty() {
            return None;
        }
        entries.sort_by_key(|entry| entry.time);
        self.complete(&mut entries);
        let times = first.map_or(i64::MIN, |first| first - MARGIN)..=if has_ended { last + MARGIN } else { i64::MAX };
        let mut story = Story { call, entries, messages: Vec::new(), omitted: 0 };
        self.gather(&mut story, recent, &legs, &times);
        Some(story)
    }

    /// A message may be on both shelves and in the ring.
    fn gather(&self, story: &mut Story, recent: &Recent, legs: &BTreeSet<Box<str>>, times: &RangeInclusive<i64>) {
        let is_of_call =
            |octets: &[u8]| ladder::leg(octets).is_some_and(|leg| legs.iter().any(|it| it.as_bytes() == leg));
        let (mut seen, mut size) = (BTreeSet::new(), 0);
        let mut take = |Stored { packet, octets, length }: Stored<'_>| {
            if size > MAX_OCTETS {
                story.omitted += 1;
            } else if seen.insert((packet.time, packet.is_leaving, packet.remote, length)) {
                size += octets.len() + size_of::<Packet>();
                story.messages.push((*packet, octets.to_vec(), length));
            }
        };
        for shelf in &self.shelves[MESSAGES..] {
            shelf.read(&self.sealers, times, |note| {
                let message = note.content::<Message<'_>>().filter(|_| times.contains(&note.head.time));
                if let Some(message) = message.filter(|message| is_of_call(message.octets())) {
                    message.restore(note.head.time, &mut take);
                }
            });
        }
        for page in recent.pages(0) {
            page.messages().filter(|message| is_of_call(message.octets)).for_each(&mut take);
        }
        story.messages.sort_by_key(|(packet, ..)| packet.time);
    }

    /// The calls with this text in a Session-ID, or that have it as a SIP Call-ID or as their own ID.
    fn calls_named(&self, name: &str) -> BTreeSet<CallId> {
        // Other systems print a UUID with hyphens.
        let uuid = name.replace('-', "");
        let mut calls: BTreeSet<_> = name.parse().into_iter().collect();
        self.notes(&ALWAYS, |note| {
            let fits = match note.head.kind {
                Kind::Session => note.content().is_some_and(|id| mentions(id, &uuid) || mentions(id, name)),
                Kind::Leg => note.content() == Some(name),
                _ => false,
            };
            calls.extend((fits && calls.len() < MAX_CALLS).then_some(note.head.call));
        });
        calls
    }

    /// Adds what was noted when the calls began.
    fn complete(&self, entries: &mut [Entry]) {
        let began = |entry: &Entry| notes::nanos(entry.time) - entry.duration_ms.unwrap_or(0) as i64 * MILLISECOND;
        let Some(earliest) = entries.iter().map(began).min() else { return };
        let mut calls: BTreeMap<_, _> =
            entries.iter().filter_map(|it| Some((it.call?, Particulars::default()))).collect();
        self.notes(&(earliest - MARGIN..=i64::MAX), |note| match (note.head.kind, calls.get_mut(&note.head.call)) {
            (Kind::Answered, Some(call)) => call.setup_us = note.content(),
            (Kind::Session, Some(call)) => {
                call.session_id = call.session_id.take().max(note.content().map(|id| (note.head.time, id)));
            }
            _ => {}
        });
        for entry in entries {
            if let Some(call) = entry.call.and_then(|call| calls.get(&call)) {
                (entry.setup_us, entry.session_id) = (call.setup_us, call.session_id.clone().map(|(_, id)| id));
            }
        }
    }

    /// Reads all but the messages.
    fn notes(&self, times: &RangeInclusive<i64>, mut take: impl FnMut(Note<'_>)) -> Condition {
        let conditions = self.shelves[..MESSAGES].iter().map(|shelf| shelf.read(&self.sealers, times, &mut take));
        conditions.fold(Condition::default(), |all, one| Condition {
            unreadable: all.unreadable + one.unreadable,
            since: all.since.max(one.since),
        })
    }
}

impl Filter {
    fn fits(&self, head: Head, outcome: &Outcome<'_>) -> bool {
        let names = |wanted: &Option<String>, other: Party| {
            let mut identities = outcome.identities.iter().filter(|(party, _)| *party != other);
            wanted
                .as_ref()
                .is_none_or(|text| identities.any(|(_, it)| mentions(it, text)) || mentions(outcome.path, text))
        };
        self.from.is_none_or(|from| head.time >= notes::nanos(from))
            && self.until.is_none_or(|until| start(head, outcome) <= notes::nanos(until))
            && self.outcome.is_none_or(|ending| ending == Ending::of(head))
            && self.partner.as_ref().is_none_or(|partner| partner == outcome.partner)
            && self.priority.as_ref().is_none_or(|priority| priority == outcome.priority)
            && names(&self.user, Party::Group)
            && names(&self.group, Party::User)
    }
}

impl Ending {
    fn of(head: Head) -> Self {
        if head.kind == Kind::Refused { Self::Refused } else { Self::Ended }
    }
}

impl Entry {
    fn new(head: Head, outcome: &Outcome<'_>) -> Self {
        Self {
            time: notes::timestamp(head.time),
            call: Some(head.call).filter(|call| call.0 != 0),
            outcome: Ending::of(head),
            partner: outcome.partner.into(),
            direction: outcome.direction.into(),
            method: outcome.method.into(),
            path: outcome.path.into(),
            services: outcome.services.iter().map(|&service| service.into()).collect(),
            priority: outcome.priority.into(),
            identities: outcome.identities.iter().map(|&(_, identity)| identity.into()).collect(),
            rule: outcome.rule.into(),
            reason: outcome.reason.into(),
            cause: outcome.cause.into(),
            detail: outcome.detail.into(),
            status: outcome.status,
            duration_ms: outcome.duration_ms,
            setup_us: None,
            session_id: None,
        }
    }
}

impl Story {
    pub(crate) fn told(&self) -> impl Serialize {
        let mut ladder = ladder::assemble(self.call, self.stored().collect());
        ladder.omitted += self.omitted;
        Told { entries: &self.entries, ladder }
    }

    pub(crate) fn pcap(&self) -> Vec<u8> {
        pcap::file(self.stored())
    }

    fn stored(&self) -> impl Iterator<Item = Stored<'_>> {
        self.messages.iter().map(|(packet, octets, length)| Stored { packet, octets, length: *length })
    }
}

fn outcome(note: Note<'_>) -> Option<Outcome<'_>> {
    matches!(note.head.kind, Kind::Ended | Kind::Refused).then(|| note.content())?
}

/// When the call began, or the request came.
fn start(head: Head, outcome: &Outcome<'_>) -> i64 {
    head.time - outcome.duration_ms.unwrap_or(0) as i64 * MILLISECOND
}

fn mentions(text: &str, part: &str) -> bool {
    part.is_empty() || text.as_bytes().windows(part.len()).any(|window| window.eq_ignore_ascii_case(part.as_bytes()))
}
