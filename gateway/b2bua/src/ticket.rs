//! A log-on while the node works on it.

use mcptt_border::TraceId;
use mcptt_sip::Method;

use crate::exchange::Near;

/// A request that waits for its answer, which [`Shard::answer_logon`](crate::Shard::answer_logon) must give.
pub struct Ticket {
    pub(crate) near: Near,
    pub(crate) seconds: Option<u32>,
}

impl Ticket {
    pub fn trace(&self) -> TraceId {
        self.near.trace
    }

    pub fn method(&self) -> Method {
        self.near.method
    }
}
