//! A request and its response go through [`cross`] together. As at the SIP border, each layer takes the type that the
//! one before it gives.

use bytes::Bytes;
use hyper::Response;
use mcptt_policy::layer::step;
use tower::{ServiceBuilder, ServiceExt};

use crate::context::Arrival;
use crate::refusal::Refusal;
use crate::wait::wait;
use crate::{authorise, forward, guard, hide, identify, prepare, receive, route};

/// Takes one request across and brings its response back, or refuses either.
pub(crate) async fn cross(arrival: Arrival<'_>) -> Result<Response<Bytes>, Refusal> {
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
