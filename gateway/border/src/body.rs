//! A message's body while it is open: each part in the form in which the layers work on it.

use bytes::Bytes;
use mcptt_sip::Headers;
use mcptt_sip::coding::{self, Room, is_compressed};
use mcptt_sip::header::CONTENT_TYPE;
use mcptt_sip::mime::media_type;
use mcptt_sip::sdp::{self, Sdp};
use mcptt_xml::{BodyKind, Document};
use smallvec::SmallVec;

/// A body, which may be empty.
#[derive(Default)]
pub(crate) struct Body {
    pub(crate) root: Option<Part>,
    /// Of its parts as they came, once they are expanded or fetched.
    pub(crate) length: usize,
}

pub(crate) struct Part {
    pub(crate) headers: Headers,
    pub(crate) payload: Payload,
}

pub(crate) enum Payload {
    Multipart(Vec<Part>),
    Xml(Xml),
    Sdp(Sdp),
    /// Not understood, and so crossing octet for octet or not at all.
    Opaque(Bytes),
}

pub(crate) struct Xml {
    pub(crate) kind: BodyKind,
    pub(crate) document: Document,
    /// The octets of a document of unknown kind in which nothing was encrypted. They cross as they are.
    pub(crate) verbatim: Option<Bytes>,
}

impl Body {
    /// Calls `visit` on each part, a multipart before its content.
    pub(crate) fn each(&mut self, mut visit: impl FnMut(&mut Part)) {
        fn walk(part: &mut Part, visit: &mut impl FnMut(&mut Part)) {
            visit(part);
            if let Payload::Multipart(parts) = &mut part.payload {
                parts.iter_mut().for_each(|part| walk(part, visit));
            }
        }
        self.root.iter_mut().for_each(|part| walk(part, &mut visit));
    }

    /// Keeps the parts for which `keep` holds, and the multiparts that then still hold something.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&mut Part) -> bool) {
        fn walk(part: &mut Part, keep: &mut impl FnMut(&mut Part) -> bool) -> bool {
            let is_kept = keep(part);
            let Payload::Multipart(parts) = &mut part.payload else { return is_kept };
            parts.retain_mut(|part| is_kept && walk(part, keep));
            !parts.is_empty()
        }
        self.root.take_if(|part| !walk(part, &mut keep));
    }

    /// Calls `visit` on each XML document that may be edited.
    pub(crate) fn each_document(&mut self, mut visit: impl FnMut(BodyKind, &mut Document)) {
        self.each(|part| {
            if let Payload::Xml(Xml { kind, document, verbatim: None }) = &mut part.payload {
                visit(*kind, document);
            }
        });
    }

    /// Every XML document, in order.
    pub(crate) fn documents(&self) -> SmallVec<[(BodyKind, &Document); 4]> {
        fn walk<'a>(part: &'a Part, found: &mut SmallVec<[(BodyKind, &'a Document); 4]>) {
            match &part.payload {
                Payload::Multipart(parts) => parts.iter().for_each(|part| walk(part, found)),
                Payload::Xml(xml) => found.push((xml.kind, &xml.document)),
                Payload::Sdp(_) | Payload::Opaque(_) => {}
            }
        }
        let mut found = SmallVec::new();
        self.root.iter().for_each(|part| walk(part, &mut found));
        found
    }

    /// Adds a part beside the others, which makes a single body a `multipart/mixed`.
    pub(crate) fn push(&mut self, part: Part) {
        match &mut self.root {
            None => self.root = Some(part),
            Some(Part { headers, payload: Payload::Multipart(parts) }) if is_mixed(headers) => parts.push(part),
            body => {
                let parts = body.take().into_iter().chain([part]).collect();
                self.root = Some(Part::new(MIXED, Payload::Multipart(parts)));
            }
        }
    }

    /// Undoes the `multipart/mixed` that a signature made around a single body.
    pub(crate) fn unwrap_single(&mut self) {
        if let Some(Part { headers, payload: Payload::Multipart(parts) }) = &mut self.root
            && is_mixed(headers)
            && parts.len() == 1
        {
            self.root = parts.pop();
        }
    }
}

impl Part {
    pub(crate) fn new(content_type: &str, payload: Payload) -> Self {
        let mut headers = Headers::new();
        headers.add(CONTENT_TYPE, content_type);
        Self { headers, payload }
    }
}

/// The content of a part that crosses in its Content-Transfer-Encoding; `None` if that cannot be undone.
pub(crate) fn content(headers: &Headers, octets: &Bytes) -> Option<Bytes> {
    // Quoted-printable makes CRLF of a lone LF.
    coding::decode(headers, octets, &mut Room::new(2 * octets.len(), octets.len())).ok()?
}

const MIXED: &str = "multipart/mixed";

fn is_mixed(headers: &Headers) -> bool {
    mcptt_sip::mime::media_type(headers).eq_ignore_ascii_case(MIXED)
}

/// A part that is not understood keeps its Content-Transfer-Encoding, and so crosses octet for octet.
pub(crate) fn must_be_decoded(headers: &Headers) -> bool {
    is_compressed(headers) || is_read(headers)
}

pub(crate) fn is_read(headers: &Headers) -> bool {
    let name = media_type(headers);
    BodyKind::of_media_type(name).is_some() || name.eq_ignore_ascii_case(sdp::MEDIA_TYPE) || is_multipart(headers)
}

fn is_multipart(headers: &Headers) -> bool {
    media_type(headers).get(..9).is_some_and(|kind| kind.eq_ignore_ascii_case("multipart"))
}
