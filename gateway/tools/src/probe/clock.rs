//! The step `clock`: the partner's time, by the Date of its answer to OPTIONS (RFC 3261 20.17), against ours.

use std::ops::Range;

use jiff::fmt::rfc2822::DateTimeParser;
use jiff::{SignedDuration, Timestamp};
use mcptt_sip::Response;

use super::steps::{Miss, Probe, Step};

/// Seconds. Hosts that keep time at all are far closer.
const TOLERANCE: i64 = 30;

impl Probe<'_> {
    /// `asked` runs from the request to its answer, by our clock.
    pub(super) fn clock(&self, answer: &Response, asked: Range<Timestamp>) -> Result<(), Miss> {
        let date = answer.headers.get("Date").ok_or("the partner's answer to OPTIONS has no Date")?;
        let theirs = DateTimeParser::new().parse_timestamp(date);
        let theirs = theirs.map_err(|_| format!("the partner's Date cannot be read: {date}"))?;
        // A Date has whole seconds, and was written at some time between the request and the answer.
        let least = theirs.duration_since(asked.end).as_secs();
        let most = (theirs.duration_since(asked.start) + SignedDuration::from_secs(1)).as_secs();
        let (seconds, way) = match (least, most) {
            (least, _) if least > TOLERANCE => (least, "ahead of"),
            (_, most) if most < -TOLERANCE => (-most, "behind"),
            _ => {
                let bound = least.abs().max(most.abs()) + 1;
                self.pass(Step::Clock, &format!("the partner's is within {bound} s of ours"));
                return Ok(());
            }
        };
        let what = format!(
            "the partner's clock is {:#} {way} ours: it says {theirs}, and this host {:.0}",
            SignedDuration::from_secs(seconds),
            asked.end
        );
        let remedy = "set the clock that is wrong, and keep both on NTP; until then the two ends differ on when a \
                      key's `from` and `until` have come, and on whether a certificate is valid";
        Err(self.fail(Step::Clock, what, remedy).into())
    }
}
