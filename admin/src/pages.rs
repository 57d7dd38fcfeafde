//! Copies of messages, end to end in pages. Keeping one allocates nothing, and a reader holds up no worker.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use crate::Packet;
use crate::withhold::Secrets;

const LARGEST_PAGE: usize = 128 << 10;
/// A page is full at one message for so many of its octets, however short they are.
const USUAL_MESSAGE: usize = 512;

/// It forgets its oldest pages to stay within a size.
pub(crate) struct Pages {
    full: VecDeque<Arc<Page>>,
    open: Page,
    /// Of the full ones.
    size: usize,
    limit: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Page {
    /// The number of its first message, among all that the ring has had.
    pub(crate) first: u64,
    octets: Vec<u8>,
    /// Each with its length on the wire.
    messages: Vec<(Packet, Range<usize>, usize)>,
}

#[derive(Clone, Copy)]
pub(crate) struct Stored<'a> {
    pub(crate) packet: &'a Packet,
    pub(crate) octets: &'a [u8],
    /// On the wire, before it was cut.
    pub(crate) length: usize,
}

impl Pages {
    pub(crate) fn new(limit: usize) -> Self {
        Self { full: VecDeque::new(), open: Page::default(), size: 0, limit }
    }

    pub(crate) fn push(&mut self, packet: Packet, octets: &[u8], secrets: Secrets, length: usize) {
        if !self.open.has_room(octets.len()) {
            self.turn(octets.len().max(LARGEST_PAGE.min(self.limit / 8)));
        }
        let start = self.open.octets.len();
        self.open.octets.extend_from_slice(octets);
        secrets.blot(&mut self.open.octets[start..]);
        self.open.messages.push((packet, start..start + octets.len(), length));
    }

    /// Those that hold a message of this number or a later one, the oldest first.
    pub(crate) fn from(&self, number: u64) -> Vec<Arc<Page>> {
        let open = (self.open.end() > number).then(|| Arc::new(self.open.clone()));
        self.full.iter().filter(|page| page.end() > number).cloned().chain(open).collect()
    }

    fn turn(&mut self, room: usize) {
        let fresh = Page {
            first: self.open.end(),
            octets: Vec::with_capacity(room),
            messages: Vec::with_capacity(1 + room / USUAL_MESSAGE),
        };
        let full = std::mem::replace(&mut self.open, fresh);
        self.size += full.size();
        self.full.push_back(Arc::new(full));
        while self.size + self.open.size() > self.limit
            && let Some(oldest) = self.full.pop_front()
        {
            self.size -= oldest.size();
        }
    }
}

impl Page {
    pub(crate) fn messages(&self) -> impl Iterator<Item = Stored<'_>> {
        self.messages.iter().map(|(packet, at, length)| Stored {
            packet,
            octets: &self.octets[at.clone()],
            length: *length,
        })
    }

    fn end(&self) -> u64 {
        self.first + self.messages.len() as u64
    }

    fn has_room(&self, length: usize) -> bool {
        self.octets.len() + length <= self.octets.capacity() && self.messages.len() < self.messages.capacity()
    }

    fn size(&self) -> usize {
        self.octets.capacity() + self.messages.capacity() * size_of::<(Packet, Range<usize>, usize)>()
    }
}
