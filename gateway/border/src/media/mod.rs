//! The media of a call, without its sockets: SDP, and what may become of each packet.
//!
//! ```text
//!   SDP ─► Media ─► Stream ─► Flow      what a dialog has agreed; one m= line; what its packets have taught us
//! ```
//!
//! A stream lives as long as some dialog or open offer holds it, and gives its ports back when it is dropped.

pub(crate) mod cursor;
pub(crate) mod floor;
pub(crate) mod floor_fields;
mod floor_news;
pub(crate) mod flow;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
pub(crate) mod hop;
mod latch;
pub(crate) mod outcome;
pub(crate) mod rtcp;
pub(crate) mod saved;
pub(crate) mod sdp;
pub(crate) mod stream;
pub(crate) mod talkers;
