//! A request at the proxy.

use std::cell::RefCell;
use std::sync::Arc;

use hyper::Request;
use hyper::body::Incoming;
use jiff::Timestamp;
use mcptt_config::{Config, Http, Origin};

use crate::activity::Activity;
use crate::report::Record;
use crate::upstream::Upstream;

/// A request whose head has arrived.
pub(crate) struct Arrival<'a> {
    pub(crate) context: Context<'a>,
    pub(crate) origin: &'a Origin,
    pub(crate) request: Request<Incoming>,
}

/// All that the layers may know.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    /// One snapshot serves the whole request.
    pub(crate) config: &'a Arc<Config>,
    pub(crate) http: &'a Http,
    pub(crate) now: Timestamp,
    pub(crate) upstream: &'a Upstream,
    /// Of the connection that brought the request.
    pub(crate) activity: &'a Activity,
    /// What the layers find out, which is reported whether or not the request crosses.
    pub(crate) record: &'a RefCell<Record>,
}
