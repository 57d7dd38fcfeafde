//! What the relay has carried and dropped.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use mcptt_border::{Dropped, Traffic};
use mcptt_policy::Direction;

/// The words are labels of metrics.
const TRAFFIC: [&str; 3] = ["rtp", "rtcp", "floor"];
const REASONS: [&str; 10] = [
    "foreign",
    "malformed",
    "forged",
    "replayed",
    "leak",
    "no-destination",
    "no-key",
    "send-failed",
    "denied-talker",
    "unnamed-talker",
];

#[derive(Default)]
pub struct Counters {
    relayed: [[AtomicU64; TRAFFIC.len()]; 2],
    dropped: [AtomicU64; REASONS.len()],
}

impl Counters {
    pub(crate) fn count(&self, direction: Direction, outcome: Result<Traffic, Dropped>) {
        let counter = match outcome {
            Ok(traffic) => &self.relayed[direction as usize][traffic as usize],
            Err(reason) => &self.dropped[reason as usize],
        };
        counter.fetch_add(1, Relaxed);
    }

    /// Packets by direction and kind.
    pub fn relayed(&self) -> impl Iterator<Item = (Direction, &'static str, u64)> {
        [Direction::In, Direction::Out].into_iter().flat_map(|direction| {
            let counts = TRAFFIC.into_iter().zip(&self.relayed[direction as usize]);
            counts.map(move |(kind, count)| (direction, kind, count.load(Relaxed)))
        })
    }

    /// Packets by reason.
    pub fn dropped(&self) -> impl Iterator<Item = (&'static str, u64)> {
        REASONS.into_iter().zip(&self.dropped).map(|(reason, count)| (reason, count.load(Relaxed)))
    }
}
