//! Which SRTCP index comes next under one key.
//!
//! An index stands for a *position* on a time line, of which the clock passes [`RATE`] each second. A process counts,
//! for each SSRC, from the position of its own start.
//!
//! - **Even positions** are used only once the clock has passed them, each node in its lane. So a later process
//!   cannot come to them again, whatever has become of the state. For a clock that is set back, a mark in the store is
//!   raised first, and a process starts above it.
//! - **Odd positions** are for an SSRC that is faster than the clock. They come in blocks from a counter in the store,
//!   never from behind the clock, so a counter that is lost or set back is harmless once the clock has caught up.
//!
//! With neither to be had, an urgent call moves to a random place among the spare numbers.
//!
//! | numbers | use |
//! |---|---|
//! | below [`BASE`] | peers that count from 0, and releases that counted in blocks |
//! | up to [`SPARE`] | positions, lap after lap |
//! | up to [`END`] | spare |

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::time::{Duration, Instant, SystemTime};

use mcptt_border::Cursor;
use mcptt_crypto::{KeyId, SrtcpKey};
use mcptt_store::Lane;

// These five are a format: other values would lead back to numbers that have been used.
/// 2026-01-01, in Unix time.
const EPOCH: Duration = Duration::from_secs(1_767_225_600);
const RATE: u64 = 8;
const BASE: u64 = 1 << 28;
const SPARE: u64 = END - (1 << 26);
const END: u64 = 1 << 30;

const LAP: u64 = SPARE - BASE;
/// Beyond any position.
pub(crate) const FAR: u64 = 1 << 50;
/// SSRCs with one remainder share a count, which bounds the table.
const COUNTS: u32 = 4093;
/// A stream's cursor is saved whenever it has come this far.
const STRETCH: u64 = 1 << 12;
const BLOCK_SIZES: (u64, u64) = (16, 1 << 16);
const MOST_BLOCKS: usize = 64;
const REVIEW_INTERVAL: Duration = Duration::from_secs(3600);

pub(crate) type Fingerprint = [u8; 16];

/// What goes by a key's fingerprint.
#[derive(Clone, Copy)]
pub(crate) enum Name {
    /// The counter, and the cursors, of the releases that counted in blocks.
    Counted = 0,
    Mark = 1,
    First = 2,
    /// Under a name of its own, so that such a release does not take a position for the end of a block.
    Cursor = 3,
    Blocks = 4,
}

/// The positions of this process's start and of the present. Both move when the system's clock is stepped.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    born: u64,
    pub(crate) now: u64,
}

/// What the store has for a key.
pub(crate) struct Saved {
    /// Numbers below this may have been used by a release that counted in blocks.
    pub(crate) counted: u64,
    pub(crate) mark: u64,
    /// The position at which the key was first seen.
    pub(crate) first: u64,
}

pub(crate) struct Stock {
    id: KeyId,
    key: Fingerprint,
    lane: Option<Lane>,
    is_read: bool,
    counted: u64,
    first: u64,
    /// Other processes may have used the positions below.
    floor: u64,
    /// The store has this mark or a higher one.
    mark: u64,
    wanted: u64,
    /// This process has the odd positions in these. In ascending order.
    blocks: VecDeque<Range<u64>>,
    /// The end of the last block.
    reserved: u64,
    /// The size of a block that is needed, and its lowest start.
    wanted_block: Option<(u64, u64)>,
    /// The position after the last, by the SSRC's remainder.
    counts: HashMap<u32, u64>,
    /// The spare number after the last, for all SSRCs.
    spare: Option<u64>,
    next_review: Instant,
}

impl Name {
    pub(crate) fn of(self, mut key: Fingerprint) -> Fingerprint {
        key[0] ^= self as u8;
        key
    }
}

impl Clock {
    pub(crate) fn at(time: SystemTime, uptime: Duration) -> Self {
        let since = time.duration_since(SystemTime::UNIX_EPOCH + EPOCH).unwrap_or_default();
        let position = |time: Duration| (time.as_millis() * u128::from(RATE) / 1000) as u64;
        Self { born: position(since.saturating_sub(uptime)), now: position(since) }
    }

    /// A machine that has lost the time starts in 1970.
    pub(crate) fn is_set(self) -> bool {
        self.now > 0
    }
}

