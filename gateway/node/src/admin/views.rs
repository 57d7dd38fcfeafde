//! The gateway's state in the admin interface's terms.

use jiff::Timestamp;
use mcptt_admin::view::{self, NextHop};
use mcptt_b2bua::{Health, Summary};
use mcptt_config::{Key, KeyRing, Side};
use mcptt_policy::Priority;
use mcptt_sip::Method;

use super::controls::Controls;
use crate::added_keys::AddedKeys;
use crate::report::About;

/// Calls, those of them in emergency state, and subscriptions.
type Counts = (usize, usize, usize);

impl Controls {
    pub(super) async fn show_status(&self) -> view::Status {
        let (calls, emergencies, subscriptions) = count(self.summaries().await.iter());
        let transactions = self.net.tables().await.transactions;
        view::Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uri: self.net.config.load().uri.clone(),
            started: self.started,
            is_draining: self.net.node.is_draining(),
            is_state_unprotected: self.is_state_unprotected(),
            calls,
            emergencies,
            subscriptions,
            transactions,
            connections: self.net.connections(),
            reload_error: self.net.reload_error.load().as_deref().cloned(),
        }
    }

    pub(super) async fn show_partners(&self) -> view::Partners {
        let (summaries, config) = (self.summaries().await, self.net.config.load_full());
        let show = |side: &Side| {
            let is_its = |call: &&Summary| side.id.partner().is_none_or(|name| *name == call.terms.partner);
            let (calls, emergencies, subscriptions) = count(summaries.iter().filter(is_its));
            let protection = [
                ("tls", side.tls.is_some()),
                ("integrity", side.protection.integrity),
                ("confidentiality", side.protection.confidentiality),
            ];
            view::Partner {
                name: side.id.to_string(),
                domains: side.domains.iter().map(|domain| domain.as_str().into()).collect(),
                protection: protection.into_iter().filter(|(_, is_on)| *is_on).map(|(name, _)| name.into()).collect(),
                next_hops: self.next_hops(side),
                calls,
                emergencies,
                subscriptions,
                key_expires: last_spk_ends(&side.keys),
            }
        };
        view::Partners { local: show(&config.local), partners: config.sides().skip(1).map(show).collect() }
    }

    pub(super) fn next_hops(&self, side: &Side) -> Vec<NextHop> {
        let show = |health| match health {
            Health::Unknown => view::Health::Unknown,
            Health::Up => view::Health::Up,
            Health::Down => view::Health::Down,
        };
        let hops = self.net.node.scouts.hops.of(side);
        hops.into_iter().map(|(address, health)| NextHop { address, health: show(health) }).collect()
    }
}

pub(super) fn call(summary: &Summary) -> view::Call {
    let facts = summary.terms.session.facts();
    let About { services, priority, identities, .. } = About::of(&facts);
    view::Call {
        id: mcptt_admin::CallId(summary.trace.0),
        partner: summary.terms.partner.to_string(),
        direction: summary.terms.direction.to_string(),
        method: summary.method.to_string(),
        state: if summary.is_established { "established" } else { "ringing" }.into(),
        services: services.into_iter().map(Into::into).collect(),
        priority: priority.into(),
        identities: identities.into_iter().take(100).map(Into::into).collect(),
        rule: summary.rule.as_deref().unwrap_or("").into(),
        started: summary.started,
    }
}

pub(super) fn csks(ring: &KeyRing, added: &AddedKeys) -> Vec<view::Csk> {
    let now = Timestamp::now();
    let given = ring.csks_by_user().flatten().map(|key| csk(key, !added.is_in_force(ring, key.id)));
    let learnt = ring.learnt.all().filter(|key| key.is_accepted(now)).map(|key| csk(key, false));
    let mut csks: Vec<_> = given.chain(learnt).collect();
    csks.sort_by(|a, b| (&a.id, &a.user).cmp(&(&b.id, &b.user)));
    csks
}

pub(super) fn csk(key: &Key, is_from_file: bool) -> view::Csk {
    let user = key.user.as_ref().map_or("", |user| &user.as_written).into();
    view::Csk { id: key.id.to_string(), user, from: key.from, until: key.until, is_from_file }
}

/// `None` if there is no SPK, or one that never ends.
pub(super) fn last_spk_ends(ring: &KeyRing) -> Option<Timestamp> {
    ring.spks().iter().map(|key| key.until).collect::<Option<Vec<_>>>()?.into_iter().max()
}

fn count<'a>(summaries: impl Iterator<Item = &'a Summary>) -> Counts {
    summaries.fold((0, 0, 0), |(calls, emergencies, subscriptions), summary| match summary.method {
        Method::INVITE => (
            calls + 1,
            emergencies + usize::from(summary.terms.session.priority() == Priority::Emergency),
            subscriptions,
        ),
        _ => (calls, emergencies, subscriptions + 1),
    })
}
