//! A harness for tests of the real binary.
//!
//! A [`Rig`] is the police's gateway with simulated neighbours: its own server, and the partners fire and medic.
//! A [`Pair`] is two gateways that are each other's partner. Both take loopback addresses of their own, so tests run
//! side by side. What goes wrong in the harness panics, and a test that panics prints the gateway's log.
//!
//! ```no_run
//! use mcptt_sim::body::Info;
//! use mcptt_sip::{Method, Transport};
//! use mcptt_tests::names::{ALICE, FIRE_GROUP, FIRE_GROUPS, INSIDE_PF};
//! use mcptt_tests::{Call, Rig, offer};
//!
//! # #[tokio::main] async fn main() -> mcptt_tests::Result {
//! let rig = Rig::builder().border(Transport::Tls).config("limits.xml_depth = 32").start().await;
//!
//! let invite = rig.local.mcptt_request(Method::INVITE, INSIDE_PF, FIRE_GROUPS);
//! let invite = invite.part(offer()).part(Info::group_call(ALICE, FIRE_GROUP));
//! let call = Call::place(&rig.local, invite, &rig.fire).await?;
//! assert_eq!(call.invite.opened.info("mcptt-calling-user-id").as_deref(), Some(ALICE));
//! call.hang_up().await?;
//!
//! // Nothing hidden has reached a partner, and the gateway's tables become empty.
//! rig.finish().await;
//! # Ok(()) }
//! ```

mod call;
pub mod clients;
mod indexes;
pub mod keys;
pub mod lab;
pub mod names;
mod network;
mod pair;
mod process;
mod rig;
mod sipp;
mod site;

pub use call::{Call, offer};
pub use indexes::clock_passes;
pub use network::{Network, Place};
pub use pair::{Domain, Pair};
pub use process::{Gateway, Outcome, Tables, binary, command};
pub use rig::{Builder, Rig};
pub use rustix::process::Signal;
pub use sipp::{Sipp, listening};
pub use site::{ALLOW_ALL, Site};

/// How long any one wait may last. Only a failing test waits that long.
pub const PATIENCE: std::time::Duration = std::time::Duration::from_secs(20);

/// What a test returns. In it, `?` panics on the spot, so that the line and the gateway's log are shown.
pub type Result<T = ()> = std::result::Result<T, Failure>;

/// The error that is never made. See [`Result`].
#[derive(Debug)]
pub enum Failure {}

impl<E: std::fmt::Display> From<E> for Failure {
    #[track_caller]
    fn from(error: E) -> Self {
        panic!("{error}")
    }
}
