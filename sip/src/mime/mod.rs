//! Message bodies and multiparts (RFC 2046 5.1, RFC 5621).

mod read;

use std::sync::LazyLock;

use bytes::Bytes;
use memchr::memmem;

use self::read::Reader;
use crate::coding::Room;
use crate::header::{CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_ID, CONTENT_LANGUAGE};
use crate::header::{CONTENT_TRANSFER_ENCODING, CONTENT_TYPE};
use crate::{Fault, Headers, Limits, split_params};

/// The fields of a message that describe its body.
pub const BODY_HEADERS: [&str; 6] =
    [CONTENT_TYPE, CONTENT_ID, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TRANSFER_ENCODING];

/// A body or a part of one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entity {
    /// Content-Type and the other fields that describe it.
    pub headers: Headers,
    /// What it holds.
    pub content: Content,
}

/// What an [`Entity`] holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    /// Octets, exactly as sent.
    Octets(Bytes),
    /// The parts of a multipart. Its preamble and epilogue mean nothing, and are not kept.
    Parts(Vec<Entity>),
}

impl Entity {
    /// Octets of this type.
    pub fn new(content_type: &str, octets: impl Into<Bytes>) -> Self {
        Self::typed(content_type, Content::Octets(octets.into()))
    }

    /// A `multipart/mixed`.
    pub fn mixed(parts: Vec<Self>) -> Self {
        Self::typed("multipart/mixed", Content::Parts(parts))
    }

    /// Reads the body of a message with these header fields; `None` if it is empty. Only multiparts are decoded.
    pub fn parse(headers: &Headers, body: &Bytes, limits: &Limits) -> Result<Option<Self>, Fault> {
        Self::parse_decoding(headers, body, limits, |_| false)
    }

    /// The same, and the parts that are `wanted` are [decoded](crate::coding) too, within `message_bytes` in all.
    ///
    /// A part in an unknown coding stays as it is, with the field that says so, even if it is a multipart.
    pub fn parse_decoding(
        headers: &Headers,
        body: &Bytes,
        limits: &Limits,
        wanted: fn(&Headers) -> bool,
    ) -> Result<Option<Self>, Fault> {
        if body.is_empty() {
            return Ok(None);
        }
        headers.get(CONTENT_TYPE).ok_or(Fault::Missing(CONTENT_TYPE))?;
        let room = Room::new(limits.message_bytes, body.len());
        Reader { limits, wanted, room, parts: 0 }.entity(headers.only(&BODY_HEADERS), body.clone(), 0).map(Some)
    }

    /// The type and subtype as written, without parameters.
    pub fn media_type(&self) -> &str {
        media_type(&self.headers)
    }

    /// The parts that are no multiparts, in order, each with its header fields.
    pub fn leaves(&self) -> Vec<(&Headers, &Bytes)> {
        fn gather<'a>(entity: &'a Entity, leaves: &mut Vec<(&'a Headers, &'a Bytes)>) {
            match &entity.content {
                Content::Octets(octets) => leaves.push((&entity.headers, octets)),
                Content::Parts(parts) => parts.iter().for_each(|part| gather(part, leaves)),
            }
        }
        let mut leaves = Vec::new();
        gather(self, &mut leaves);
        leaves
    }

    /// The header fields and body for a message. Each multipart gets a fresh boundary that none of its parts holds.
    pub fn write(self) -> (Headers, Bytes) {
        let Self { mut headers, content } = self;
        let parts = match content {
            Content::Octets(octets) => return (headers, octets),
            Content::Parts(parts) => parts.into_iter().map(Self::write).collect::<Vec<_>>(),
        };
        let boundary = unused_boundary(&parts);
        let length: usize = parts.iter().map(|(fields, octets)| fields.written_length() + octets.len()).sum();
        let mut body = Vec::with_capacity(length + (parts.len() + 1) * (boundary.len() + 8));
        for (fields, octets) in &parts {
            ["--", &boundary, "\r\n"].iter().for_each(|piece| body.extend_from_slice(piece.as_bytes()));
            fields.write(&mut body);
            for piece in [b"\r\n", &octets[..], b"\r\n"] {
                body.extend_from_slice(piece);
            }
        }
        ["--", &boundary, "--\r\n"].iter().for_each(|piece| body.extend_from_slice(piece.as_bytes()));

        let (media_type, params) = split_params(headers.get(CONTENT_TYPE).unwrap_or("multipart/mixed"));
        let others = params.iter().filter(|param| !param.name.eq_ignore_ascii_case("boundary"));
        let others: String = others.map(|param| param.to_string()).collect();
        headers.set(CONTENT_TYPE, format!("{media_type};boundary={boundary}{others}"));
        (headers, body.into())
    }

    fn typed(content_type: &str, content: Content) -> Self {
        let mut headers = Headers::new();
        headers.add(CONTENT_TYPE, content_type);
        Self { headers, content }
    }
}

/// The type and subtype that these fields give, without parameters. A part that gives none is plain text.
pub fn media_type(headers: &Headers) -> &str {
    headers.get(CONTENT_TYPE).map_or("text/plain", |value| split_params(value).0)
}

/// One search finds every number in use, so a part full of likely boundaries costs no more than any other.
fn unused_boundary(parts: &[(Headers, Bytes)]) -> String {
    const STEM: &str = "mime-part-";
    let texts = parts.iter().flat_map(|(fields, octets)| {
        fields.iter().flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]).chain([&octets[..]])
    });
    static FINDER: LazyLock<memmem::Finder<'_>> = LazyLock::new(|| memmem::Finder::new(STEM));
    let mut taken = std::collections::HashSet::new();
    for text in texts {
        taken.extend(FINDER.find_iter(text).filter_map(|at| text.get(at + STEM.len()..at + STEM.len() + 8)));
    }
    let free = (0..=u32::MAX).map(|number| format!("{number:08x}")).find(|digits| !taken.contains(digits.as_bytes()));
    format!("{STEM}{}", free.unwrap_or_default())
}
