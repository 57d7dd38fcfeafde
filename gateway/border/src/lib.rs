//! What may cross the border, and in what form: the tower stack for SIP, and the rewriting of SDP and media packets.
//!
//! It has no I/O and reads no clock. Of the gateway's crates it uses `config`.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod anchor;
mod body;
mod bound;
mod classify;
mod crossing;
mod diff;
mod drain;
mod glance;
mod guard;
mod headers;
mod hide;
mod identify;
mod logon;
mod mask;
mod media;
mod open;
pub mod panics;
mod policy;
mod protect;
mod record;
mod reference;
mod refusal;
mod restore;
mod route;
mod screen;
mod stack;
mod tag;
mod terms;

pub use crate::classify::is_focus;
pub use crate::crossing::{Crossing, Inbound, Occasion};
pub use crate::glance::says_normal;
pub use crate::guard::guard_document;
pub use crate::headers::{ALLOWED_METHODS, EXTENSIONS, RESOURCE_PRIORITY};
pub use crate::logon::{Device, LogOn};
pub use crate::mask::{Mask, map_document_uris};
pub use crate::media::cursor::{Cursor, Draw, Drawn};
pub use crate::media::flow::{Arrival, Departure, Flow, Kind};
#[cfg(fuzzing)]
pub use crate::media::fuzzing::FloorBorder;
pub use crate::media::outcome::{Dropped, Traffic};
pub use crate::media::saved::SavedMedia;
pub use crate::media::sdp::Media;
pub use crate::media::stream::{Lease, Ports, Wanted};
pub use crate::protect::{Cleared, EndToEnd};
pub use crate::record::{Record, Removed, TraceId};
pub use crate::reference::{Fetched, references};
pub use crate::refusal::Refusal;
pub use crate::route::Place;
pub use crate::stack::{cross, is_urgent};
pub use crate::tag::partner_tag;
pub use crate::terms::Terms;
