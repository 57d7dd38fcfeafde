//! The running gateway: its sockets and connections, the workers that drive the shards, next hops, saving and the admin
//! interface.
//!
//! It uses every crate of the gateway but `tools`.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod added_keys;
mod admin;
mod hops;
mod kms;
mod libraries;
mod logons;
mod monitor;
mod net;
mod node;
mod report;
mod upkeep;

pub use crate::hops::dns::resolve_once;
pub use crate::libraries::LIBRARIES;
pub use crate::logons::rehearsal::Rehearsal;
pub use crate::logons::unfit::Unfit;
pub use crate::monitor::Tap;
pub use crate::net::gateway::Gateway;
pub use crate::node::Fallback;
