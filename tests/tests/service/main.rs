//! Policy and keys through the real binary, and their change in service.
#![allow(clippy::unwrap_used)]

mod admission;
mod certificates;
mod checking;
mod dialogs;
mod draining;
mod edits;
mod explaining;
mod reloading;
mod rotation;
mod rules;
mod spellings;
mod support;
mod withdrawal;
