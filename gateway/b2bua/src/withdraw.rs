//! Ending the calls and subscriptions whose permission is gone, after a reload, a downgrade or a rule's `until`.

use std::sync::Arc;

use mcptt_border::Refusal;
use mcptt_config::Config;
use mcptt_policy::layer::Denied;
use mcptt_policy::{Priority, Verdict};

use crate::call::{Call, InviteState};
use crate::cause::Cause;
use crate::exchange::Scope;
use crate::input::Now;
use crate::owner::CallKey;
use crate::review::Review;
use crate::shard::Shard;

/// Calls that are judged between two messages, so that a reload holds up no emergency.
const BATCH: usize = 256;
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

    pub(crate) fn continue_review(&mut self) {
        if self.review.next_change.is_some_and(|change| change <= self.wire.now.date) {
            self.review_all();
        }
        for key in self.review.due.split_off(self.review.due.len().saturating_sub(BATCH)) {
            if let Some(verdict) = self.calls.get(key).and_then(|call| self.judge_again(call)) {
                self.withdraw(key, &verdict);
            }
        }
    }

    /// Ends a call or subscription in whatever state it is. `refusal` answers an initial request that is still open.
    pub(crate) fn end_call(&mut self, key: CallKey, cause: Cause, refusal: &Refusal) {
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
