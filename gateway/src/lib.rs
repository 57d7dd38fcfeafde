//! A border gateway between mission-critical push-to-talk systems (3GPP TS 24.379 clauses 5.5, 6.6 and 6.8).
//!
//! The product is the `mcptt-gateway` binary, which is [`main`]. [`Gateway`] runs one within another program, and
//! [`core`] is its B2BUA without sockets or clocks, for simulations.

mod added_keys;
mod admin;
mod b2bua;
mod border;
mod cli;
mod config;
mod demo;
mod hidden;
mod hops;
mod http;
mod inspect;
mod keys;
mod lab;
mod media;
mod monitor;
mod net;
mod node;
mod panics;
mod probe;
mod refusal;
mod report;
mod seal;
mod side;
mod tally;
mod tls_fault;

pub use cli::main;
pub use config::{Config, Findings};
pub use net::Gateway;

/// The B2BUA without I/O: messages and the time go in, messages and a deadline come out.
pub mod core {
    pub use crate::b2bua::{Incoming, Now, PathFault, Shard, Tables};
    pub use crate::side::{ConnectionId, Origin, PartnerName, Path, SideId};
}

/// What the targets in `fuzz/` need besides [`core`]. Only `cargo fuzz` builds it.
#[cfg(fuzzing)]
pub mod fuzzing {
    pub use crate::media::fuzzing::FloorBorder;
}
