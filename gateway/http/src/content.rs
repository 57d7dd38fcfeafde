//! A body in a form that can be searched, and the headers that cross.

use bytes::Bytes;
use hyper::HeaderMap;
use mcptt_xcap::{Body, Form};
use mcptt_xml::BodyKind;

use crate::headers::media_type;
use crate::refusal::Fault;

pub(crate) enum Content {
    Xml(Body),
    /// It may be empty.
    Text(String),
}

impl Content {
    /// What looks like XML is read as XML, since a plain web server does not know a document's type.
    pub(crate) fn read(headers: &HeaderMap, octets: &Bytes, max_depth: usize) -> Result<Self, Fault> {
        let media_type = media_type(headers);
        let looks_like_xml = matches!(octets.trim_ascii_start(), [b'<' | 0xEF | 0xFE | 0xFF, ..]);
        if looks_like_xml || !octets.is_empty() && BodyKind::of_media_type(media_type).is_some() {
            return Body::parse(Form::of_media_type(media_type), octets, max_depth).map(Self::Xml).map_err(Fault::Xml);
        }
        let is_binary = |next: char| next.is_control() && !next.is_ascii_whitespace();
        let text = str::from_utf8(octets).ok().filter(|text| !text.contains(is_binary));
        match text.ok_or(Fault::Unsearchable("it is neither XML nor UTF-8 text"))? {
            text if text.contains("&#") || text.contains("\\u") => Err(Fault::Unsearchable("it is text with escapes")),
            _ if media_type.to_ascii_lowercase().starts_with("multipart/") => Err(Fault::Unsearchable("it has parts")),
            text => Ok(Self::Text(text.to_owned())),
        }
    }

    pub(crate) fn into_bytes(self) -> Result<Bytes, Fault> {
        match self {
            Self::Xml(body) => body.to_bytes().map(Bytes::from).ok_or(Fault::Denied),
            Self::Text(text) => Ok(text.into()),
        }
    }
}
