//! Speech and floor control through the real binary.
#![allow(clippy::unwrap_used)]

mod bed;
mod changes;
mod conformance;
mod descriptions;
mod field;
mod floor;
mod nonces;
mod ports;
mod senders;
mod sipp;
mod talkers;
