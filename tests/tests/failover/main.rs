//! Several next hops, by address and by name, and connections that die, through the real binary.

mod connections;
mod dialogs;
mod dns;
mod middlebox;
mod probes;
mod requests;
#[allow(dead_code)]
#[path = "../service/support.rs"]
mod service;
mod settings;
mod support;
mod trying;
