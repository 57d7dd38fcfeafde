//! What the admin interface asks of the gateway.

use std::cmp::Reverse;
use std::sync::Arc;

use jiff::Timestamp;
use rustls::ServerConfig;
use serde::Deserialize;
use zeroize::Zeroizing;

use crate::view::{Call, Calls, Csk, Partners, Reloaded, Status};
use crate::{CallId, Change, Grant, History, Readings, Token};

/// The gateway, as the admin interface sees it. Implement it with `async fn`.
///
/// A method that changes something runs to its end even if the client goes away.
pub trait Control: Send + Sync + 'static {
    /// The current token, which has every role and the name `admin`. It is asked for at each request, so a reload can change it.
    fn token(&self) -> Token;
    /// The current certificate, from [`server_config`](crate::server_config). It is asked for at each connection.
    fn tls(&self) -> Option<Arc<ServerConfig>>;

    /// Further tokens, each with its roles. They are asked for at each request too.
    fn grants(&self) -> Vec<Grant> {
        Vec::new()
    }

    /// Is told of each request to change something, once it has its answer. See [`Audit::write_change`](crate::Audit::write_change).
    fn audit(&self, _change: &Change) {}

    /// The history, if one is kept.
    fn history(&self) -> Option<Arc<History>> {
        None
    }

    /// The TLS handshakes that fail at present, each in a sentence. They are shown among the troubles.
    fn failed_handshakes(&self) -> Vec<String> {
        Vec::new()
    }

    /// What is held from the KMS, if there is one. It is shown in the status.
    fn kms_keys(&self) -> Option<crate::view::KmsKeys> {
        None
    }

    /// Whether the node takes new calls, or why not. The reason is shown without a token.
    fn readiness(&self) -> impl Future<Output = Result<(), &'static str>> + Send;
    /// For a scrape.
    fn readings(&self) -> impl Future<Output = Readings> + Send;
    /// The node as a whole.
    fn status(&self) -> impl Future<Output = Status> + Send;
    /// Each side, with its next hops' health.
    fn partners(&self) -> impl Future<Output = Partners> + Send;
    /// The calls that fit; see [`CallFilter::select`].
    fn calls(&self, filter: CallFilter) -> impl Future<Output = Calls> + Send;
    /// Ends a call on both legs.
    fn end_call(&self, call: CallId) -> impl Future<Output = Result<(), Rejection>> + Send;

    /// Loads the files again, as SIGHUP does.
    fn reload(&self) -> impl Future<Output = Result<Reloaded, Rejection>> + Send;
    /// Starts or stops turning new work away.
    fn set_draining(&self, is_draining: bool) -> impl Future<Output = ()> + Send;

    /// Every CSK.
    fn csks(&self) -> impl Future<Output = Vec<Csk>> + Send;
    /// Adds a CSK, or replaces the added one of that ID. It is saved and in force when this returns.
    fn add_csk(&self, csk: NewCsk) -> impl Future<Output = Result<(), Rejection>> + Send;
    /// Withdraws an added CSK.
    fn withdraw_csk(&self, id: u32) -> impl Future<Output = Result<(), Rejection>> + Send;

    /// Withdraws this user's CSK, where several users have one with its ID.
    fn withdraw_csk_of(&self, _id: u32, _user: String) -> impl Future<Output = Result<(), Rejection>> + Send {
        async { Err(Rejection::NotFound("CSK of this user")) }
    }

    /// Learns the CSK in a client's I_MESSAGE, for so many seconds. It is saved and in force when this returns.
    fn upload_csk(
        &self,
        _upload: Vec<u8>,
        _seconds: Option<u32>,
    ) -> impl Future<Output = Result<Csk, UploadFault>> + Send {
        async { Err(UploadFault::NoKms) }
    }
}

/// Why a client's upload was not taken.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UploadFault {
    /// 400
    #[error("{0}")]
    Malformed(String),
    /// 403
    #[error("{0}")]
    Refused(String),
    /// 405
    #[error("the gateway takes no uploads, since it has no [kms]")]
    NoKms,
    /// 500, with the seconds for Retry-After.
    #[error("{0}")]
    Later(String, u8),
}

/// Why the gateway did not do what was asked. The text goes to the client, and must hold no secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    /// 404
    #[error("there is no such {0}")]
    NotFound(&'static str),
    /// 409
    #[error("{0}")]
    Conflict(String),
    /// 422: the request, or for a reload the files, cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// 500
    #[error("{0}")]
    Failed(String),
}

/// A CSK from a client. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct NewCsk {
    /// The CSK-ID. Its purpose tag is known to be 2.
    pub id: u32,
    /// The user's MCPTT ID as written. Not checked yet.
    pub user: String,
    /// The key.
    pub secret: Zeroizing<[u8; 16]>,
    /// False for `kdf = "none"`.
    pub is_derived: bool,
    /// What floor control's keys are derived with, if the CSK protects that too.
    pub rand: Option<[u8; 16]>,
    /// The crypto session of floor control, if it is not the usual one.
    pub cs_id: Option<u8>,
    /// When it comes into force.
    pub from: Option<Timestamp>,
    /// When it runs out; known to be after `from`.
    pub until: Option<Timestamp>,
}

/// Which calls to list.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CallFilter {
    /// Only this partner's.
    pub partner: Option<String>,
    /// Only those of this priority.
    pub priority: Option<String>,
    /// Only those with this text in their ID, partner, a service or an identity.
    pub search: Option<String>,
    /// At most so many: by default 100, and never more than 10,000.
    pub limit: Option<usize>,
}

impl CallFilter {
    /// The first of those `calls` that fit. It holds at most twice the limit at a time.
    pub fn select(&self, calls: impl IntoIterator<Item = Call>) -> Calls {
        let mut selected = Calls::default();
        for call in calls.into_iter().filter(|call| self.fits(call)) {
            selected.total += 1;
            selected.calls.push(call);
            if selected.calls.len() > 2 * self.limit() {
                self.keep_first(&mut selected.calls);
            }
        }
        self.keep_first(&mut selected.calls);
        selected
    }

    /// Joins what several workers have selected.
    pub fn merge(&self, parts: impl IntoIterator<Item = Calls>) -> Calls {
        let mut all = Calls::default();
        for part in parts {
            all.total += part.total;
            all.calls.extend(part.calls);
        }
        self.keep_first(&mut all.calls);
        all
    }

    fn limit(&self) -> usize {
        self.limit.unwrap_or(100).min(10_000)
    }

    fn fits(&self, call: &Call) -> bool {
        let mentions = |text: &String| {
            let mut fields = call.identities.iter().chain(&call.services).chain([&call.partner]);
            fields.any(|field| field.contains(text)) || call.id.to_string().contains(text)
        };
        self.partner.as_ref().is_none_or(|partner| *partner == call.partner)
            && self.priority.as_ref().is_none_or(|priority| *priority == call.priority)
            && self.search.as_ref().is_none_or(mentions)
    }

    fn keep_first(&self, calls: &mut Vec<Call>) {
        calls.sort_by_key(|call| {
            (call.priority != "emergency", call.priority != "imminent-peril", Reverse(call.started), call.id)
        });
        calls.truncate(self.limit());
    }
}
