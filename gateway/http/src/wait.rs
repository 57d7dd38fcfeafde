//! A layer made of one asynchronous function.

use tower::layer::layer_fn;
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::refusal::Refusal;

/// As [`step`](mcptt_policy::layer::step), for a function that waits for the network.
pub(crate) fn wait<Request, Next, Pending, Inner>(
    function: impl Fn(Request) -> Pending + Copy,
) -> impl Layer<Inner, Service: Service<Request, Response = Inner::Response, Error = Refusal> + Clone>
where
    Pending: Future<Output = Result<Next, Refusal>>,
    Inner: Service<Next, Error = Refusal> + Clone,
{
    layer_fn(move |inner: Inner| {
        service_fn(move |request| {
            let inner = inner.clone();
            async move { inner.oneshot(function(request).await?).await }
        })
    })
}
