//! Getting the answer: a partner's proxy is asked as we were, and our own server only for whole documents.

use bytes::Bytes;
use hyper::Response;
use mcptt_policy::Direction;

use super::prepare::Prepared;
use super::route::Passage;
use super::{Refusal, documents};

/// A response with its plain body.
pub(super) struct Answered<'a> {
    pub(super) passage: Passage<'a>,
    pub(super) response: Response<Answer>,
}

pub(super) enum Answer {
    /// As the next hop sent it, with its headers.
    Theirs(Bytes),
    /// Made from the partner's view of a document, with the partner's entity tag.
    Shown(Bytes),
}

pub(super) async fn forward(Prepared { passage, request }: Prepared<'_>) -> Result<Answered<'_>, Refusal> {
    passage.context.activity.set_waiting(true);
    let answer = async {
        if passage.direction == Direction::In {
            return documents::serve(&passage, request).await;
        }
        let mut target = passage.path.encoded();
        target.extend(passage.query.iter().flat_map(|query| ["?", query]));
        Ok(passage.context.upstream.ask(&passage, &target, request).await?.map(Answer::Theirs))
    };
    let response = tokio::time::timeout(passage.context.http.limits.response, answer).await;
    passage.context.activity.set_waiting(false);
    let response = response.unwrap_or(Err(Refusal::Timeout("the next hop did not answer within response_seconds")))?;
    Ok(Answered { passage, response })
}
