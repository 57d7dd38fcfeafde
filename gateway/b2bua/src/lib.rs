//! The back-to-back user agent. It has no I/O: a [`Shard`] takes messages and the time, and gives back messages,
//! a deadline and other [`Output`]. Of the gateway's crates it uses `config` and `border`.
//!
//! ```text
//!   transaction ─► Exchange ─► border ─► transaction      one request and its responses
//!        Dialog ◄─   Link   ─► Dialog                     one dialog on each leg
//!                    Call                                 all that one INVITE or SUBSCRIBE began; a link for each fork
//! ```
//!
//! Each SIP procedure has a file of its own.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod ack;
mod ahead;
mod bye;
mod call;
mod cancel;
mod cause;
mod changes;
mod cross;
mod exchange;
mod failover;
mod forward;
#[cfg(fuzzing)]
mod fuzzing;
mod hops;
mod ids;
mod initial;
mod input;
mod invite;
mod logon;
mod offer;
mod output;
mod overview;
mod own;
mod owner;
mod pace;
mod prack;
mod pulse;
mod reanchor;
mod receive;
mod refuse;
mod reinvite;
mod restore;
mod review;
mod revocation;
mod save;
mod saved;
mod session_timer;
mod shard;
mod shared_paths;
mod subscribe;
mod targets;
mod ticket;
mod trying;
mod wire;
mod withdraw;
mod within;

pub use crate::hops::{Hops, Target, in_order};
pub use crate::ids::shard_of;
pub use crate::input::{Incoming, Now, PathFault, Surroundings};
pub use crate::output::{Ended, Output, RecordId, SavedRecord, Summary, Tables};
pub use crate::pulse::{Health, Pulse};
pub use crate::receive::inspect;
pub use crate::revocation::Revocation;
pub use crate::saved::SavedCall;
pub use crate::shard::Shard;
pub use crate::ticket::Ticket;
