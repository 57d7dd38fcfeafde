//! Reading a body as sloppy senders write it. What is read is written anew, so the receiver sees the same parts.

use bytes::Bytes;
use memchr::memmem;

use super::{Content, Entity};
use crate::coding::{self, Room};
use crate::header::{CONTENT_ENCODING, CONTENT_ID, CONTENT_LENGTH, CONTENT_TRANSFER_ENCODING, CONTENT_TYPE};
use crate::syntax::{cut, is_token};
use crate::{Fault, Headers, Limits, split_params, unquote};

pub(super) struct Reader<'a> {
    pub(super) limits: &'a Limits,
    pub(super) wanted: fn(&Headers) -> bool,
    pub(super) room: Room,
    pub(super) parts: usize,
}

impl Reader<'_> {
    pub(super) fn entity(&mut self, mut headers: Headers, mut octets: Bytes, depth: usize) -> Result<Entity, Fault> {
        const SINGLE: [&str; 3] = [CONTENT_TYPE, CONTENT_ID, CONTENT_TRANSFER_ENCODING];
        if headers.repeated(&SINGLE).is_some() {
            headers.drop_copies(&SINGLE);
            headers.repeated(&SINGLE).map_or(Ok(()), |name| Err(Fault::Repeated(name)))?;
        }
        let (media_type, params) = split_params(headers.get(CONTENT_TYPE).unwrap_or("text/plain"));
        let Some((kind, subtype)) = cut(media_type, b'/').map(|(kind, sub)| (kind.trim(), sub.trim())) else {
            return Err(Fault::Malformed(CONTENT_TYPE));
        };
        if ![kind, subtype].into_iter().all(is_token) {
            return Err(Fault::Malformed(CONTENT_TYPE));
        }
        let boundary = kind.eq_ignore_ascii_case("multipart").then(|| params.get("boundary").map(unquote));
        let boundary = boundary.map(|boundary| ["--", &boundary.unwrap_or_default()].concat());
        if kind.len() + 1 + subtype.len() < media_type.len() {
            // SIP allows white space around the slash. Readers compare the type whole, so it must not hide one.
            let params: String = params.iter().map(|param| param.to_string()).collect();
            headers.set(CONTENT_TYPE, format!("{kind}/{subtype}{params}"));
        }
        if coding::is_encoded(&headers) && (boundary.is_some() || (self.wanted)(&headers)) {
            let Some(plain) = coding::decode(&headers, &octets, &mut self.room)? else {
                return Ok(Entity { headers, content: Content::Octets(octets) });
            };
            octets = plain;
            [CONTENT_ENCODING, CONTENT_TRANSFER_ENCODING].into_iter().for_each(|name| headers.remove(name));
        }
        let Some(delimiter) = boundary else {
            return Ok(Entity { headers, content: Content::Octets(octets) });
        };
        if depth == self.limits.mime_depth {
            return Err(Fault::TooDeep(self.limits.mime_depth));
        }
        if delimiter == "--" {
            return Err(Fault::Missing("multipart boundary"));
        }
        // Some write the line's own dashes into the parameter.
        let has_dashes = delimiter.len() > 4 && delimiter.starts_with("----");
        let is_doubled = has_dashes && memmem::find(&octets, delimiter.as_bytes()).is_none();
        let delimiter = &delimiter.as_bytes()[if is_doubled { 2 } else { 0 }..];
        Ok(Entity { headers, content: Content::Parts(self.parts(&octets, delimiter, depth + 1)?) })
    }

    /// Splits on boundaries alone: a part's own Content-Length is often wrong, and means nothing.
    fn parts(&mut self, octets: &Bytes, delimiter: &[u8], depth: usize) -> Result<Vec<Entity>, Fault> {
        let mut parts = Vec::new();
        let mut part_start = None;
        for at in memmem::find_iter(octets, delimiter) {
            let before = &octets[part_start.unwrap_or(0).min(at)..at];
            let line_break = match before {
                [.., b'\r', b'\n'] => 2,
                [.., b'\n'] => 1,
                _ if before.is_empty() || part_start.is_some() && is_whole_xml(before) => 0,
                _ => continue,
            };
            let after = &octets[at + delimiter.len()..];
            let (closes, after) = after.strip_prefix(b"--").map_or((false, after), |after| (true, after));
            let padding = after.iter().take_while(|octet| matches!(octet, b' ' | b'\t' | b'\r' | 0)).count();
            if after.get(padding).is_some_and(|next| *next != b'\n') {
                continue;
            }
            if let Some(start) = part_start {
                parts.push(self.part(octets.slice(start..(at - line_break).max(start)), depth)?);
            }
            // The last boundary often lacks its dashes.
            if closes || after[padding..].trim_ascii_start().is_empty() {
                return Ok(parts);
            }
            part_start = Some(at + delimiter.len() + padding + 1);
        }
        // Content-Length has said where the last part ends.
        let start = part_start.ok_or(Fault::Missing("multipart boundary in the body"))?;
        parts.push(self.part(octets.slice(start..), depth)?);
        Ok(parts)
    }

    fn part(&mut self, octets: Bytes, depth: usize) -> Result<Entity, Fault> {
        self.parts += 1;
        if self.parts > self.limits.mime_parts {
            return Err(Fault::TooLarge(self.limits.mime_parts, "MIME parts"));
        }
        let head_length = head_length(&octets[..octets.len().min(self.limits.header_bytes.saturating_add(1))]);
        let mut headers = Headers::parse(&octets[..head_length], self.limits)?;
        headers.remove(CONTENT_LENGTH);
        self.entity(headers, octets.slice(head_length..), depth)
    }
}

/// The length of a part's fields with the empty line. Some leave that line out before XML or SDP.
fn head_length(part: &[u8]) -> usize {
    let mut length = 0;
    for line in part.split_inclusive(|&octet| octet == b'\n') {
        if line.starts_with(b"<") || line.starts_with(b"v=") {
            break;
        }
        length += line.len();
        if matches!(line, b"\n" | b"\r\n" | b"\r\r\n") {
            break;
        }
    }
    length
}

/// XML ends in `>` and needs no line break, so templates often have none before the next boundary.
fn is_whole_xml(part: &[u8]) -> bool {
    let start = &part[..part.len().min(1024)];
    part.ends_with(b">") && memmem::find(&start[..head_length(start)], b"xml").is_some()
}
