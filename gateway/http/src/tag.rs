//! Entity tags in the headers of requests and responses.

use hyper::HeaderMap;
use hyper::header::ETAG;
use mcptt_border::partner_tag;

use crate::route::Passage;

/// The server's tag with its quotes, unless it is weak.
pub(crate) fn strong(headers: &HeaderMap) -> Option<&str> {
    headers.get(ETAG)?.to_str().ok().filter(|tag| !tag.starts_with("W/"))
}

/// The value of an ETag header for this version of the request's document.
pub(crate) fn for_partner(Passage { context, partner, path, .. }: &Passage<'_>, version: &[u8]) -> String {
    format!("\"{}\"", partner_tag(context.config, partner, path.document(), version, context.now))
}
