//! What the admin interface answers with. `openapi.json` describes each field.
#![allow(missing_docs)]

use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{CallId, Transport};

/// The node as a whole.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    pub version: String,
    pub uri: String,
    pub started: Timestamp,
    pub is_draining: bool,
    pub is_state_unprotected: bool,
    pub calls: usize,
    /// Those of the calls that are in emergency state.
    pub emergencies: usize,
    pub subscriptions: usize,
    pub transactions: usize,
    pub connections: usize,
    /// Why the last reload was refused, if it was.
    pub reload_error: Option<String>,
}

/// Our own system, named `local`, and each partner.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Partners {
    pub local: Partner,
    pub partners: Vec<Partner>,
}

/// One side of the border.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Partner {
    pub name: String,
    pub domains: Vec<String>,
    /// Those of `tls`, `integrity` and `confidentiality` that are in force.
    pub protection: Vec<String>,
    pub next_hops: Vec<NextHop>,
    pub calls: usize,
    pub emergencies: usize,
    pub subscriptions: usize,
    /// When its last SPK runs out, if it does.
    pub key_expires: Option<Timestamp>,
}

/// Where a side's requests are sent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NextHop {
    pub address: String,
    pub health: Health,
}

/// What is known of a next hop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Up,
    Down,
    #[default]
    Unknown,
}

/// The calls that fit a filter, emergencies first and then the newest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Calls {
    pub calls: Vec<Call>,
    /// How many fit, before the limit.
    pub total: usize,
}

/// A call or subscription in progress.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Call {
    pub id: CallId,
    pub partner: String,
    /// `in` or `out`.
    pub direction: String,
    /// `INVITE` or `SUBSCRIBE`.
    pub method: String,
    /// Such as `ringing` or `established`.
    pub state: String,
    pub services: Vec<String>,
    /// `normal`, `imminent-peril` or `emergency`.
    pub priority: String,
    pub identities: Vec<String>,
    /// The rule that allows it.
    pub rule: String,
    pub started: Timestamp,
}

/// A request that did not cross. The fields are those of [`Record`](crate::Record).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refusal {
    pub time: Timestamp,
    pub call: Option<CallId>,
    pub partner: String,
    pub direction: String,
    pub method: String,
    pub path: String,
    pub services: Vec<String>,
    pub priority: String,
    pub identities: Vec<String>,
    pub rule: String,
    pub reason: String,
    pub detail: String,
    pub status: Option<u16>,
}

/// The messages of both legs of a call, in order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ladder {
    pub call: CallId,
    pub messages: Vec<Rung>,
    /// How many messages were left out of the middle of a very long call.
    pub omitted: usize,
}

/// One message on the wire.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rung {
    pub time: Timestamp,
    pub side: String,
    pub transport: Transport,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub is_leaving: bool,
    /// The method, or the status and its reason phrase.
    pub title: String,
    /// From CSeq.
    pub method: String,
    pub status: Option<u16>,
    pub length: usize,
    pub is_cut: bool,
    /// A retransmission.
    pub is_repeat: bool,
    /// The index of the same message on the other side of the border.
    pub counterpart: Option<usize>,
    pub text: String,
}

/// A reload that was accepted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reloaded {
    pub warnings: Vec<String>,
}

/// A CSK, without its secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Csk {
    /// 8 hex digits.
    pub id: String,
    pub user: String,
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// It is in the key file, and so cannot be withdrawn here.
    pub is_from_file: bool,
}

/// The keys that the gateway holds from its KMS.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KmsKeys {
    /// The numbers of the key periods that are in use, the latest first.
    pub periods: Vec<u64>,
    /// When the keys run out. `None` if there is none for the present.
    pub until: Option<Timestamp>,
}

impl KmsKeys {
    /// With these fields.
    pub fn new(periods: Vec<u64>, until: Option<Timestamp>) -> Self {
        Self { periods, until }
    }
}
