//! Calls, refusals and set-up times, minute by minute.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;

use super::notes::{self, Kind, Note, SECOND};

const MINUTE: i64 = 60 * SECOND;
const KEPT: i64 = 60;

#[derive(Default)]
pub(super) struct Minutes(BTreeMap<i64, Tally>);

#[derive(Clone, Copy, Default)]
struct Tally {
    calls: u64,
    refusals: u64,
    urgent_refusals: u64,
    /// In microseconds.
    all_setups: u64,
    longest_setup: u64,
}

/// `Minute` in `openapi.json`.
#[derive(Serialize)]
pub(crate) struct Minute {
    time: Timestamp,
    calls: u64,
    refusals: u64,
    urgent_refusals: u64,
    mean_setup_us: Option<u64>,
    longest_setup_us: Option<u64>,
}

impl Minutes {
    pub(super) fn count(&mut self, note: Note<'_>) {
        if !matches!(note.head.kind, Kind::Answered | Kind::Refused) {
            return;
        }
        let minute = note.head.time / MINUTE;
        if self.0.len() > 2 * KEPT as usize {
            // Those after it too, in case the clock has been set back.
            self.0.retain(|other, _| (minute - KEPT..=minute + 1).contains(other));
        }
        let tally = self.0.entry(minute).or_default();
        if note.head.kind == Kind::Refused {
            tally.refusals += 1;
            tally.urgent_refusals += u64::from(note.head.is_urgent);
        } else if let Some(setup) = note.content::<u64>() {
            tally.calls += 1;
            tally.all_setups = tally.all_setups.saturating_add(setup);
            tally.longest_setup = tally.longest_setup.max(setup);
        }
    }

    pub(super) fn up_to(&self, now: Timestamp) -> Vec<Minute> {
        let show = |minute| {
            let Tally { calls, refusals, urgent_refusals, all_setups, longest_setup } =
                self.0.get(&minute).copied().unwrap_or_default();
            let (mean_setup_us, longest_setup_us) =
                (all_setups.checked_div(calls), (calls > 0).then_some(longest_setup));
            Minute {
                time: notes::timestamp(minute * MINUTE),
                calls,
                refusals,
                urgent_refusals,
                mean_setup_us,
                longest_setup_us,
            }
        };
        let last = notes::nanos(now) / MINUTE;
        (last + 1 - KEPT..=last).map(show).collect()
    }
}
