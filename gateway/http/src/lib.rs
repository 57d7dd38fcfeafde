//! The HTTP proxy between trust domains (TS 24.379 5.5, TS 23.179 7.5.3.7), on a thread of its own, and the gateway's own
//! HTTP requests.
//!
//! Of the gateway's crates it uses `config`, `border` and `transport`.
//!
//! This crate is no interface, and may change in any release. Programs use `mcptt-gateway`.

#![allow(missing_docs, reason = "it is no interface")]

mod activity;
mod authorise;
mod body;
mod content;
mod context;
mod documents;
mod fetch;
mod forward;
mod guard;
mod headers;
mod hide;
mod identify;
mod kms;
mod listen;
mod prepare;
mod receive;
mod refusal;
mod report;
mod route;
mod screen;
mod stack;
mod tag;
mod upstream;
mod wait;

pub use crate::fetch::Fetcher;
pub use crate::kms::ask_kms;
pub use crate::listen::Proxy;
pub use crate::report::Sink;
