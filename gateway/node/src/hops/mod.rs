//! Finding next hops by DNS, and probing them.

pub(crate) mod dns;
pub(crate) mod probing;
pub(crate) mod scouts;
mod services;
pub(crate) mod watch;