/// Allows for what was sent after the cursor was saved.
pub(crate) fn resumed(cursor: Cursor, clock: Clock) -> Cursor {
    let end_of_lap = cursor.end.min(FAR).next_multiple_of(LAP);
    Cursor { end: cursor.end.max(cursor.end.saturating_add(2 * STRETCH).min(clock.now).min(end_of_lap)), ..cursor }
}

/// Whether [`resumed`] could fall short of `cursor`, if it had only `before`.
pub(crate) fn is_news(cursor: Cursor, before: Cursor, clock: Clock) -> bool {
    let is_ahead = (clock.now + 1..FAR).contains(&cursor.end);
    is_ahead || (cursor.key, cursor.end / STRETCH) != (before.key, before.end / STRETCH)
}

impl Stock {
    pub(crate) fn new(key: &SrtcpKey, lane: Option<Lane>, clock: Clock) -> Self {
        Self {
            id: key.id(),
            key: key.fingerprint(),
            lane,
            is_read: false,
            counted: 0,
            first: FAR,
            floor: clock.born + 1,
            mark: 0,
            wanted: 0,
            blocks: VecDeque::new(),
            reserved: 0,
            wanted_block: None,
            counts: HashMap::new(),
            spare: None,
            next_review: Instant::now(),
        }
    }

    pub(crate) fn is_read(&self) -> bool {
        self.is_read
    }

    pub(crate) fn needs_store(&self) -> bool {
        !self.is_read || self.wanted().is_some() || self.wanted_block.is_some()
    }

    /// The mark that the store should be given.
    pub(crate) fn wanted(&self) -> Option<u64> {
        (self.wanted > self.mark).then_some(self.wanted)
    }

    /// A start by itself raises the mark no further than the clock, and so costs nothing.
    pub(crate) fn read(&mut self, Saved { counted, mark, first }: Saved, clock: Clock) {
        let is_lost = mark == 0 && !clock.is_set();
        self.floor = self.floor.max(if is_lost { rand::random_range(0..LAP / 2) } else { mark });
        (self.counted, self.first, self.is_read) = (self.counted.max(counted), first, true);
        self.marked(mark);
        if !self.is_spent(clock.now) {
            self.wanted = self.wanted.max(clock.now + 1);
        }
    }

    pub(crate) fn marked(&mut self, mark: u64) {
        self.mark = self.mark.max(mark);
    }

    pub(crate) fn wanted_block(&self) -> Option<(u64, u64)> {
        self.wanted_block
    }

    pub(crate) fn add_block(&mut self, block: Range<u64>) {
        self.wanted_block = None;
        if block.start >= self.reserved {
            self.reserved = block.end;
            self.blocks.push_back(block);
            self.blocks.drain(..self.blocks.len().saturating_sub(MOST_BLOCKS));
        }
    }

    /// Notes what the next packet needs of the store, and says whether it has that.
    pub(crate) fn plan(&mut self, ssrc: u32, cursor: &Cursor, clock: Clock, lane: Option<Lane>) -> bool {
        if std::mem::replace(&mut self.lane, lane) != lane {
            // It was another node's until now.
            (self.floor, self.is_read) = (self.floor.max(clock.now + 1), false);
        }
        if cursor.key == Name::Counted.of(self.key) {
            self.counted = self.counted.max(cursor.end);
        }
        if !self.is_read {
            return false;
        }
        let least = self.least(ssrc, cursor, clock);
        if let Some(position) = self.on_time(least, clock) {
            if self.mark <= position.midpoint(clock.now) {
                self.wanted = self.wanted.max(clock.now + 1);
            }
            return position < self.mark;
        }
        // Blocks grow with use, so a process that crashes wastes little more than it has sent.
        self.blocks.retain(|block| block.end > clock.now);
        let above = |least: u64| self.blocks.iter().map(|it| it.end.saturating_sub(it.start.max(least))).sum::<u64>();
        let (size, has_one) = (above(0).clamp(BLOCK_SIZES.0, BLOCK_SIZES.1), self.ahead(least).is_some());
        let start = self.past_counted(least.max(self.reserved).max(clock.now + 1));
        let has_more = self.is_usable(start);
        if has_more && (!has_one || above(least) < size / 4) {
            self.wanted_block = Some((size, start));
        }
        has_one || !has_more
    }

