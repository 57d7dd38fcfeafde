//! A partner's rule file, and its verdicts.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Serialize;

use crate::example::Example;
use crate::head::Head;
use crate::http::HttpRule;
use crate::limits::Limits;
use crate::reader::{self, Fault, Table};
use crate::resource_priority::Values;
use crate::rule::{Case, Rule};
use crate::speech::Speech;
use crate::{Datum, Direction, Facts, Priority, Service, Session};

/// The rules for one partner. The default has none, and so refuses everything.
#[derive(Debug, Default)]
pub struct Policy {
    pub(crate) rules: Arc<[Rule]>,
    pub(crate) http_rules: Vec<HttpRule>,
    /// By the direction of travel.
    redacted: [Vec<Datum>; 2],
    /// By the direction of travel.
    pub(crate) priorities: [Option<Values>; 2],
    pub(crate) limits: Limits,
    pub(crate) speech: Speech,
    examples: Vec<Example>,
}

/// What the rules say of a request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "effect", rename_all = "kebab-case")]
pub enum Verdict {
    /// It may cross.
    Allow {
        /// The rule's name; of several, the one for the first service.
        rule: Arc<str>,
    },
    /// A rule refuses it.
    Deny {
        /// The rule's name.
        rule: Arc<str>,
    },
    /// No rule matches, so it is refused.
    NoRule,
}

impl Policy {
    /// Reads a rule file and runs its examples, or reports every fault in it. The clock plays no part.
    pub fn parse(text: &str) -> Result<Self, Vec<Fault>> {
        let policy = reader::read(text, |file| {
            file.format(1);
            let mut names = HashSet::new();
            Some(Self {
                rules: read_rules(file, "rule", &mut names, Rule::read).into(),
                http_rules: read_rules(file, "http_rule", &mut names, HttpRule::read),
                redacted: by_direction(file, "redact", |value| value.parse_each(str::parse).unwrap_or_default()),
                priorities: by_direction(file, "priority", |value| Values::read(&mut value.table()?)),
                limits: file.optional("limits").table().map(Limits::read).unwrap_or_default(),
                speech: file.optional("speech").table().map(Speech::read).unwrap_or_default(),
                examples: file.optional("example").tables().into_iter().filter_map(Example::read).collect(),
            })
        })?;
        let failures: Vec<_> = policy.examples.iter().filter_map(|example| example.run(&policy).err()).collect();
        if failures.is_empty() { Ok(policy) } else { Err(failures) }
    }

    /// How many `[[rule]]` entries there are.
    pub fn rule_count(&self) -> usize {
        self.rules.len()
    }

    /// How many `[[example]]` entries there are. All of them have passed.
    pub fn example_count(&self) -> usize {
        self.examples.len()
    }

    /// For each of the request's services the first matching rule decides, and all of them must be allowed. So must
    /// a GET of each document that it subscribes to.
    ///
    /// What is [exempt](Facts::is_exempt) gets its verdict like anything else.
    pub fn judge(&self, facts: &Facts, direction: Direction, now: Timestamp) -> Verdict {
        self.decide(&Case::new(facts, direction, Some(now)))
    }

    /// Judges a running session again, after a reload, a downgrade or a [change](Self::next_change). It must be ended
    /// if there is a verdict. A call in emergency state never has one. `direction` is the dialog's.
    pub fn withdraws(&self, session: &Session, direction: Direction, now: Timestamp) -> Option<Verdict> {
        if session.is_call() && session.priority() == Priority::Emergency {
            return None;
        }
        Some(self.judge(&session.facts(), direction, now)).filter(|verdict| !verdict.is_allowed())
    }

    /// Whether `datum` is taken out of what travels in `direction`.
    pub fn redacts(&self, direction: Direction, datum: Datum) -> bool {
        self.redacted(direction).contains(&datum)
    }

    /// The first moment after `now` at which a rule begins or ends. No verdict changes before it.
    pub fn next_change(&self, now: Timestamp) -> Option<Timestamp> {
        self.heads().flat_map(|head| [head.from, head.until]).flatten().filter(|moment| *moment > now).min()
    }

    pub(crate) fn redacted(&self, direction: Direction) -> &[Datum] {
        &self.redacted[direction as usize]
    }

    pub(crate) fn heads(&self) -> impl Iterator<Item = &Head> {
        self.rules.iter().map(|rule| &rule.head).chain(self.http_rules.iter().map(|rule| &rule.head))
    }

    pub(crate) fn decide(&self, case: &Case<'_>) -> Verdict {
        let grounds = &case.facts.grounds;
        let decide = |service: Service| {
            let first = self.rules.iter().find(|rule| rule.matches(service, case));
            first.map_or(Verdict::NoRule, |rule| rule.head.verdict())
        };
        let of_either = grounds.one_of.iter().map(decide).min_by_key(|verdict| match verdict {
            Verdict::Allow { .. } => 0,
            Verdict::Deny { .. } => 1,
            Verdict::NoRule => 2,
        });
        let of_documents = grounds.documents.iter().map(|entry| self.judge_subscribed(entry, case));
        let of_all = grounds.all_of.iter().map(decide).chain(of_either).chain(of_documents);
        let gravest = of_all.min_by_key(|verdict| match verdict {
            Verdict::Deny { .. } => 0,
            Verdict::NoRule => 1,
            Verdict::Allow { .. } => 2,
        });
        gravest.unwrap_or(Verdict::NoRule)
    }
}

impl Verdict {
    /// Whether the request may cross.
    pub fn is_allowed(&self) -> bool {
        matches!(self, Self::Allow { .. })
    }

    /// The name of the rule that decided.
    pub fn rule(&self) -> Option<&str> {
        match self {
            Self::Allow { rule } | Self::Deny { rule } => Some(rule),
            Self::NoRule => None,
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Allow { rule } => write!(f, "allowed by `{rule}`"),
            Self::Deny { rule } => write!(f, "refused by `{rule}`"),
            Self::NoRule => f.write_str("refused, since no rule matches"),
        }
    }
}

fn read_rules<R>(
    file: &mut Table<'_>,
    key: &'static str,
    names: &mut HashSet<Arc<str>>,
    read: impl Fn(&mut Table<'_>, Option<Head>) -> Option<R>,
) -> Vec<R> {
    let tables = file.optional(key).tables().into_iter().zip(1..);
    let rules = tables.filter_map(|(mut table, position)| {
        let head = Head::read(&mut table, format!("{key} {position}"), names);
        read(&mut table, head)
    });
    rules.collect()
}

/// A table with the keys `in` and `out`.
fn by_direction<T: Default>(file: &mut Table<'_>, key: &'static str, read: impl Fn(reader::Value<'_>) -> T) -> [T; 2] {
    let Some(mut table) = file.optional(key).table() else { return Default::default() };
    [Direction::In, Direction::Out].map(|direction| read(table.optional(direction.as_str())))
}
