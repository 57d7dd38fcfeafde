//! The response as the requester may see it.

use bytes::Bytes;
use hyper::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, ETAG, HeaderName, LAST_MODIFIED, LOCATION, RETRY_AFTER};
use hyper::{HeaderMap, Response, StatusCode};
use mcptt_policy::Direction;
use mcptt_xcap::{ERROR_TYPE, blur_error};

use crate::content::Content;
use crate::documents::Answer;
use crate::forward::Answered;
use crate::headers::{media_type, only, set};
use crate::refusal::{Fault, Refusal};
use crate::route::Passage;
use crate::tag;

/// A response in the requester's terms.
pub(crate) struct Masked<'a> {
    pub(crate) passage: Passage<'a>,
    pub(crate) response: Response<Bytes>,
}

/// Server, Via, Forwarded, cookies and challenges are not among them.
const CROSSING: [HeaderName; 6] = [ALLOW, CACHE_CONTROL, ETAG, LAST_MODIFIED, LOCATION, RETRY_AFTER];

pub(crate) fn hide(Answered { passage, response }: Answered<'_>) -> Result<Masked<'_>, Refusal> {
    let (head, answer) = response.into_parts();
    let (headers, body) = match answer {
        Answer::Shown(body) => (head.headers, body),
        Answer::Theirs(body) if passage.direction == Direction::Out => restore(&passage, &head.headers, body),
        Answer::Theirs(body) => mask(&passage, head.status, &head.headers, &body).map_err(Refusal::Response)?,
    };
    // A new one, so that the reason phrase stays behind.
    let mut response = Response::new(body);
    (*response.status_mut(), *response.headers_mut()) = (head.status, headers);
    Ok(Masked { passage, response })
}

/// Our server's response, for the partner.
fn mask(
    passage: &Passage<'_>,
    status: StatusCode,
    from: &HeaderMap,
    body: &Bytes,
) -> Result<(HeaderMap, Bytes), Fault> {
    let mut headers = only(from, &CROSSING);
    // A date does not change when the partner's view does, so it cannot serve as a validator.
    headers.remove(LAST_MODIFIED);
    let tag = tag::strong(from).filter(|_| status.is_success()).map(|tag| tag::for_partner(passage, tag.as_bytes()));
    set(&mut headers, ETAG, &tag.unwrap_or_default());
    let public = |url: &str| match url.starts_with('/') && !url.starts_with("//") {
        true => passage.service?.public_url(url),
        false => passage.context.http.public_url(url),
    };
    if let Some(public) = from.get(LOCATION).and_then(|url| public(url.to_str().ok()?)) {
        set(&mut headers, LOCATION, &public);
    }

    let hidden = |is_error| {
        let mut content = Content::read(from, body, passage.context.config.limits.xml_depth)?;
        if let (Content::Xml(error), true) = (&mut content, is_error) {
            blur_error(&mut error.document);
        }
        passage.screen.hide(&mut content)?;
        content.into_bytes()
    };
    let body = match status.is_success() {
        true => hidden(false)?,
        false if media_type(from).eq_ignore_ascii_case(ERROR_TYPE) => hidden(true).unwrap_or_default(),
        // An error page tells of the server, and no program reads it.
        false => Bytes::new(),
    };
    if body.is_empty() {
        headers.remove(CONTENT_TYPE);
    }
    Ok((headers, body))
}

/// The partner's response, for our server. What is not XML is the partner's affair, and crosses as it is.
fn restore(passage: &Passage<'_>, from: &HeaderMap, body: Bytes) -> (HeaderMap, Bytes) {
    let mut headers = only(from, &CROSSING);
    if let Ok(Content::Xml(mut xml)) = Content::read(from, &body, passage.context.config.limits.xml_depth) {
        passage.screen.restore(&mut xml.document);
        if let Some(restored) = xml.to_bytes() {
            return (headers, restored.into());
        }
    }
    headers.extend(from.get(CONTENT_TYPE).map(|value| (CONTENT_TYPE, value.clone())));
    (headers, body)
}
