//! What an operator sees and does, through the real binary.
#![allow(clippy::unwrap_used)]

mod api;
mod audit;
mod browser;
mod commands;
mod console;
mod csks;
mod demo;
mod group;
mod hep;
mod history;
mod logs;
mod metrics;
mod roles;
mod support;
