//! The ways that one request has taken, and may still take (RFC 3261 16.5).

use std::net::SocketAddr;

use mcptt_config::Path;
use mcptt_sip::transaction::ClientId;
use mcptt_sip::{Request, Timer};
use smallvec::SmallVec;

use crate::owner::Owner;

/// The paths of one request.
#[derive(Default)]
pub(crate) struct TargetSet {
    /// The client transactions that may still answer, oldest first. After a response above 100 there is one.
    pub(crate) open: SmallVec<[Branch; 1]>,
    /// Best first.
    pub(crate) untried: Paths,
    /// For a request within a dialog, the server that it goes to first. The others may not know the dialog.
    pub(crate) home: Option<SocketAddr>,
    pub(crate) timer: Option<Timer>,
    /// How often the timer has run out since the last branch began.
    pub(crate) silences: u8,
    /// How many probes that branch's hop had answered when the timer last ran out.
    pub(crate) probes_answered: Option<u64>,
    /// A response above 100 has come.
    pub(crate) is_settled: bool,
}

pub(crate) struct Branch {
    pub(crate) client: ClientId,
    pub(crate) path: Path,
    pub(crate) is_heard: bool,
    /// How often its server has been looked at since its first 100, and how many probes it had answered then.
    pub(crate) looks: u8,
    pub(crate) probes_answered: Option<u64>,
}

/// The ways to a destination, best first.
pub(crate) type Paths = SmallVec<[Path; 2]>;

/// A request that has more than one path, until its final response.
pub(crate) struct Own {
    pub(crate) request: Request,
    pub(crate) owner: Owner,
    pub(crate) targets: TargetSet,
}
