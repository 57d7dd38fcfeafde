//! Simulated MCPTT systems (3GPP TS 24.379), over real sockets.
//!
//! An [`Endpoint`] is one SIP element that a script drives, message by message. A [`System`] runs by itself on an
//! endpoint, with a participating function, a controlling function, groups and users. [`Protection`] and the
//! builders in [`body`] need no socket. A [`MediaEnd`] sends and receives speech and [`floor`] messages for a script.
//!
//! ```
//! use mcptt_sim::body::{Info, Media};
//! use mcptt_sim::{Endpoint, Protection, Settings};
//! use mcptt_sip::{Method, Transport};
//!
//! # #[tokio::main] async fn main() -> mcptt_sim::Result<()> {
//! let police = Endpoint::bind(Settings::default(), Protection::none())?;
//! let fire = Endpoint::bind(Settings::default(), Protection::none())?;
//! police.set_next_hop(Transport::Tcp, fire.address());
//!
//! let invite = police.mcptt_request(Method::INVITE, "sip:pf@police.example", "sip:cf@fire.example");
//! let info = Info::group_call("sip:alice@police.example", "sip:ops@fire.example");
//! let mut calling = police.send(invite.part(Media::default().offer()).part(info))?;
//! let mut callee = fire.expect(Method::INVITE).await?.accept(vec![Media::default().offer()])?;
//! let (mut caller, _) = calling.established().await?;
//!
//! let mut bye = caller.send(Method::BYE, vec![])?;
//! callee.expect(Method::BYE).await?.ok()?;
//! bye.success().await?;
//! # Ok(()) }
//! ```

pub mod body;
mod draft;
mod endpoint;
mod error;
pub mod floor;
pub mod kms;
pub mod logon;
pub mod mcptt;
mod media;
mod opened;
mod protection;
mod system;
pub mod xcap;

pub use draft::{Draft, corrupt};
pub use endpoint::{Direction, Endpoint, Entry, Incoming, Outgoing, Reply, Session, Settings, Tls, Transcript};
pub use error::{Error, Result};
pub use mcptt::{Priority, Warning};
pub use media::{Counts, Datagram, MediaEnd, Nonce, Peer, Stream};
pub use opened::{Opened, Part};
pub use protection::{Protection, Rejection};
pub use system::{Call, Config, Event, Subscription, System, Talk};

/// Random hex digits for tags, branches and other names that must not repeat.
fn token() -> String {
    format!("{:016x}", rand::random::<u64>())
}

/// A panic in a test's hook must not hide itself behind a second one.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
