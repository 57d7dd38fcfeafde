//! Which outcomes are faults.

use std::collections::{BTreeSet, HashMap};

use mcptt_policy::{Priority, Service};

use crate::marks::{Leak, address_of};
use crate::plan::{Plan, Test};
use crate::report::{Fate, Finding, Kind, Outcome, Trial};
use crate::rules;
use crate::scene::Scene;
use crate::set_up::Pairing;

struct Judge<'a> {
    pairing: Pairing<'a>,
    outcomes: HashMap<&'a Scene, &'a Outcome>,
    findings: Vec<Finding>,
}

/// Only the plan's own scenes count, so that `--against` changes no verdict.
pub(crate) fn judge(pairing: Pairing<'_>, plan: &Plan<'_>, trials: &[Trial], leaks: &BTreeSet<Leak>) -> Vec<Finding> {
    let outcomes = trials.iter().map(|trial| (&trial.scene, &trial.outcome)).collect();
    let mut judge = Judge { pairing, outcomes, findings: Vec::new() };
    for scene in &plan.scenes {
        judge.failure(scene);
        judge.emergencies(scene);
    }
    for test in plan.tests.iter().filter(|test| test.tried == test.scenes.len()) {
        if test.rule.allows() { judge.permission(test) } else { judge.denial(test) }
    }
    judge.leaks(leaks);
    judge.findings
}

