//! The HTTP proxy, through the real binary.
#![allow(clippy::unwrap_used)]

mod admission;
mod connections;
mod documents;
mod hiding;
mod limits;
mod nginx;
mod notifications;
mod references;
#[allow(dead_code)]
#[path = "../service/support.rs"]
mod service;
mod stage;
