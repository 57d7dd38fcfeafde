//! Keeping denied identities out of all that policy does not read: headers, SDP and parts of unknown type.
//!
//! A container could also hold what redaction or hiding would have taken out. One that is more than plain text is
//! removed whoever is denied, since no procedure sends one between servers.

use std::cell::LazyCell;

use mcptt_policy::layer::Staged;
use mcptt_sip::Headers;
use mcptt_sip::header::{CONTACT, CONTENT_TYPE, P_ASSERTED_IDENTITY};
use mcptt_sip::mime::media_type;

use crate::body::{Payload, content};
use crate::headers::is_essential;
use crate::hide::Masked;
use crate::refusal::Refusal;

/// A message that names nobody whom a `deny` rule matches.
pub(crate) struct Screened<'a>(pub(crate) Masked<'a>);

/// How gzip, zip, bzip2, xz, zstd and 7z begin.
const ARCHIVES: [&[u8]; 6] = [b"\x1F\x8B\x08", b"PK\x03\x04", b"BZh9", b"\xFD7zXZ", b"\x28\xB5\x2F\xFD", b"7z\xBC\xAF"];
const WRAPPERS: [&str; 6] = ["http", "mbox", "pkcs7-mime", "x-pkcs7-mime", "x-tar", "zlib"];

pub(crate) fn screen(mut masked: Masked<'_>) -> Result<Screened<'_>, Refusal> {
    let Masked { routed, headers, reason, .. } = &mut masked;
    let (mut body, mut removed) = (std::mem::take(&mut routed.body), Vec::new());
    let denied = LazyCell::new(|| routed.scene().denylist());
    let names_denied = |text: &str| may_name(text.as_bytes()) && denied.is_named_in(text);
    let screen_fields = |headers: &mut Headers, removed: &mut Vec<_>| {
        headers.retain(|name, value| {
            // The gateway has written these two.
            let stays = [CONTACT, P_ASSERTED_IDENTITY].contains(&name) || is_essential(name) || !names_denied(value);
            removed.extend((!stays).then_some("a header that names a denied user"));
            stays
        });
    };

    screen_fields(headers, &mut removed);
    if reason.take_if(|text| names_denied(text)).is_some() {
        removed.push("the reason phrase");
    }
    body.retain(|part| {
        screen_fields(&mut part.headers, &mut removed);
        match &mut part.payload {
            Payload::Multipart(_) | Payload::Xml(_) => {}
            Payload::Sdp(sdp) => sdp.sections_mut().for_each(|section| {
                let named =
                    section.lines.extract_if(.., |line| "iuea".contains(line.kind) && names_denied(&line.value));
                removed.extend(named.map(|_| "an SDP line that names a denied user"));
            }),
            Payload::Opaque(octets) => {
                let fault = match content(&part.headers, octets) {
                    plain if is_closed(&part.headers, plain.as_deref()) => Some("a container"),
                    _ if denied.is_empty() => None,
                    None => Some("a part that cannot be searched"),
                    Some(plain) => names_denied(&as_words(&plain)).then_some("a part that names a denied user"),
                };
                removed.extend(fault);
                // Its content must not be taken for its fields.
                if part.headers.get(CONTENT_TYPE).is_none() {
                    part.headers.push(CONTENT_TYPE, "text/plain");
                }
                return fault.is_none();
            }
        }
        true
    });
    routed.body = body;
    removed.into_iter().for_each(|field| routed.crossing.record.removed.add(field.into()));
    Ok(Screened(masked))
}

/// Spares most messages the making of a denylist.
fn may_name(text: &[u8]) -> bool {
    let is_at_sign = |at: usize| text[at] == b'@' || text[at..].starts_with(b"%40");
    memchr::memchr2_iter(b'@', b'%', text).any(is_at_sign) || text.starts_with(b"tel:")
}

/// Whether the part is a container whose content a search of its octets would not show.
fn is_closed(headers: &Headers, plain: Option<&[u8]>) -> bool {
    let name = media_type(headers).to_ascii_lowercase();
    let is_wrapper = name.starts_with("message/")
        || name.strip_prefix("application/").is_some_and(|subtype| WRAPPERS.contains(&subtype));
    let is_plain_text = |octets: &[u8]| {
        let text = str::from_utf8(octets).ok().filter(|text| !text.contains('\0')).map(str::to_ascii_lowercase);
        text.is_some_and(|text| !["encoding", "\ne:", "\ne ", "xml", "&#", "=?"].iter().any(|sign| text.contains(sign)))
    };
    is_wrapper && !plain.is_some_and(is_plain_text)
        || plain.is_some_and(|octets| ARCHIVES.iter().any(|magic| octets.starts_with(magic)))
}

/// The octets with all that can be no part of a URI as spaces, and without the zeros of UTF-16.
fn as_words(octets: &[u8]) -> String {
    let is_of_uri = |octet: u8| octet.is_ascii_graphic() && !b"{}|\\^`#".contains(&octet);
    let letters = octets.iter().filter(|octet| **octet != 0);
    letters.map(|&octet| if is_of_uri(octet) { char::from(octet) } else { ' ' }).collect()
}
