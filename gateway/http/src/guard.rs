//! The last look at a response for a partner, as the octets that will be sent.

use bytes::Bytes;
use hyper::Response;
use mcptt_policy::Direction;

use crate::hide::Masked;
use crate::refusal::{Fault, Refusal};

pub(crate) fn guard(Masked { passage, mut response }: Masked<'_>) -> Result<Response<Bytes>, Refusal> {
    if passage.direction == Direction::In {
        passage.screen.guard_headers(response.headers_mut());
        if passage.context.config.hidden.is_in(response.body()) {
            return Err(Refusal::Response(Fault::Leak("the body holds something hidden".into())));
        }
    }
    Ok(response)
}
