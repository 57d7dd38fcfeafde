//! Reading a body within its limit, expanded.

use std::io::Read;

use bytes::Bytes;
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::HeaderMap;
use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_ENCODING, CONTENT_RANGE};

use crate::refusal::Fault;

/// Trailers are dropped.
pub(crate) async fn read(headers: &HeaderMap, body: Incoming, limit: usize) -> Result<Bytes, Fault> {
    if body.size_hint().lower() > limit as u64 {
        return Err(Fault::TooLarge);
    }
    let octets = match Limited::new(body, limit).collect().await {
        Ok(collected) => collected.to_bytes(),
        Err(error) if error.is::<LengthLimitError>() => return Err(Fault::TooLarge),
        Err(_) => return Err(Fault::Broken),
    };
    if octets.is_empty() {
        return Ok(octets);
    }
    if headers.contains_key(CONTENT_RANGE) {
        return Err(Fault::Unsearchable("it is only a part"));
    }
    let codings = headers.get_all(CONTENT_ENCODING).into_iter().map(|coding| coding.as_bytes().to_ascii_lowercase());
    match codings.collect::<Vec<_>>().join(&b',').as_slice() {
        b"" | b"identity" => Ok(octets),
        b"gzip" | b"x-gzip" => inflate(MultiGzDecoder::new(&*octets), limit),
        b"deflate" => inflate(ZlibDecoder::new(&*octets), limit),
        _ => Err(Fault::Unsearchable("its Content-Encoding is neither gzip nor deflate")),
    }
}

fn inflate(decoder: impl Read, limit: usize) -> Result<Bytes, Fault> {
    let mut plain = Vec::new();
    match decoder.take(limit as u64 + 1).read_to_end(&mut plain) {
        Ok(length) if length > limit => Err(Fault::TooLarge),
        Ok(_) => Ok(plain.into()),
        Err(_) => Err(Fault::Unsearchable("its compression is damaged")),
    }
}
