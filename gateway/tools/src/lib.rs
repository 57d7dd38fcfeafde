//! What an operator runs beside the gateway: `demo`, `init`'s files, `inspect`, `probe` and `policy explain`.
//!
//! A tool takes typed options and hands its findings back; it prints nothing. It may use every other crate of the gateway.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod demo;
mod explain;
mod inspect;
mod lab;
mod message_file;
mod probe;
mod report;
mod words;

pub use crate::demo::{play, serve};
pub use crate::explain::{Trial, read_request, try_request};
pub use crate::inspect::Inspection;
pub use crate::inspect::keys::Inspector;
pub use crate::inspect::way::Way;
pub use crate::lab::{Lab, PARTNER_FOLDER, Ports};
pub use crate::probe::call::TestCall;
pub use crate::probe::steps::{Extras, Probe, Progress, Verdict};
pub use crate::report::{Line, Report};
pub use crate::words::{Failure, count};
