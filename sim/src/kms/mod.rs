//! A key management server over HTTPS (TS 33.180 annex D), with `init` and `keyprov`.

mod answers;
mod server;

pub use answers::Behaviour;
pub use server::Server;
