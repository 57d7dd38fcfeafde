//! Limits on how much of some kinds of work is done at once.

use std::time::{Duration, Instant};

use mcptt_policy::Priority;

/// Spreads the offers of a takeover. All at once, they could overflow the neighbours' sockets.
#[derive(Default)]
pub(crate) struct Pace {
    latest: Option<Instant>,
}

impl Pace {
    const STEP: Duration = Duration::from_micros(500);

    /// When a call makes its first offer. An urgent one does not wait.
    pub(crate) fn turn(&mut self, now: Instant, priority: Priority) -> Instant {
        if priority > Priority::Normal {
            return now;
        }
        *self.latest.insert(self.latest.map_or(now, |latest| now.max(latest + Self::STEP)))
    }
}

/// How many refusals may leave a transaction behind, each for 32 seconds.
pub(crate) struct Lingering {
    second: Instant,
    count: usize,
}

const LINGERING_PER_SECOND: usize = 500;

impl Lingering {
    pub(crate) fn new(now: Instant) -> Self {
        Self { second: now, count: 0 }
    }

    pub(crate) fn has_room(&mut self, now: Instant) -> bool {
        if now.duration_since(self.second) >= Duration::from_secs(1) {
            *self = Self::new(now);
        }
        self.count += 1;
        self.count <= LINGERING_PER_SECOND
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normal_calls_take_turns_and_emergencies_go_first() {
        let (mut pace, now) = (Pace::default(), Instant::now());
        let turns: Vec<_> = (0..=2000).map(|_| pace.turn(now, Priority::Normal)).collect();
        assert_eq!((turns[0], turns[2000]), (now, now + Duration::from_secs(1)));
        assert_eq!(pace.turn(now, Priority::Emergency), now);
        let later = now + Duration::from_secs(2);
        assert_eq!(pace.turn(later, Priority::Normal), later);
    }
}
