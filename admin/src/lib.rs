//! What an operator sees of the gateway: the audit file, metrics, recent messages, the history, HEP capture, the admin
//! interface and its console. It knows nothing of the gateway's types.
//!
//! ```no_run
//! use std::sync::Arc;
//! use std::time::Duration;
//! use mcptt_admin::{Audit, CallId, Control, Decision, Hep, Metrics, Packet, Recent, Record, Transport, intern};
//!
//! async fn watch(gateway: Arc<impl Control>) -> std::io::Result<()> {
//!     // Once. All four are shared by the workers, and none of them ever makes one wait for I/O.
//!     let audit = Audit::open("audit.jsonl")?;
//!     let (metrics, recent) = (Arc::new(Metrics::new()), Arc::new(Recent::new(Recent::DEFAULT_SIZE)));
//!     let hep = Hep::connect(([127, 0, 0, 1], 9060).into(), 2001, None)?;
//!     let partner = intern("fire");
//!     let listener = tokio::net::TcpListener::bind("127.0.0.1:9090").await?;
//!     tokio::spawn(mcptt_admin::serve(listener, gateway, metrics.clone(), recent.clone()));
//!
//!     // For each message that is received or sent.
//!     let time = jiff::Timestamp::now();
//!     let (local, remote) = (([127, 0, 0, 1], 5060).into(), ([127, 0, 0, 2], 5060).into());
//!     let packet = Packet { time, side: partner, transport: Transport::Udp, local, remote, is_leaving: false };
//!     recent.push(packet, b"INVITE ...");
//!     hep.send(packet, b"INVITE ...");
//!
//!     // For each decision.
//!     let call = CallId(0x1234);
//!     recent.note_call(call, "near Call-ID", Some("far Call-ID"));
//!     let (direction, service, priority, verdict, reason) = ("in", "group-call", "normal", "refused", "policy");
//!     metrics.decided(Decision { partner, direction, service, priority, verdict, reason });
//!     metrics.crossed(direction, Duration::from_micros(40));
//!     let record = Record { time, call: Some(call), partner, direction, verdict, reason, ..Record::default() };
//!     audit.write(&record);
//!     recent.note_refusal(&record);
//!
//!     audit.reopen()?; // After a rotation.
//!     audit.flush(); // Before the process ends.
//!     Ok(())
//! }
//! ```
//!
//! The crate logs under the target `mcptt_admin`, and no line of it holds a secret or a peer's text.

mod access;
mod api;
mod audit;
mod client;
mod control;
mod hep;
mod history;
mod ladder;
mod metrics;
mod names;
mod pages;
mod pcap;
mod readings;
mod recent;
mod record;
mod tls;
mod troubles;
pub mod view;
mod withhold;

pub use access::{Change, Grant, Role};
pub use api::serve;
pub use audit::Audit;
pub use client::{Client, ClientError};
pub use control::{CallFilter, Control, NewCsk, Rejection, UploadFault};
pub use hep::Hep;
pub use history::{History, Party};
pub use mcptt_crypto::{Token, WeakToken};
pub use metrics::{Decision, Metrics};
pub use names::{CallId, intern};
pub use readings::{Count, Expiry, HopReading, Readings};
pub use recent::{Packet, Recent, Transport};
pub use record::{Event, Record};
pub use tls::{TlsError, server_config};
pub use troubles::{Part, Trouble, Troubles};

/// Locks what stays usable after a panic: a worker's fault must not blind the operator.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
