//! Reading and writing header fields.

use hyper::HeaderMap;
use hyper::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use mcptt_sip::split_params;

/// Without parameters, and empty if there is none.
pub(crate) fn media_type(headers: &HeaderMap) -> &str {
    split_params(headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or("")).0
}

/// The listed headers and the media type. What has been read is written in UTF-8, so the `charset` goes.
pub(crate) fn only(headers: &HeaderMap, names: &[HeaderName]) -> HeaderMap {
    let listed = headers.iter().filter(|(name, _)| names.contains(name));
    let mut kept: HeaderMap = listed.map(|(name, value)| (name.clone(), value.clone())).collect();
    set(&mut kept, CONTENT_TYPE, media_type(headers));
    kept
}

/// Replaces a header, or removes it if `value` is empty or cannot stand in one.
pub(crate) fn set(headers: &mut HeaderMap, name: HeaderName, value: &str) {
    match HeaderValue::from_str(value) {
        Ok(value) if !value.is_empty() => headers.insert(name, value),
        _ => headers.remove(name),
    };
}
