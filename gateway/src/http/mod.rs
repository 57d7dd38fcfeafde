//! The HTTP proxy between trust domains (TS 24.379 5.5, TS 23.179 7.5.3.7).
//!
//! A request and its response go through [`cross`] together. As at the SIP border, each layer takes the type that the
//! one before it gives.

mod activity;
mod authorise;
mod content;
pub(crate) mod diff;
mod documents;
mod fetch;
mod forward;
mod guard;
mod hide;
mod identify;
mod listen;
mod prepare;
mod receive;
mod refusal;
mod report;
mod route;
mod screen;
mod tag;
mod upstream;
mod wait;

use std::cell::RefCell;
use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use hyper::{Request, Response};
use jiff::Timestamp;
use mcptt_policy::layer::step;
use tower::{ServiceBuilder, ServiceExt};

pub(crate) use self::fetch::Fetcher;
pub(crate) use self::listen::Proxy;
use self::refusal::Refusal;
use self::report::Record;
use self::upstream::Upstream;
use self::wait::wait;
use crate::config::{Config, Http};

/// Takes one request across and brings its response back, or refuses either.
async fn cross(arrival: Arrival<'_>) -> Result<Response<Bytes>, Refusal> {
    ServiceBuilder::new()
        .layer(step(identify::identify))
        // From here on there is one reading of the host and the path.
        .layer(step(route::route))
        .layer(step(authorise::authorise))
        // Only a request that is allowed may make us hold its body.
        .layer(wait(receive::receive))
        .layer(step(prepare::prepare))
        .layer(wait(forward::forward))
        .layer(step(hide::hide))
        // Last, so that it sees all that the partner will.
        .service_fn(|masked| std::future::ready(guard::guard(masked)))
        .oneshot(arrival)
        .await
}

/// A request whose head has arrived.
struct Arrival<'a> {
    context: Context<'a>,
    origin: &'a crate::side::Origin,
    request: Request<Incoming>,
}

/// All that the layers may know.
#[derive(Clone, Copy)]
struct Context<'a> {
    /// One snapshot serves the whole request.
    config: &'a Arc<Config>,
    http: &'a Http,
    now: Timestamp,
    upstream: &'a Upstream,
    /// Of the connection that brought the request.
    activity: &'a activity::Activity,
    /// What the layers find out, which is reported whether or not the request crosses.
    record: &'a RefCell<Record>,
}
