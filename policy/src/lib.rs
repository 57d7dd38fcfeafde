//! Interconnection policy for MCPTT: procedures, rules and their tower layers.
//!
//! [`classify`] looks a [`Request`] up in the table of procedures and yields its [`Facts`], which a partner's
//! [`Policy`] judges. A dialog keeps its facts as a [`Session`], and [`classify_within`] says what a later request
//! would change. Clause numbers are those of 3GPP TS 24.379.

mod calling_user;
mod classify;
mod content;
mod denylist;
mod edit;
mod example;
mod explain;
mod facts;
mod head;
mod http;
mod identity;
pub mod layer;
mod limits;
mod pattern;
mod policy;
mod procedure;
pub mod reader;
mod request;
mod resource_priority;
mod review;
mod rule;
mod session;
mod speech;
mod table;
mod terms;

pub use calling_user::add_calling_user;
pub use classify::classify;
pub use denylist::Denylist;
pub use explain::{Explanation, Mismatch, Outcome, Question, Trial};
pub use facts::{Facts, NotTheirs};
pub use http::{BadPath, NormalPath, normalise_path};
pub use identity::Identity;
pub use limits::{CallPermit, Load, OverLimit};
pub use policy::{Policy, Verdict};
pub use reader::Fault;
pub use request::{Ambiguous, Request, Sealed};
pub use session::{Session, Step, classify_within};
pub use speech::Muting;
pub use terms::{Datum, Direction, Function, Kind, Priority, Service, Services};
