//! The names of header fields.

use std::borrow::Cow;

use crate::syntax::is_token;

macro_rules! names {
    ($($constant:ident $name:literal,)*) => {
        $(#[doc = concat!("`", $name, "`")] pub const $constant: &str = $name;)*
    };
}

names! {
    VIA "Via",
    FROM "From",
    TO "To",
    CALL_ID "Call-ID",
    CSEQ "CSeq",
    CONTACT "Contact",
    CONTENT_LENGTH "Content-Length",
    CONTENT_TYPE "Content-Type",
    MAX_FORWARDS "Max-Forwards",
    ROUTE "Route",
    RECORD_ROUTE "Record-Route",
    ACCEPT "Accept",
    ALERT_INFO "Alert-Info",
    ALLOW "Allow",
    CONTENT_DISPOSITION "Content-Disposition",
    CONTENT_ENCODING "Content-Encoding",
    CONTENT_LANGUAGE "Content-Language",
    EVENT "Event",
    EXPIRES "Expires",
    MIN_EXPIRES "Min-Expires",
    REQUIRE "Require",
    RETRY_AFTER "Retry-After",
    SUBSCRIPTION_STATE "Subscription-State",
    SUPPORTED "Supported",
    UNSUPPORTED "Unsupported",
    WARNING "Warning",
    ACCEPT_ENCODING "Accept-Encoding",
    CONTENT_ID "Content-ID",
    CONTENT_TRANSFER_ENCODING "Content-Transfer-Encoding",
    P_ASSERTED_IDENTITY "P-Asserted-Identity",
    RACK "RAck",
    RSEQ "RSeq",
    REPLACES "Replaces",
    RESOURCE_PRIORITY "Resource-Priority",
    SESSION_EXPIRES "Session-Expires",
    SESSION_ID "Session-ID",
    SIP_ETAG "SIP-ETag",
    SIP_IF_MATCH "SIP-If-Match",
}

/// These are written as RFC 3261 spells them, however they came. The commonest are first.
const RESPELT: [&str; 26] = [
    VIA,
    FROM,
    TO,
    CALL_ID,
    CSEQ,
    CONTACT,
    CONTENT_LENGTH,
    CONTENT_TYPE,
    MAX_FORWARDS,
    ROUTE,
    RECORD_ROUTE,
    ACCEPT,
    ALERT_INFO,
    ALLOW,
    CONTENT_DISPOSITION,
    CONTENT_ENCODING,
    CONTENT_LANGUAGE,
    EVENT,
    EXPIRES,
    MIN_EXPIRES,
    REQUIRE,
    RETRY_AFTER,
    SUBSCRIPTION_STATE,
    SUPPORTED,
    UNSUPPORTED,
    WARNING,
];

/// A name's length, and its first and last letters in lower case. A look-up passes over most fields by this alone.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Outline(u32);

impl Outline {
    #[inline(always)]
    pub(super) const fn of(name: &str) -> Self {
        match name.as_bytes() {
            [first, .., last] => Self(u32::from_le_bytes([name.len() as u8, *first | 0x20, *last | 0x20, 0])),
            _ => Self(0),
        }
    }

    /// One of 64, which other outlines share.
    #[inline(always)]
    pub(super) const fn bit(self) -> u64 {
        1 << (self.0.wrapping_mul(0x9e37_79b1) >> 26)
    }
}

/// A token as it is kept: in its long form and its usual spelling.
pub(super) fn spelt(token: &str) -> (&str, Outline) {
    const OUTLINES: [Outline; RESPELT.len()] = {
        let (mut outlines, mut at) = ([Outline(0); RESPELT.len()], 0);
        while at < RESPELT.len() {
            outlines[at] = Outline::of(RESPELT[at]);
            at += 1;
        }
        outlines
    };
    let name = long_name(token);
    let outline = Outline::of(name);
    let usual = OUTLINES.iter().position(|known| *known == outline).map(|at| RESPELT[at]);
    (usual.filter(|usual| is_same(usual.as_bytes(), name.as_bytes())).unwrap_or(name), outline)
}

#[inline(always)]
pub(super) fn is_same(one: &[u8], other: &[u8]) -> bool {
    /// Most names are short enough to be two overlapping words, which cost less to compare than a call does.
    #[inline(always)]
    fn ends_alike<const N: usize>(one: &[u8], other: &[u8]) -> bool {
        one.first_chunk::<N>() == other.first_chunk() && one.last_chunk::<N>() == other.last_chunk()
    }
    let is_identical = match one.len() {
        length if length != other.len() => return false,
        2..=4 => ends_alike::<2>(one, other),
        5..=8 => ends_alike::<4>(one, other),
        9..=16 => ends_alike::<8>(one, other),
        _ => one == other,
    };
    is_identical || one.eq_ignore_ascii_case(other)
}

/// The long form of a compact name (RFC 3261 7.3.3 and the IANA registry); any other name as it is.
#[inline]
pub fn long_name(name: &str) -> &str {
    let [letter] = name.as_bytes() else { return name };
    match letter.to_ascii_lowercase() {
        b'a' => "Accept-Contact",
        b'b' => "Referred-By",
        b'c' => CONTENT_TYPE,
        b'd' => "Request-Disposition",
        b'e' => CONTENT_ENCODING,
        b'f' => FROM,
        b'i' => CALL_ID,
        b'j' => "Reject-Contact",
        b'k' => SUPPORTED,
        b'l' => CONTENT_LENGTH,
        b'm' => CONTACT,
        b'o' => EVENT,
        b'r' => "Refer-To",
        b's' => "Subject",
        b't' => TO,
        b'u' => "Allow-Events",
        b'v' => VIA,
        b'x' => SESSION_EXPIRES,
        b'y' => "Identity",
        _ => name,
    }
}

pub(super) fn token(name: &str) -> Cow<'_, str> {
    match name {
        _ if is_token(name) => name.into(),
        "" => "-".into(),
        _ => name.replace(|character: char| !is_token(character.encode_utf8(&mut [0; 4])), "-").into(),
    }
}

#[cfg(test)]
#[test]
fn no_two_respelt_names_have_one_outline() {
    assert!(RESPELT.iter().all(|name| spelt(&name.to_ascii_uppercase()).0 == *name));
}

#[cfg(test)]
#[test]
fn names_of_any_length_differ_by_any_one_letter() {
    for (length, at) in (1..20).flat_map(|length| (0..length).map(move |at| (length, at))) {
        let with = |letter| (0..length).map(|place| if place == at { letter } else { b'a' }).collect::<Vec<_>>();
        assert!(is_same(&with(b'a'), &with(b'A')) && !is_same(&with(b'a'), &with(b'b')), "{length} {at}");
    }
}
