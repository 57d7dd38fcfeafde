//! The latest messages and refusals, kept outside the calls' state.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::names::cut;
use crate::pages::{Page, Pages, Stored};
use crate::view::{Ladder, Refusal};
use crate::withhold::Secrets;
use crate::{CallId, Record, ladder, lock};

const MAX_MESSAGE: usize = 16 << 10;
const MAX_REFUSALS: usize = 200;
const MAX_IDENTITIES: usize = 8;
/// Of a peer's text in a refusal, and of a Call-ID.
pub(crate) const MAX_TEXT: usize = 256;
/// What an entry costs beside its text.
const OVERHEAD: usize = 160;

/// How a message travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum Transport {
    Udp,
    Tcp,
    Tls,
}

/// Where and when a message was on the wire.
#[derive(Clone, Copy, Debug)]
pub struct Packet {
    /// When it came or left.
    pub time: Timestamp,
    /// `local`, or the partner's name from [`intern`](crate::intern). Empty if the partner is not known yet.
    pub side: &'static str,
    /// How it travelled.
    pub transport: Transport,
    /// The gateway's address.
    pub local: SocketAddr,
    /// The peer's address.
    pub remote: SocketAddr,
    /// The gateway sent it.
    pub is_leaving: bool,
}

/// A ring of wire messages, bounded in octets, and a short list of refusals.
pub struct Recent {
    messages: Mutex<Pages>,
    legs: Mutex<Ring<(CallId, Box<str>)>>,
    refusals: Mutex<VecDeque<Refusal>>,
    is_off: bool,
}

impl Recent {
    /// Room for some 1,000 short calls.
    pub const DEFAULT_SIZE: usize = 16 << 20;

    /// Keeps about `size` octets. With 0 it keeps refusals only.
    pub fn new(size: usize) -> Self {
        let (messages, legs) = (Pages::new(size - size / 8).into(), Ring::new(size / 8).into());
        Self { messages, legs, refusals: Mutex::default(), is_off: size == 0 }
    }

    /// Keeps a copy of the message's first 16 KiB, without access tokens.
    pub fn push(&self, packet: Packet, message: &[u8]) {
        if self.is_off {
            return;
        }
        let kept = &message[..message.len().min(MAX_MESSAGE)];
        let secrets = Secrets::of(kept);
        lock(&self.messages).push(packet, kept, secrets, message.len());
    }

    /// Says which SIP Call-IDs are the legs of `call`. A refused call has no far leg. A later note adds to an earlier.
    pub fn note_call(&self, call: CallId, near: &str, far: Option<&str>) {
        for leg in std::iter::once(near).chain(far).map(|leg| cut(leg, MAX_TEXT)) {
            let note = (call, leg.into());
            lock(&self.legs).push(note, leg.len());
        }
    }

    /// Adds to the list of refusals.
    pub fn note_refusal(&self, record: &Record<'_>) {
        let own = |text: &&str| cut(text, MAX_TEXT).to_owned();
        let refusal = Refusal {
            time: record.time,
            call: record.call,
            partner: own(&record.partner),
            direction: own(&record.direction),
            method: own(&record.method),
            path: own(&record.path),
            services: record.services.iter().map(own).collect(),
            priority: own(&record.priority),
            identities: record.identities.iter().take(MAX_IDENTITIES).map(own).collect(),
            rule: own(&record.rule),
            reason: own(&record.reason),
            detail: own(&record.detail),
            status: record.status,
        };
        let mut refusals = lock(&self.refusals);
        if refusals.len() == MAX_REFUSALS {
            // A flood of ordinary refusals must not push a refused emergency out of sight.
            let mut older_half = refusals.iter().take(MAX_REFUSALS / 2);
            let oldest = older_half.position(|old| old.priority != "emergency").unwrap_or(0);
            refusals.remove(oldest);
        }
        refusals.push_back(refusal);
    }

    /// The latest refusals, newest first.
    pub fn refusals(&self) -> Vec<Refusal> {
        lock(&self.refusals).iter().rev().cloned().collect()
    }

    /// The messages of `call` that are still in the ring, or `None` if the call is not.
    pub fn ladder(&self, call: CallId) -> Option<Ladder> {
        let legs = self.legs(|id| id == call);
        if legs.is_empty() {
            return None;
        }
        let is_of_call = |stored: &Stored<'_>| {
            ladder::leg(stored.octets).is_some_and(|call_id| legs.iter().any(|(_, leg)| leg.as_bytes() == call_id))
        };
        let pages = self.pages(0);
        Some(ladder::assemble(call, pages.iter().flat_map(|page| page.messages()).filter(is_of_call).collect()))
    }

    pub(crate) fn legs(&self, is_wanted: impl Fn(CallId) -> bool) -> Vec<(CallId, Box<str>)> {
        lock(&self.legs).iter().filter(|(call, _)| is_wanted(*call)).cloned().collect()
    }

    /// The pages with the messages from this number on. Workers wait only for this copy, not for what is done with it.
    pub(crate) fn pages(&self, from: u64) -> Vec<Arc<Page>> {
        lock(&self.messages).from(from)
    }
}

/// A queue that forgets its oldest entries to stay within a size.
struct Ring<T> {
    entries: VecDeque<(T, usize)>,
    size: usize,
    limit: usize,
}

impl<T> Ring<T> {
    fn new(limit: usize) -> Self {
        Self { entries: VecDeque::new(), size: 0, limit }
    }

    fn push(&mut self, entry: T, size: usize) {
        self.size += size + OVERHEAD;
        self.entries.push_back((entry, size + OVERHEAD));
        while self.size > self.limit
            && let Some((_, size)) = self.entries.pop_front()
        {
            self.size -= size;
        }
    }

    fn iter(&self) -> impl Iterator<Item = &T> {
        self.entries.iter().map(|(entry, _)| entry)
    }
}
