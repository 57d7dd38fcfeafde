//! `[[http_rule]]`, and the identities that no request may name.

use crate::refusal::Refusal;
use crate::route::Routed;

/// A request that the partner's policy allows.
pub(crate) struct Permitted<'a>(pub(crate) Routed<'a>);

pub(crate) fn authorise(routed: Routed<'_>) -> Result<Permitted<'_>, Refusal> {
    let Routed { passage, request } = &routed;
    let (context, policy) = (passage.context, &passage.partner.policy);
    let verdict = policy.judge_http(passage.direction, request.method().as_str(), &passage.path, context.now);
    let mut record = context.record.borrow_mut();
    record.rule = verdict.rule().map(str::to_owned);
    (record.path, record.identity) = (passage.path.document().to_owned(), passage.identity.iter().next().cloned());
    drop(record);
    if !verdict.is_allowed() {
        return Err(Refusal::Policy("no http_rule allows the request"));
    }
    // A user's profile is that user's as a whole. The answer must not depend on whether it exists.
    let mut named = passage.path.document().split('/').chain(passage.identity.iter().map(|identity| identity.as_str()));
    if named.any(|text| passage.screen.names_denied(text)) {
        return Err(Refusal::Policy("the path or the asserted identity names somebody who is denied"));
    }
    Ok(Permitted(routed))
}
