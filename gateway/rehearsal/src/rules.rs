//! A rule as it is written. The gateway alone says what it matches.

use std::borrow::Cow;

use jiff::Timestamp;
use mcptt_policy::{Direction, Facts, Kind, Mismatch, Policy, Priority, Service};

use crate::sheet::{Node, Place};

#[derive(Clone)]
pub(crate) struct Rule<'a> {
    pub(crate) name: Cow<'a, str>,
    pub(crate) node: &'a Node,
}

/// The entries of `[[rule]]` or `[[http_rule]]`.
pub(crate) fn rules<'a>(policy: &'a Node, key: &'a str) -> impl Iterator<Item = Rule<'a>> {
    policy.list(key).iter().zip(1..).map(move |(node, position)| match node.text_of("name") {
        name if name.trim().is_empty() => Rule { name: format!("{key} {position}").into(), node },
        name => Rule { name: name.into(), node },
    })
}

pub(crate) fn named<'a>(policy: &'a Node, name: &str) -> Option<Rule<'a>> {
    rules(policy, "rule").chain(rules(policy, "http_rule")).find(|rule| rule.name == name)
}

pub(crate) fn key_of(kind: Kind) -> &'static str {
    match kind {
        Kind::Group => "groups",
        Kind::Alias => "aliases",
        _ => "users",
    }
}

/// Each rule that was asked about these facts, in order: its name, whether it allows, and why it does not match.
pub(crate) fn asked(policy: &Policy, facts: &Facts, direction: Direction) -> Vec<mcptt_policy::Outcome> {
    let trials = policy.explain(facts, direction, Timestamp::now()).trials;
    trials.into_iter().next().map(|trial| trial.rules).unwrap_or_default()
}

/// The key of a rule that a mismatch is about.
pub(crate) fn key_at_fault(mismatch: &Mismatch, facts: &Facts) -> &'static str {
    match mismatch {
        Mismatch::Service => "services",
        Mismatch::Direction => "direction",
        Mismatch::NotYet => "from",
        Mismatch::Ended => "until",
        Mismatch::ForceAnswer => "force_answer",
        Mismatch::Priority => "priorities",
        Mismatch::NoneListed(kind) => key_of(*kind),
        Mismatch::NotListed(stranger) => {
            key_of(facts.identities().find(|(_, named)| *named == stranger).map_or(Kind::User, |(kind, _)| kind))
        }
        Mismatch::Method => "methods",
        Mismatch::Path => "paths",
    }
}

impl<'a> Rule<'a> {
    pub(crate) fn allows(&self) -> bool {
        self.node.text_of("effect") == "allow"
    }

    /// The line of this key, or else the rule's first.
    pub(crate) fn place(&self, key: &str) -> Place {
        self.node.near(&[key]).place.clone()
    }

    pub(crate) fn directions(&self) -> Vec<Direction> {
        self.node.text_of("direction").parse().map_or_else(|_| vec![Direction::Out, Direction::In], |only| vec![only])
    }

    /// Whether it lists the service by name, and not by `*` or by silence.
    pub(crate) fn names(&self, service: Service) -> bool {
        self.node.list("services").iter().any(|word| word.text == service.as_str())
    }

    pub(crate) fn has_service(&self, service: Service) -> bool {
        let words = self.node.list("services");
        words.is_empty() || words.iter().any(|word| word.text == "*") || self.names(service)
    }

    pub(crate) fn has_priority(&self, priority: Priority) -> bool {
        let words = self.node.list("priorities");
        words.is_empty() || words.iter().any(|word| word.text == priority.as_str())
    }

    pub(crate) fn patterns(&self, kind: Kind) -> &'a [Node] {
        self.node.list(key_of(kind))
    }
}
