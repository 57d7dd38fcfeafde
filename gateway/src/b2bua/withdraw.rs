//! Ending the calls and subscriptions whose permission is gone, after a reload, a downgrade or a rule's `until`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use mcptt_policy::layer::Denied;
use mcptt_policy::{Priority, Verdict};

use super::bye::Cause;
use super::call::{Call, CallKey, InviteState};
use super::exchange::Scope;
use super::{Now, Shard};
use crate::config::Config;
use crate::refusal::Refusal;

/// What is still to be judged again.
pub(super) struct Review {
    due: Vec<CallKey>,
    /// When a rule of some partner next begins or ends.
    next_change: Option<Timestamp>,
}

/// Calls that are judged between two messages, so that a reload holds up no emergency.
const BATCH: usize = 256;
/// The date may be set while we wait for it.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

impl Review {
    pub(super) fn new(config: &Config, now: Timestamp) -> Self {
        let next_change = config.partners.iter().filter_map(|partner| partner.policy.next_change(now)).min();
        Self { due: Vec::new(), next_change }
    }

    pub(super) fn add(&mut self, call: CallKey) {
        self.due.push(call);
    }

    pub(super) fn deadline(&self, now: Now) -> Option<Instant> {
        if !self.due.is_empty() {
            return Some(now.instant);
        }
        let wait = Duration::try_from(self.next_change?.duration_since(now.date)).unwrap_or_default();
        Some(now.instant + wait.min(LONGEST_WAIT))
    }
}

impl Shard {
    /// Puts another configuration into force.
    pub fn reconfigure(&mut self, now: Now, config: Arc<Config>) {
        self.wire.now = now;
        let has_new_rules = !Arc::ptr_eq(&self.config.partners, &config.partners);
        if has_new_rules {
            // Only the old configuration knows the way to a partner that has been removed.
            let is_orphan = |(_, call): &(_, &Call)| config.partner(&call.terms.partner).is_none();
            let orphans: Vec<_> = self.calls.iter().filter(is_orphan).map(|(key, _)| key).collect();
            orphans.into_iter().for_each(|key| self.withdraw(key, &Verdict::NoRule));
        }
        (self.wire.config, self.config) = (config.clone(), config);
        if has_new_rules {
            self.review_all();
        }
        self.take_events();
    }

    pub(super) fn continue_review(&mut self) {
        if self.review.next_change.is_some_and(|change| change <= self.wire.now.date) {
            self.review_all();
        }
        for key in self.review.due.split_off(self.review.due.len().saturating_sub(BATCH)) {
            if let Some(verdict) = self.calls.get(key).and_then(|call| self.judge_again(call)) {
                self.withdraw(key, &verdict);
            }
        }
    }

    /// Ends a call or subscription in whatever state it is. `refusal` answers a first request that is still open.
    pub(super) fn end_call(&mut self, key: CallKey, cause: Cause, refusal: &Refusal) {
        let setup = self.calls.get(key).and_then(|call| call.setup);
        self.calls.links_of(key).into_iter().for_each(|link| self.hang_up(link, cause, None));
        setup.into_iter().for_each(|setup| self.fail_exchange(setup, refusal));
    }

    fn review_all(&mut self) {
        self.review = Review::new(&self.config, self.wire.now.date);
        self.review.due.extend(self.calls.iter().map(|(key, _)| key));
    }

    fn judge_again(&self, call: &Call) -> Option<Verdict> {
        let Some(partner) = self.config.partner(&call.terms.partner) else { return Some(Verdict::NoRule) };
        let session = &call.terms.session;
        let verdict = match self.config.is_leaving(partner) {
            true => (!session.is_call() || session.priority() != Priority::Emergency).then_some(Verdict::NoRule),
            false => partner.policy.withdraws(session, call.terms.direction, self.wire.now.date),
        };
        verdict.filter(|_| !self.is_becoming_emergency(call))
    }

    /// If the upgrade fails, the call is judged again then.
    fn is_becoming_emergency(&self, call: &Call) -> bool {
        call.links.iter().filter_map(|link| link.invite.as_ref()).any(|invite| {
            let InviteState::AwaitingAnswer(key) = invite.state else { return false };
            let scope = self.exchanges.get(key).map(|exchange| &exchange.scope);
            matches!(scope, Some(Scope::Within { step: Some(step), .. }) if step.priority() == Priority::Emergency)
        })
    }

    fn withdraw(&mut self, key: CallKey, verdict: &Verdict) {
        let Some(call) = self.calls.get(key) else { return };
        tracing::warn!(call = %call.trace, partner = %call.terms.partner, rule = verdict.rule(), "withdrawn");
        self.end_call(key, Cause::Withdrawn, &Denied.into());
    }
}
