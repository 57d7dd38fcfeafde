//! A shard's decisions and finished calls, as metrics and as lines of the audit file.

use std::time::Duration;

use jiff::Timestamp;
use mcptt_admin::{CallId, Decision, Event, Party};
use mcptt_b2bua::Ended;
use mcptt_border::{Record, Refusal, Terms, TraceId};
use mcptt_config::PartnerName;
use mcptt_policy::{Facts, Kind, Service, Verdict};
use smallvec::SmallVec;

use crate::monitor::Monitor;

impl Monitor {
    pub(crate) fn decided(&self, time: Timestamp, record: &Record, refusal: Option<&Refusal>) {
        let (partner, direction) = (record.partner.as_ref().map_or("", PartnerName::as_str), record.direction.as_str());
        if !record.removed.is_empty() {
            self.metrics.removed(partner, "border", record.removed.len() as u64);
        }
        if refusal == Some(&Refusal::Panic) {
            self.metrics.panicked();
        }
        // What merely goes on within a dialog is no decision.
        if refusal.is_none() && record.verdict.is_none() {
            return;
        }
        let About { services, priority, identities, parties } =
            record.facts.as_deref().map(About::of).unwrap_or_default();
        let (verdict, reason) = refusal.map_or(("allowed", ""), |refusal| ("refused", refusal.label()));
        let service = services.first().copied().unwrap_or("");
        self.metrics.decided(Decision { partner, direction, service, priority, verdict, reason });
        let record = mcptt_admin::Record {
            time,
            call: Some(CallId(record.trace.0)),
            partner,
            direction,
            method: record.method.as_str(),
            services: &services,
            priority,
            identities: &identities,
            rule: record.verdict.as_ref().and_then(Verdict::rule).unwrap_or(""),
            verdict,
            reason,
            detail: &refusal.map(ToString::to_string).unwrap_or_default(),
            status: refusal.filter(|_| record.status.is_none()).map(|refusal| refusal.status().code()),
            ..Default::default()
        };
        self.write_about(&record, &parties);
    }

    pub(crate) fn answered(&self, call: TraceId, Terms { partner, direction, session, .. }: &Terms, waited: Duration) {
        self.metrics.answered(partner.as_str(), direction.as_str(), session.priority().as_str(), waited);
        self.history.iter().for_each(|history| history.note_answer(CallId(call.0), waited));
    }

    pub(crate) fn ended(&self, ended: &Ended) {
        let Ended { time, trace, ref terms, method, started, ref rule, cause, status, ref detail } = *ended;
        let (partner, facts) = (terms.partner.as_str(), terms.session.facts());
        let About { services, priority, identities, parties } = About::of(&facts);
        if started.is_some() {
            self.metrics.ended(partner, cause);
        }
        let record = mcptt_admin::Record {
            time,
            event: Event::Ended,
            call: Some(CallId(trace.0)),
            partner,
            direction: terms.direction.as_str(),
            method: method.as_str(),
            services: &services,
            priority,
            identities: &identities,
            rule: rule.as_deref().unwrap_or(""),
            detail,
            status,
            duration: started.and_then(|started| time.duration_since(started).try_into().ok()),
            cause,
            ..Default::default()
        };
        if detail.is_empty() {
            return self.write_about(&record, &parties);
        }
        self.audit.iter().for_each(|audit| audit.write(&record));
        // No rule of ours is behind it.
        let refusal = mcptt_admin::Record { rule: "", reason: "far-side", ..record };
        self.recent.iter().for_each(|recent| recent.note_refusal(&refusal));
        self.history.iter().for_each(|history| history.note(&refusal, &parties));
    }
}

/// What a request or a dialog is about, in the words of the audit file.
#[derive(Default)]
pub(crate) struct About<'a> {
    pub(crate) services: SmallVec<[&'static str; 2]>,
    pub(crate) priority: &'static str,
    pub(crate) identities: SmallVec<[&'a str; 4]>,
    /// What each identity is.
    pub(crate) parties: SmallVec<[Party; 4]>,
}

impl<'a> About<'a> {
    pub(crate) fn of(facts: &'a Facts) -> Self {
        let (mut identities, mut parties) = (SmallVec::new(), SmallVec::new());
        for (kind, identity) in facts.identities() {
            if identities.last() != Some(&identity.as_str()) {
                identities.push(identity.as_str());
                parties.push(match kind {
                    Kind::User | Kind::Alias => Party::User,
                    Kind::Group => Party::Group,
                    _ => Party::Unknown,
                });
            }
        }
        Self {
            services: facts.services().iter().map(Service::as_str).collect(),
            priority: facts.priority().as_str(),
            identities,
            parties,
        }
    }
}
