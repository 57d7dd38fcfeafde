//! Installed gateways across a router, in the network lab. See docs/conformance.md.

#![allow(clippy::unwrap_used, reason = "a test that cannot run should stop")]

mod bodies;
mod faults;
mod guide;
mod job;
mod peers;

use mcptt_sip::Transport;
use mcptt_tests::lab::Plan;

/// A debug build on a busy machine is no overload. Every other timer has its default.
fn plan(border: Transport) -> Plan {
    Plan { settings: "timers.shed_after_ms = 30000".into(), ..Plan::over(border) }
}
