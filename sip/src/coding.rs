//! Undoing Content-Encoding (RFC 3261 20.12) and Content-Transfer-Encoding (RFC 2045 6).

use std::io::Read;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use bytes::Bytes;
use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};

use crate::header::{CONTENT_ENCODING, CONTENT_TRANSFER_ENCODING};
use crate::{Fault, Headers};

/// The value for Accept-Encoding.
pub const ACCEPTED: &str = "gzip, deflate, identity";

const MOST_CODINGS: usize = 4;
const GZIP_MAGIC: [u8; 2] = [0x1F, 0x8B];
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// How far the parts of one body may grow between them.
#[derive(Debug)]
pub struct Room {
    limit: usize,
    left: usize,
}

#[derive(Clone, Copy)]
enum Coding {
    Base64,
    QuotedPrintable,
    Gzip,
    Deflate,
}

impl Room {
    /// For a body that has `length` octets as it is, and may have `limit`.
    pub fn new(limit: usize, length: usize) -> Self {
        Self { limit, left: limit.saturating_sub(length) }
    }

    fn exceeded(&self) -> Fault {
        Fault::TooLarge(self.limit, "octets once expanded")
    }
}

/// Whether the octets that these fields describe are not the content itself.
pub fn is_encoded(headers: &Headers) -> bool {
    names(headers).next().is_some()
}

/// Whether they are compressed, or have some other Content-Encoding.
pub fn is_compressed(headers: &Headers) -> bool {
    headers.list(CONTENT_ENCODING).any(|name| !is_plain(name))
}

/// The content itself; `None` if a coding is unknown. Nothing is expanded beyond `room`.
pub fn decode(headers: &Headers, octets: &Bytes, room: &mut Room) -> Result<Option<Bytes>, Fault> {
    let codings: Option<Vec<_>> = names(headers).take(MOST_CODINGS + 1).map(Coding::of).collect();
    let Some(codings) = codings.filter(|codings| codings.len() <= MOST_CODINGS) else { return Ok(None) };
    let mut octets = octets.clone();
    for coding in codings.into_iter().rev() {
        room.left += octets.len();
        octets = coding.undo(&octets, room)?.into();
        room.left = room.left.checked_sub(octets.len()).ok_or(room.exceeded())?;
    }
    Ok(Some(octets))
}

/// In the order in which they were applied.
fn names(headers: &Headers) -> impl Iterator<Item = &str> {
    headers.list(CONTENT_ENCODING).chain(headers.list(CONTENT_TRANSFER_ENCODING)).filter(|name| !is_plain(name))
}

/// Some senders write a character set here, which changes no octet either.
fn is_plain(name: &str) -> bool {
    ["identity", "binary", "8bit", "7bit", "utf-8"].iter().any(|plain| name.eq_ignore_ascii_case(plain))
}

impl Coding {
    fn of(name: &str) -> Option<Self> {
        Some(match &*name.to_ascii_lowercase() {
            "base64" => Self::Base64,
            "quoted-printable" => Self::QuotedPrintable,
            "gzip" | "x-gzip" => Self::Gzip,
            "deflate" => Self::Deflate,
            _ => return None,
        })
    }

    fn undo(self, octets: &[u8], room: &Room) -> Result<Vec<u8>, Fault> {
        match self {
            Self::Base64 => {
                let text: Vec<u8> = octets.iter().copied().filter(|octet| !octet.is_ascii_whitespace()).collect();
                BASE64.decode(text).or(Err(Fault::Malformed("base64 in the body")))
            }
            Self::QuotedPrintable => quoted_printable::decode(octets, quoted_printable::ParseMode::Robust)
                .or(Err(Fault::Malformed("quoted-printable in the body"))),
            Self::Gzip | Self::Deflate => self.inflate(octets, room),
        }
    }

    fn inflate(self, mut rest: &[u8], room: &Room) -> Result<Vec<u8>, Fault> {
        let (mut plain, damaged) = (Vec::new(), Fault::Malformed("compression of the body"));
        loop {
            let decoder: &mut dyn Read = match (self, rest) {
                (Self::Gzip, _) => &mut GzDecoder::new(&mut rest),
                (_, [method, flags, ..]) if is_zlib([*method, *flags]) => &mut ZlibDecoder::new(&mut rest),
                // Many leave out the zlib frame that `deflate` stands for (RFC 9110 8.4.1.2).
                _ => &mut DeflateDecoder::new(&mut rest),
            };
            decoder.take((room.left - plain.len()) as u64 + 1).read_to_end(&mut plain).or(Err(damaged))?;
            if plain.len() > room.left {
                return Err(room.exceeded());
            }
            if !matches!(self, Self::Gzip) || !rest.starts_with(&GZIP_MAGIC) {
                return if rest.trim_ascii().is_empty() { Ok(plain) } else { Err(damaged) };
            }
        }
    }
}

/// RFC 1950 2.2
fn is_zlib(head: [u8; 2]) -> bool {
    head[0] & 0x8F == 8 && u16::from_be_bytes(head).is_multiple_of(31)
}
