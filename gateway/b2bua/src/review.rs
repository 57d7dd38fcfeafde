//! The calls that policy has to judge again.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use mcptt_config::Config;

use crate::input::Now;
use crate::owner::CallKey;

/// What is still to be judged again.
pub(crate) struct Review {
    pub(crate) due: Vec<CallKey>,
    /// When a rule of some partner next begins or ends.
    pub(crate) next_change: Option<Timestamp>,
}

/// The date may be set while we wait for it.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

impl Review {
    pub(crate) fn new(config: &Config, now: Timestamp) -> Self {
        let next_change = config.partners.iter().filter_map(|partner| partner.policy.next_change(now)).min();
        Self { due: Vec::new(), next_change }
    }

    pub(crate) fn add(&mut self, call: CallKey) {
        self.due.push(call);
    }

    pub(crate) fn deadline(&self, now: Now) -> Option<Instant> {
        if !self.due.is_empty() {
            return Some(now.instant);
        }
        let wait = Duration::try_from(self.next_change?.duration_since(now.date)).unwrap_or_default();
        Some(now.instant + wait.min(LONGEST_WAIT))
    }
}
