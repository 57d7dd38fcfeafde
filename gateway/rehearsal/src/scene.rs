//! One thing to try.

use std::fmt;

use mcptt_policy::{Direction, Facts, Function, Identity, Kind, Priority, Service};
use serde::{Deserialize, Serialize};

/// A request that one system sends to the other.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Scene {
    pub(crate) direction: Direction,
    pub(crate) service: Service,
    pub(crate) priority: Priority,
    /// The user who begins it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) from: Option<String>,
    /// The user whom it is for. Without one, it is for the receiver's group or alias.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) to: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) group: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) alias: Option<String>,
    /// The Request-URI, if the scene is about one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) via: Option<String>,
    /// With this, it is no SIP request but a GET.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) url: Option<String>,
}

/// Whom a service's request names, beside the user who begins it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// A group of the receiver's.
    Group,
    /// A user of the receiver's, as a member of a group of the sender's.
    Member,
    User,
    Alias,
}

impl Form {
    pub(crate) fn of(service: Service) -> &'static [Self] {
        use Service::*;
        match service {
            GroupCall | ChatCall | AdhocCall | EmergencyAlert | GroupSelection => &[Self::Group, Self::Member],
            Affiliation | ConferenceEvents | Documents | Regroup => &[Self::Group],
            RemoteInitiation => &[Self::Member, Self::User],
            PrivateCall | FirstToAnswer | AmbientListening | CallBack | Transfer | Forwarding => &[Self::User],
            Location | Migration => &[Self::User],
            FunctionalAlias => &[Self::Alias],
            Other => &[],
        }
    }
}

/// The classes that a service has, lowest first.
pub(crate) fn priorities(service: Service) -> &'static [Priority] {
    match service {
        Service::GroupCall | Service::ChatCall | Service::AdhocCall => Priority::ALL,
        Service::PrivateCall => &[Priority::Normal, Priority::Emergency],
        Service::EmergencyAlert => &[Priority::Emergency],
        _ => &[Priority::Normal],
    }
}

impl Scene {
    pub(crate) fn new(direction: Direction, service: Service) -> Self {
        let priority = priorities(service)[0];
        Self { direction, service, priority, from: None, to: None, group: None, alias: None, via: None, url: None }
    }

    /// The receiver's function.
    pub(crate) fn function(&self) -> Function {
        if self.to.is_some() { Function::Participating } else { Function::Controlling }
    }

    /// What must cross wherever this does: the same call at each higher class, and an alert to its group.
    pub(crate) fn emergencies(&self) -> Vec<Self> {
        let higher = priorities(self.service).iter().filter(|class| **class > self.priority);
        let mut scenes: Vec<_> = higher.map(|&priority| Self { priority, ..self.clone() }).collect();
        if matches!(self.service, Service::GroupCall | Service::ChatCall) {
            scenes.push(Self { service: Service::EmergencyAlert, priority: Priority::Emergency, ..self.clone() });
        }
        scenes.retain(|_| self.priority == Priority::Normal && self.via.is_none());
        scenes
    }

    /// The normal call of which this is one of the [`emergencies`](Self::emergencies), or else the same.
    pub(crate) fn normal(&self) -> Self {
        let service = if self.service == Service::EmergencyAlert { Service::GroupCall } else { self.service };
        Self { service, priority: Priority::Normal, ..self.clone() }
    }

    pub(crate) fn identities(&self) -> impl Iterator<Item = (Kind, &str)> {
        let roles =
            [(Kind::User, &self.from), (Kind::User, &self.to), (Kind::Group, &self.group), (Kind::Alias, &self.alias)];
        roles.into_iter().filter_map(|(kind, identity)| Some((kind, identity.as_deref()?)))
    }

    /// For asking the policy why.
    pub(crate) fn facts(&self) -> Facts {
        let identities = self.identities().map(|(kind, uri)| (kind, Identity::new(uri)));
        Facts::described(self.service, self.priority, identities, false)
    }

    pub(crate) fn what(&self) -> &'static str {
        if self.url.is_some() { "GET" } else { self.service.as_str() }
    }

    /// `alice@police.example > bob@fire.example in storm@police.example`
    pub(crate) fn who(&self) -> String {
        let (target, group) = match (&self.to, &self.group) {
            (None, None) => (&self.alias, &None),
            (None, group) => (group, &None),
            both => both,
        };
        let alias = if target == &self.alias { &None } else { &self.alias };
        let parts = [
            ("", &self.url),
            ("", &self.from),
            (" as ", alias),
            (" > ", target),
            (" in ", group),
            (" via ", &self.via),
        ];
        let part =
            |(word, uri): (&str, &Option<String>)| Some(format!("{word}{}", uri.as_ref()?.trim_start_matches("sip:")));
        parts.into_iter().filter_map(part).collect()
    }
}

impl fmt::Display for Scene {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = if self.priority == priorities(self.service)[0] { "" } else { self.priority.as_str() };
        write!(f, "{} {class}{}{} {}", self.direction, if class.is_empty() { "" } else { " " }, self.what(), self.who())
    }
}
