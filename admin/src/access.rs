//! Who may do what at the admin interface, and the account of what they did.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use serde::Serialize;

use crate::{CallId, Event, Record, Token, lock};

/// What a token may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// See the status, calls, refusals and the history.
    Watch,
    /// End calls, drain and reload. It includes [`Role::Watch`].
    Operate,
    /// List, add and withdraw CSKs. It shows no call, so that a provisioning system need see none.
    Keys,
}

/// A token with a name and roles.
#[derive(Clone, Debug, Serialize)]
pub struct Grant {
    pub(crate) name: String,
    roles: Vec<Role>,
    #[serde(skip)]
    token: Token,
}

impl Role {
    const ALL: [Self; 3] = [Self::Watch, Self::Operate, Self::Keys];

    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Watch => "watch",
            Self::Operate => "operate",
            Self::Keys => "keys",
        }
    }
}

impl Grant {
    /// The name goes into the audit file.
    pub fn new(name: &str, token: Token, roles: &[Role]) -> Self {
        let is_held = |role: &Role| roles.contains(role) || *role == Role::Watch && roles.contains(&Role::Operate);
        Self { name: name.into(), roles: Role::ALL.into_iter().filter(is_held).collect(), token }
    }

    /// That of [`Control::token`](crate::Control::token).
    pub(crate) fn unlimited(token: Token) -> Self {
        Self::new("admin", token, &Role::ALL)
    }

    /// Every token is compared, so that the time taken does not tell which one fits.
    pub(crate) fn find(grants: impl Iterator<Item = Self>, authorization: &[u8]) -> Option<Self> {
        grants.fold(None, |found, grant| found.or(grant.token.admits(authorization).then_some(grant)))
    }

    pub(crate) fn has(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }
}

/// A request to change something, whether it was carried out, refused or failed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Change {
    /// The name of the token. `None` if it is missing or wrong.
    pub token: Option<String>,
    /// Where the request came from.
    pub client: SocketAddr,
    /// The HTTP method.
    pub method: String,
    /// The path, with `*` for each part that could be a secret in the wrong place.
    pub path: String,
    /// The answer's status.
    pub status: u16,
    /// What was done, or why not.
    pub detail: String,
    /// The call that it concerns.
    pub call: Option<CallId>,
    /// The users that it concerns.
    pub identities: Vec<String>,
}

tokio::task_local! {
    /// The change that this task is making.
    pub(crate) static UNDER_WAY: Arc<Mutex<Change>>;
}

impl Change {
    /// Says what a method of [`Control`](crate::Control) has done, for the line that its request will get.
    /// It returns false outside such a request, as after a signal. The caller then writes a line of its own.
    pub fn describe(call: Option<CallId>, detail: &str, identities: &[&str]) -> bool {
        let describe = |change: &Arc<Mutex<Self>>| {
            let mut change = lock(change);
            (change.call, change.detail) = (call, detail.into());
            change.identities = identities.iter().map(|&identity| identity.into()).collect();
        };
        UNDER_WAY.try_with(describe).is_ok()
    }

    pub(crate) fn write_line(&self, out: &mut Vec<u8>) {
        let record = Record {
            time: Timestamp::now(),
            event: Event::Admin,
            call: self.call,
            method: &self.method,
            path: &self.path,
            identities: &self.identities.iter().map(String::as_str).collect::<Vec<_>>(),
            detail: &self.detail,
            status: Some(self.status),
            ..Record::default()
        };
        record.write_line_of(self.token.as_deref(), Some(self.client), out);
    }
}