impl<'a> Judge<'a> {
    fn ended(&self, scene: &Scene, fate: Fate) -> Option<&'a Outcome> {
        self.outcomes.get(scene).copied().filter(|outcome| outcome.result == fate)
    }

    /// One mistake is one finding, however many trials show it.
    fn add(&mut self, mut finding: Finding, scene: &Scene) {
        let is_same = |known: &&mut Finding| known.place == finding.place && known.message == finding.message;
        match self.findings.iter_mut().find(is_same) {
            Some(known) if known.trials.contains(scene) => {}
            Some(known) => known.trials.push(scene.clone()),
            None => {
                finding.trials.push(scene.clone());
                self.findings.push(finding);
            }
        }
    }

    /// What the policy would refuse anyway need not work, but it must get an answer.
    fn failure(&mut self, scene: &Scene) {
        let Some(outcome) = self.ended(scene, Fate::Failed) else { return };
        if self.pairing.allows(scene) || scene.url.is_none() && outcome.reason == "incomplete" {
            self.add(self.pairing.blame_failure(scene, outcome), scene);
        }
    }

    fn emergencies(&mut self, normal: &Scene) {
        let Some(crossed) = self.ended(normal, Fate::Crossed) else { return };
        let Some(rule) = crossed.rule.as_ref().and_then(|rule| rules::named(self.pairing.policy, &rule.name)) else {
            return;
        };
        for scene in normal.emergencies() {
            if let Some(outcome) = self.ended(&scene, Fate::Refused) {
                let what =
                    if scene.service == Service::EmergencyAlert { "an emergency alert" } else { "an urgent call" };
                let lead = format!("{what} is refused where a normal call crosses");
                self.add(self.pairing.blame_refusal(Kind::Emergency, &lead, &scene, outcome, &rule), &scene);
            }
            let ranks = self.ended(&scene, Fate::Crossed).and_then(|urgent| rank(urgent).zip(rank(crossed)));
            if ranks.is_some_and(|(urgent, normal)| urgent.0 == normal.0 && urgent.1 < normal.1) {
                let at = self.pairing.policy.near(&["priority", scene.direction.as_str(), scene.priority.as_str()]);
                let message = format!("{} arrives with a lower Resource-Priority than a normal call", scene.priority);
                self.add(
                    Finding::new(Kind::Emergency, &at.place, message, "15 is the highest, and 0 the lowest"),
                    &scene,
                );
            }
        }
    }

    /// Each service that an `allow` rule names must cross in some form.
    fn permission(&mut self, test: &Test<'_>) {
        let named = Service::ALL.iter().filter(|service| test.rule.names(**service));
        let mut groups: Vec<Vec<_>> =
            named.map(|service| test.scenes.iter().filter(|scene| scene.service == *service).collect()).collect();
        if groups.is_empty() {
            groups.push(test.scenes.iter().collect());
        }
        for scenes in groups {
            let refusals: Option<Vec<_>> = scenes.iter().map(|scene| self.ended(scene, Fate::Refused)).collect();
            for (scene, outcome) in scenes.iter().zip(refusals.unwrap_or_default()) {
                // No rule at all matches a GET only while its own is not in force.
                if scene.url.is_none() || outcome.rule.is_some() {
                    let lead = format!("`{}` lets no {} through", test.rule.name, scene.what());
                    self.add(self.pairing.blame_refusal(Kind::Broken, &lead, scene, outcome, &test.rule), scene);
                }
            }
        }
    }

    /// An earlier `allow` may be an exception that is meant. It is not, if the `deny` then stops no normal request.
    fn denial(&mut self, test: &Test<'_>) {
        let is_denied = |scene: &Scene| test.rule.has_service(scene.service) && test.rule.has_priority(scene.priority);
        let is_normal = |scene: &&Scene| scene.priority == Priority::Normal && is_denied(scene);
        let stops = |scene: &Scene| {
            let asked = rules::asked(&self.pairing.partner.policy, &scene.facts(), scene.direction);
            let mut matching = asked.iter().filter(|it| it.mismatch.is_none());
            matching.next().is_some_and(|first| !first.allows) && matching.any(|later| later.allows)
        };
        let is_idle = !test.scenes.iter().filter(is_normal).any(stops);
        for scene in test.scenes.iter().filter(is_normal) {
            let Some(earlier) = self.ended(scene, Fate::Crossed).and_then(|outcome| outcome.rule.as_ref()) else {
                continue;
            };
            if earlier.place.line < test.rule.node.place.line {
                let message = format!("what `{}` denies crosses, since `{}` comes first", test.rule.name, earlier.name);
                let remedy = format!("move this rule above line {}", earlier.place.line);
                self.add(Finding::new(Kind::Leak, &test.rule.node.place, message, remedy).fault_if(is_idle), scene);
            }
        }
    }

    /// A site may choose to hide no names, or no addresses. One that hides some has meant to hide its servers'.
    fn leaks(&mut self, leaks: &BTreeSet<Leak>) {
        let local = self.pairing.set_up.main.near(&["local"]);
        let is_network = |text: &str| address_of(text.split('/').next().unwrap_or_default()).is_some();
        let place = &local.near(&["hide"]).place;
        for what in leaks.iter().map(|leak| &leak.what).collect::<BTreeSet<_>>() {
            let places: Vec<_> =
                leaks.iter().filter(|leak| leak.what == *what).map(|leak| leak.message.as_str()).collect();
            let message = format!("the partner sees {what}, in: {}", places.join(", "));
            self.findings.push(match self.pairing.config.hidden.is_in(what) {
                true => {
                    Finding::new(Kind::Leak, place, message, "`hide` covers it, so report this as a bug of the gateway")
                }
                false => Finding::new(Kind::Leak, place, message, "it is one of our servers: make `hide` cover it")
                    .fault_if(local.list("hide").iter().any(|entry| is_network(&entry.text) == is_network(what))),
            });
        }
    }
}

impl Pairing<'_> {
    fn allows(&self, scene: &Scene) -> bool {
        let (policy, now) = (&self.partner.policy, jiff::Timestamp::now());
        match scene.url.as_deref().and_then(mcptt_config::Url::parse).map(|url| mcptt_policy::normalise_path(url.rest))
        {
            Some(path) => path.is_ok_and(|path| policy.judge_http(scene.direction, "GET", &path, now).is_allowed()),
            None => policy.judge(&scene.facts(), scene.direction, now).is_allowed(),
        }
    }
}

/// The namespace and the level of RFC 8101, where a higher number wins. Other namespaces count otherwise.
fn rank(outcome: &Outcome) -> Option<(&str, u8)> {
    let (namespace, level) = outcome.resource_priority.as_deref()?.split_once('.')?;
    Some((namespace, level.parse().ok()?)).filter(|_| namespace.starts_with("mcptt"))
}
