//! What a shard is told.

use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use mcptt_border::Ports;
use mcptt_config::{Origin, Path};
use mcptt_sip::{Malformed, Message};

use crate::hops::Hops;

/// The time: one clock for timers, which never steps, and one for the dates in policies and keys.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For timers.
    pub instant: Instant,
    /// For dates.
    pub date: Timestamp,
}

/// A message from a known side.
#[derive(Debug)]
pub struct Incoming {
    /// Who the sender proved to be.
    pub origin: Origin,
    /// The way that it came; `remote` is its source.
    pub path: Path,
    /// The message, or what is wrong with it.
    pub message: Result<Message, Malformed>,
}

/// What became of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathFault {
    /// It could not be made.
    Unreachable,
    /// It was open and has closed.
    Lost,
}

impl Now {
    /// The system's clocks.
    pub fn real() -> Self {
        Self { instant: Instant::now(), date: Timestamp::now() }
    }
}

/// What a shard is given of the node that runs it. The default serves a simulation.
#[derive(Clone, Default)]
pub struct Surroundings {
    pub hops: Arc<Hops>,
    pub relay: Option<Arc<Ports>>,
    /// Somebody takes [`Output::Save`](crate::Output::Save).
    pub saves_calls: bool,
    /// Somebody takes what [`Shard::poll_logon`](crate::Shard::poll_logon) gives.
    pub learns_keys: bool,
}
