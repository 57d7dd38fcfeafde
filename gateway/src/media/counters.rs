//! What the relay has carried and dropped.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use mcptt_policy::Direction;

/// What a packet is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Traffic {
    Rtp,
    Rtcp,
    Floor,
}

/// Why a packet does not cross.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dropped {
    /// It is not from the call's own end.
    Foreign,
    /// It is truncated, or not what the stream carries.
    Malformed,
    /// Its protection is missing, wrong or under an unknown key.
    Forged,
    Replayed,
    /// Something hidden in it could not be taken out.
    Leak,
    /// The receiver is on hold, has not answered, or named an address outside its `media_from`.
    NoDestination,
    /// There is no key for the receiver, or no unused index.
    NoKey,
    SendFailed,
    /// It is, or may be, of a talker whom policy denies.
    DeniedTalker,
    /// Floor control has not said whose it is.
    UnnamedTalker,
}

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
pub(crate) struct Counters {
    relayed: [[AtomicU64; TRAFFIC.len()]; 2],
    dropped: [AtomicU64; REASONS.len()],
}

impl Counters {
    pub(super) fn count(&self, direction: Direction, outcome: Result<Traffic, Dropped>) {
        let counter = match outcome {
            Ok(traffic) => &self.relayed[direction as usize][traffic as usize],
            Err(reason) => &self.dropped[reason as usize],
        };
        counter.fetch_add(1, Relaxed);
    }

    /// Packets by direction and kind.
    pub(crate) fn relayed(&self) -> impl Iterator<Item = (Direction, &'static str, u64)> {
        [Direction::In, Direction::Out].into_iter().flat_map(|direction| {
            let counts = TRAFFIC.into_iter().zip(&self.relayed[direction as usize]);
            counts.map(move |(kind, count)| (direction, kind, count.load(Relaxed)))
        })
    }

    /// Packets by reason.
    pub(crate) fn dropped(&self) -> impl Iterator<Item = (&'static str, u64)> {
        REASONS.into_iter().zip(&self.dropped).map(|(reason, count)| (reason, count.load(Relaxed)))
    }
}
