//! Policy and keys through the real binary, and their change in service.
#![allow(clippy::unwrap_used)]

mod admission;
mod certificates;
mod checking;
mod containers;
mod dialogs;
mod draining;
mod edits;
mod explaining;
mod interconnect;
mod reloading;
mod rotation;
mod rules;
mod sloppy;
mod spellings;
mod support;
mod withdrawal;
