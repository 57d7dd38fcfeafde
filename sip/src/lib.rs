//! SIP, MIME and SDP syntax, transactions and dialogs.
//!
//! Nothing here opens a socket, reads a clock or knows of MCPTT. Messages are built on rsip's model of methods
//! and status codes; the headers, the framer, the writer and the views ([`Uri`], [`Address`], [`Via`]) are this crate's
//! own, because rsip's refuse or damage valid traffic.

mod address;
pub mod coding;
mod dialog;
mod frame;
pub mod header;
mod leg;
mod line_ends;
mod message;
mod method;
pub mod mime;
mod parse;
pub mod sdp;
mod status;
mod syntax;
mod timers;
pub mod transaction;
mod transport;
mod uri;
mod via;

pub use address::Address;
pub use dialog::{Dialog, OutOfOrder};
pub use frame::{Frame, Framer};
pub use header::Headers;
pub use leg::belongs_to_leg;
pub use message::{Message, Request, Response};
pub use method::Method;
pub use parse::{Fault, Limits, Malformed};
pub use status::Status;
pub use syntax::{Param, Params, leading_number, quote, split_list, split_params, unquote};
pub use timers::{Timer, Timers};
pub use transport::Transport;
pub use uri::{Host, Uri, UriName};
pub use via::Via;
