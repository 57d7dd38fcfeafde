//! `[speech]`: whether those whom a `deny` rule matches are heard across the border.

use std::sync::Arc;

use jiff::Timestamp;

use crate::reader::Table;
use crate::rule::Rule;
use crate::{Denylist, Direction, Policy, Priority, Service, Services, Session};

#[derive(Debug, Default)]
pub(crate) struct Speech {
    /// The directions of travel.
    muted: Vec<Direction>,
    passes_unnamed: bool,
}

/// Whose speech is stopped in one call, prepared for many packets.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Muting {
    /// The talkers who are not heard. If it is empty, everyone is.
    pub denied: Denylist,
    /// Whether speech crosses of which floor control has not named the talker.
    pub passes_unnamed: bool,
    /// The call is in emergency or imminent peril, so doubt goes in the talker's favour.
    pub is_urgent: bool,
    rules: Arc<[Rule]>,
    until: Option<Timestamp>,
}

/// Signalling has judged both users of these.
const ONE_TO_ONE: Services = Services::of(&[Service::PrivateCall, Service::FirstToAnswer, Service::AmbientListening]);
const OF_GROUPS: Services = Services::of(&[Service::GroupCall, Service::ChatCall, Service::AdhocCall]);

impl Speech {
    pub(crate) fn read(mut table: Table<'_>) -> Self {
        let directions = [Direction::In, Direction::Out].map(|direction| (direction.as_str(), direction));
        Self {
            muted: table.required("mute_denied").each(|value| value.one_of(&directions)).unwrap_or_default(),
            passes_unnamed: table.optional("unnamed").one_of(&[("mute", false), ("pass", true)]).unwrap_or(false),
        }
    }
}

impl Policy {
    /// Whether the speech of denied users is stopped when it travels in `direction`.
    pub fn mutes(&self, direction: Direction) -> bool {
        self.speech.muted.contains(&direction)
    }

    /// For the directions that it [`mutes`](Self::mutes). `direction` is the dialog's.
    pub fn muting(&self, session: &Session, direction: Direction, now: Timestamp) -> Muting {
        let (services, is_urgent) = (session.services(), session.priority() > Priority::Normal);
        let has_only_two = services.meets(ONE_TO_ONE) && !services.meets(OF_GROUPS);
        Muting {
            denied: self.denylist(session, direction, now),
            passes_unnamed: self.speech.passes_unnamed || is_urgent || has_only_two,
            is_urgent,
            rules: Arc::clone(&self.rules),
            until: self.next_change(now),
        }
    }
}

impl Muting {
    /// Whether this policy would still give the same for the same session.
    pub fn holds(&self, policy: &Policy, now: Timestamp) -> bool {
        Arc::ptr_eq(&self.rules, &policy.rules) && self.until.is_none_or(|until| now < until)
    }
}
