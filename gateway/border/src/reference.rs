//! Parts that are given by reference (RFC 4483), as a large group's roster may be (10.1.1.4.5.1).
//!
//! The gateway fetches the document and puts it in the reference's place, so that it is judged, filtered and protected
//! like any other. Only a NOTIFY may do this: elsewhere a client could make our server pass on a reference of its own.

use bytes::Bytes;
use mcptt_sip::header::{CONTENT_ID, CONTENT_TYPE};
use mcptt_sip::mime::{Content, Entity, media_type};
use mcptt_sip::{Headers, Limits, Method, Request, split_params, unquote};
use mcptt_xml::BodyKind;
use sha1::{Digest, Sha1};

use crate::body::must_be_decoded;
use crate::refusal::Refusal;

/// What came of following a reference.
#[derive(Clone)]
pub struct Fetched {
    pub url: String,
    /// The document, or why there is none, in words that a partner may see.
    pub outcome: Result<Bytes, &'static str>,
}

const MOST_REFERENCES: usize = 4;

impl Fetched {
    /// Whether `octets` are this very document.
    pub(crate) fn is(&self, octets: &Bytes) -> bool {
        self.outcome.as_ref().is_ok_and(|own| own.as_ptr_range() == octets.as_ptr_range())
    }
}

/// The URLs that must be fetched before a request can cross.
pub fn references(request: &Request, limits: &Limits) -> Vec<String> {
    let has_sign =
        |text: &[u8]| [b"xternal-", b"XTERNAL-"].iter().any(|sign| memchr::memmem::find(text, *sign).is_some());
    let may_have = request.method == Method::NOTIFY && (is_reference(&request.headers) || has_sign(&request.body));
    let entity = may_have.then(|| Entity::parse(&request.headers, &request.body, limits));
    let Some(Ok(Some(entity))) = entity else { return Vec::new() };
    entity.leaves().into_iter().filter_map(|(headers, _)| url(headers)).take(MOST_REFERENCES).collect()
}

pub(crate) fn is_reference(headers: &Headers) -> bool {
    media_type(headers).eq_ignore_ascii_case("message/external-body")
}

/// Puts each document that has been fetched in the place of its reference. Any other reference stays.
pub(crate) fn resolve(entity: Entity, fetched: &[Fetched], limits: &Limits) -> Result<Entity, Refusal> {
    if fetched.is_empty() {
        return Ok(entity);
    }
    let found = url(&entity.headers).and_then(|url| fetched.iter().find(|fetched| fetched.url == url));
    match (entity.content, found) {
        (Content::Parts(parts), _) => {
            let parts = parts.into_iter().map(|part| resolve(part, fetched, limits)).collect::<Result<_, _>>()?;
            Ok(Entity { headers: entity.headers, content: Content::Parts(parts) })
        }
        (Content::Octets(fields), Some(Fetched { outcome, .. })) => {
            document(&entity.headers, &fields, outcome.as_ref().map_err(|why| Refusal::Reference(why))?, limits)
        }
        (content, None) => Ok(Entity { headers: entity.headers, content }),
    }
}

/// A reference's content is the header fields of what it stands for (RFC 2046 5.2.3).
fn document(reference: &Headers, fields: &[u8], octets: &Bytes, limits: &Limits) -> Result<Entity, Refusal> {
    if param(reference, "hash").is_some_and(|hash| !is_hash_of(&hash, octets)) {
        return Err(Refusal::Reference("the document does not have the hash that was given"));
    }
    let mut headers = Headers::parse(fields, limits)?;
    if let Some(id) = reference.get(CONTENT_ID).filter(|_| headers.get(CONTENT_ID).is_none()) {
        headers.push(CONTENT_ID, id);
    }
    let entity = Entity::parse_decoding(&headers, octets, limits, must_be_decoded)?;
    let is_read = |entity: &Entity| {
        matches!(entity.content, Content::Parts(_)) || BodyKind::of_media_type(entity.media_type()).is_some()
    };
    entity.filter(is_read).ok_or(Refusal::Reference("the document is empty, or is not XML"))
}

/// White space in it is only folding (RFC 2017 3.1).
fn url(headers: &Headers) -> Option<String> {
    param(headers, "access-type").filter(|access| is_reference(headers) && access.eq_ignore_ascii_case("url"))?;
    Some(param(headers, "url")?.split_ascii_whitespace().collect())
}

fn param(headers: &Headers, name: &str) -> Option<String> {
    Some(unquote(split_params(headers.get(CONTENT_TYPE)?).1.get(name)?).into_owned())
}

/// SHA-1, in hex or in base64.
fn is_hash_of(hash: &str, octets: &[u8]) -> bool {
    let digest = Sha1::digest(octets);
    hash.eq_ignore_ascii_case(&hex::encode(digest)) || hash == data_encoding::BASE64.encode(&digest)
}
