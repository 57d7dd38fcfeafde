//! Reading a body whole, within the limit, and undoing its compression.

use bytes::Bytes;
use hyper::Request;

use crate::authorise::Permitted;
use crate::body::read;
use crate::refusal::Refusal;
use crate::route::{Passage, Routed};

/// A request with its plain body.
pub(crate) struct Received<'a> {
    pub(crate) passage: Passage<'a>,
    pub(crate) request: Request<Bytes>,
}

pub(crate) async fn receive(Permitted(Routed { passage, request }): Permitted<'_>) -> Result<Received<'_>, Refusal> {
    let (limits, (head, body)) = (passage.context.http.limits, request.into_parts());
    let body = tokio::time::timeout(limits.request, read(&head.headers, body, limits.body_bytes)).await;
    let body = body.map_err(|_| Refusal::SlowRequest)?.map_err(Refusal::Request)?;
    Ok(Received { passage, request: Request::from_parts(head, body) })
}
