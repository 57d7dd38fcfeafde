//! Getting the answer: a partner's proxy is asked as we were, and our own server only for whole documents.

use hyper::Response;
use mcptt_policy::Direction;

use crate::documents::{self, Answer};
use crate::prepare::Prepared;
use crate::refusal::Refusal;
use crate::route::Passage;

/// A response with its plain body.
pub(crate) struct Answered<'a> {
    pub(crate) passage: Passage<'a>,
    pub(crate) response: Response<Answer>,
}

pub(crate) async fn forward(Prepared { passage, request }: Prepared<'_>) -> Result<Answered<'_>, Refusal> {
    passage.context.activity.set_waiting(true);
    let answer = async {
        if passage.direction == Direction::In {
            return documents::serve(&passage, request).await;
        }
        let mut target = passage.path.encoded();
        target.extend(passage.query.iter().flat_map(|query| ["?", query]));
        Ok(passage.context.upstream.ask(passage.way(), &passage.host, &target, request).await?.map(Answer::Theirs))
    };
    let response = tokio::time::timeout(passage.context.http.limits.response, answer).await;
    passage.context.activity.set_waiting(false);
    let response = response.unwrap_or(Err(Refusal::Timeout("the next hop did not answer within response_seconds")))?;
    Ok(Answered { passage, response })
}