    pub(crate) fn draw(&mut self, ssrc: u32, cursor: &mut Cursor, clock: Clock, is_urgent: bool) -> Option<u32> {
        let (key, end) = (Name::Cursor.of(self.key), self.end_of(cursor));
        let least = self.least(ssrc, cursor, clock);
        let position = self.on_time(least, clock).or_else(|| self.ahead(least));
        let (number, end) = match position {
            Some(position) if end.is_none_or(|end| end.saturating_sub(1) / LAP == position / LAP) => {
                self.counts.insert(ssrc % COUNTS, position + 1);
                (BASE + position % LAP, position + 1)
            }
            None if !is_urgent && end < Some(FAR) => return None,
            // Also a stream that runs as a lap ends, since its numbers must not fall.
            _ => self.draw_spare(end.and_then(|end| end.checked_sub(FAR))).map(|number| (number, FAR + number + 1))?,
        };
        *cursor = Cursor { key, end };
        u32::try_from(number).ok()
    }

    /// Tells the operator, at most once an hour, what needs doing.
    pub(crate) fn review(&mut self, clock: Clock) {
        let furthest = self.reserved.max(clock.now);
        let (ahead, used) = (furthest - clock.now, furthest.saturating_sub(self.first));
        let is_old = used > LAP / 4 * 3 || self.counted > BASE + LAP / 4 * 3;
        if self.next_review > Instant::now() || !(is_old || ahead > 600 * RATE) {
            return;
        }
        self.next_review = Instant::now() + REVIEW_INTERVAL;
        if is_old {
            let days = LAP.saturating_sub(used) / RATE / 86_400;
            tracing::error!(key = %self.id, days, "a key is running out of SRTCP indexes; rotate it");
        } else {
            let seconds = ahead / RATE;
            tracing::warn!(key = %self.id, seconds, "SRTCP indexes are ahead of the clock; rotate the key if state is lost");
        }
    }

    /// Where the stream's next position may be, at the lowest.
    fn least(&self, ssrc: u32, cursor: &Cursor, clock: Clock) -> u64 {
        let count = self.counts.get(&(ssrc % COUNTS)).copied().unwrap_or(0);
        // An earlier process may have used the very position at which this one started.
        count.max(self.floor).max(clock.born + 1).max(self.end_of(cursor).unwrap_or(0)).min(FAR)
    }

    fn on_time(&self, least: u64, clock: Clock) -> Option<u64> {
        let (offset, step) = self.lane.map(|lane| (2 * u64::from(lane.index), 2 * u64::from(lane.count)))?;
        let position = self.past_counted(least).saturating_sub(offset).next_multiple_of(step) + offset;
        (position <= clock.now && self.is_usable(position)).then_some(position)
    }

    fn ahead(&self, least: u64) -> Option<u64> {
        let first_in = |block: &Range<u64>| {
            Some(self.past_counted(least.max(block.start)) | 1).filter(|it| *it < block.end && self.is_usable(*it))
        };
        self.blocks.iter().find_map(first_in)
    }

    fn past_counted(&self, position: u64) -> u64 {
        position + self.counted.min(SPARE).saturating_sub(BASE + position % LAP)
    }

    fn is_usable(&self, position: u64) -> bool {
        position < FAR && BASE + position % LAP >= self.counted && !self.is_spent(position)
    }

    fn draw_spare(&mut self, end: Option<u64>) -> Option<u64> {
        let lowest = self.counted.clamp(SPARE, END);
        let own = self.spare.unwrap_or_else(|| rand::random_range(lowest..=lowest.midpoint(END)));
        // Another process got the stream there, and may have gone further than it saved.
        let leap = |end: u64| end.saturating_add(rand::random_range(2 * STRETCH..16 * STRETCH));
        let number = end.filter(|end| self.spare.is_none() || *end > own).map_or(own, |end| leap(end).max(own));
        if number >= END {
            return None;
        }
        if self.spare.replace(number + 1).is_none() {
            tracing::warn!(key = %self.id, "floor control goes on with spare SRTCP indexes, from a random place");
        }
        Some(number)
    }

    fn end_of(&self, cursor: &Cursor) -> Option<u64> {
        (cursor.key == Name::Cursor.of(self.key)).then_some(cursor.end)
    }

    /// A second lap would come to the key's own numbers again.
    fn is_spent(&self, position: u64) -> bool {
        position.saturating_sub(self.first) >= LAP
    }
}

#[cfg(test)]
#[path = "stock_tests.rs"]
mod tests;
