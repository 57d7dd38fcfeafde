//! What the border has found out about a message, and its line in the log.

use std::fmt;
use std::sync::Arc;

use mcptt_config::PartnerName;
use mcptt_policy::{Direction, Facts, Verdict};
use mcptt_sip::{Method, Status};
use serde::{Deserialize, Serialize};

use crate::refusal::Refusal;

/// Names a call, subscription or lone request across both of its legs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TraceId(pub u64);

/// What is known of one message at the border.
#[derive(Clone, Debug)]
pub struct Record {
    pub trace: TraceId,
    pub direction: Direction,
    pub method: Method,
    /// Of a response.
    pub status: Option<Status>,
    pub partner: Option<PartnerName>,
    /// Of a request that asks for something new.
    pub facts: Option<Arc<Facts>>,
    pub verdict: Option<Verdict>,
    pub removed: Removed,
}

/// The fields that were taken out so that the rest could cross.
#[derive(Clone, Debug, Default)]
pub struct Removed(Vec<String>);

/// A message can have thousands of fields to remove, and a few names tell the story.
const MAX_REMOVED: usize = 16;

impl Record {
    pub fn new(trace: TraceId, direction: Direction, method: Method, status: Option<Status>) -> Self {
        Self {
            trace,
            direction,
            method,
            status,
            partner: None,
            facts: None,
            verdict: None,
            removed: Removed::default(),
        }
    }

    /// Whether there is more to tell than that a message has gone on within its dialog.
    pub fn is_notable(&self, refusal: Option<&Refusal>) -> bool {
        refusal.is_some() || self.verdict.is_some() || !self.removed.is_empty()
    }

    /// Identities stay out of the log.
    pub fn log(&self, refusal: Option<&Refusal>) {
        let (reason, why) = (refusal.map(Refusal::label), refusal.map(ToString::to_string));
        let (call, direction, method) = (self.trace, self.direction.as_str(), self.method.as_str());
        let partner = self.partner.as_ref().map(PartnerName::as_str);
        let response = self.status.map(Status::code);
        let service = self.facts.as_ref().map(|facts| tracing::field::display(facts.services()));
        let priority = self.facts.as_ref().map(|facts| facts.priority().as_str());
        let rule = self.verdict.as_ref().and_then(Verdict::rule);
        if reason.is_some() {
            return tracing::warn!(%call, partner, direction, method, response, service, priority, rule, reason, why, "refused");
        }
        if !self.removed.is_empty() {
            let fields = self.removed.listed();
            tracing::info!(%call, partner, direction, method, response, fields, "removed before crossing");
        }
        match self.verdict {
            Some(_) => tracing::info!(%call, partner, direction, method, service, priority, rule, "allowed"),
            None => tracing::debug!(%call, partner, direction, method, response, "crossed"),
        }
    }
}

impl fmt::Display for TraceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl Removed {
    pub fn add(&mut self, field: String) {
        if self.0.len() < MAX_REMOVED && !self.0.contains(&field) {
            self.0.push(field);
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `None` if there are none.
    pub fn listed(&self) -> Option<String> {
        (!self.is_empty()).then(|| self.0.join(", "))
    }
}
