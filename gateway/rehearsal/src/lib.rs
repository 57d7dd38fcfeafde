//! `rehearse`: the operator's files in a real gateway, between simulated systems on loopback.
//!
//! `plan` makes scenes of the rules, `stage` starts the gateway and its neighbours, `play` and `fetch` send each scene
//! through it, and `judge` says which outcomes are faults. It prints nothing.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod actor;
mod blame;
mod cast;
mod compare;
mod fetch;
mod judge;
mod marks;
mod messages;
mod plan;
mod play;
mod report;
mod review;
mod rules;
mod run;
mod scene;
mod set_up;
mod sheet;
mod stage;
mod table;

pub use crate::report::Report;
pub use crate::run::{Baseline, rehearse};
pub use crate::set_up::SetUp;
