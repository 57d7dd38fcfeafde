//! The crate as its users see it.

// A failed `unwrap` in a fixture is a failed test.
#![allow(clippy::unwrap_used)]

mod client;
mod codings;
mod dialog;
mod fixtures;
mod framer;
mod messages;
mod mime;
mod mutation;
mod resending;
mod sdp;
mod server;
mod torture;
mod views;
