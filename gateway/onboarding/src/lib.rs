//! What writes the operator's files: `init` for a real site, `certificate install` and `partner`.
//!
//! Each makes a [`Plan`], whose result has been loaded, and changes nothing until that is carried out. It prints
//! nothing and opens no socket.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod add;
mod certificate;
mod claims;
mod edit;
mod offer;
mod ours;
mod plan;
mod result;
mod setup;
mod site;
mod spk;
mod terms;
mod values;

pub use crate::add::{Agreement, Choices};
pub use crate::offer::{Fingerprint, Offer};
pub use crate::ours::Offering;
pub use crate::plan::Plan;
pub use crate::setup::Setup;
pub use crate::site::Site;
pub use crate::terms::Terms;
