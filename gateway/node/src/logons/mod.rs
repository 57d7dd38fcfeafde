//! Learning CSKs from the uploads with which clients log on.
//!
//! ```text
//! worker, admin → queue → examine (threads of their own) → book → store, key ring → answer
//! ```

pub(crate) mod book;
pub(crate) mod drawer;
pub(crate) mod examine;
pub(crate) mod queue;
pub(crate) mod rehearsal;
pub(crate) mod unfit;
