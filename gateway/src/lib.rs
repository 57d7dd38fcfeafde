//! A border gateway between mission-critical push-to-talk systems (3GPP TS 24.379 clauses 5.5, 6.6 and 6.8).
//!
//! The product is the `mcptt-gateway` binary, which is [`main`]. [`Gateway`] runs one within another program, and
//! [`core`] is its B2BUA without sockets or clocks, for simulations.
//!
//! This crate is the command line and the interface that releases keep. It may use every crate under `gateway/`, and
//! shows no more of them than is named here.

mod cli;
mod embed;

pub use cli::main;
pub use embed::{Config, Gateway};
pub use mcptt_config::Findings;

/// The B2BUA without I/O: messages and the time go in, messages and a deadline come out.
pub mod core {
    pub use mcptt_b2bua::{Incoming, Now, PathFault, Tables};
    pub use mcptt_config::{ConnectionId, Origin, PartnerName, Path, SideId};

    pub use crate::embed::Shard;
}

/// What the targets in `fuzz/` need besides [`core`]. Only `cargo fuzz` builds it.
#[cfg(fuzzing)]
pub mod fuzzing {
    /// The border as the media of one group call to this partner meets it.
    pub fn floor_border(config: &crate::Config, partner: &str) -> FloorBorder {
        FloorBorder::new(config.0.clone(), partner)
    }

    pub use mcptt_border::FloorBorder;
}
