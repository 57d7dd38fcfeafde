//! The crate through its public surface, with a fake in place of the gateway.
#![allow(clippy::unwrap_used)]

mod api;
mod audit;
mod fake;
mod hep;
mod history;
mod metrics;
mod recent;
