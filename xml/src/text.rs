//! Characters, names and references (XML 1.0 sections 2.2, 2.3, 2.11, 3.3.3 and 4.1).

use std::borrow::Cow;

use crate::Error;

/// Escapes `text` so that it reads back unchanged, as content or as an attribute's value in either kind of quote.
/// A character that XML cannot hold becomes U+FFFD.
pub fn escape(text: &str) -> Cow<'_, str> {
    if !holds(text, |b| matches!(b, ..b' ' | b'&' | b'<' | b'>' | b'"' | b'\'' | 0xEF)) {
        return Cow::Borrowed(text);
    }
    let mut out = String::with_capacity(text.len() + 16);
    for c in text.chars() {
        match c {
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\'' => out.push_str("&apos;"),
            '\t' => out.push_str("&#9;"),
            '\n' => out.push_str("&#10;"),
            '\r' => out.push_str("&#13;"),
            c if is_legal(c) => out.push(c),
            _ => out.push(char::REPLACEMENT_CHARACTER),
        }
    }
    Cow::Owned(out)
}

pub(crate) const SPACE: [char; 4] = [' ', '\t', '\r', '\n'];

/// Checks that XML can hold every character of `text`.
pub fn check_characters(text: &str) -> Result<(), Error> {
    // U+FFFE and U+FFFF start with 0xEF.
    let suspect = holds(text, |b| (b < b' ') & (b != b'\t') & (b != b'\n') & (b != b'\r') | (b == 0xEF));
    if suspect && !text.chars().all(is_legal) { Err(Error::IllegalCharacter) } else { Ok(()) }
}

pub(crate) fn check_references(raw: &str) -> Result<(), Error> {
    check_characters(&quick_xml::escape::unescape(raw).map_err(|_| Error::UnknownEntity)?)
}

/// The length of the prefix of a qualified name, with its colon.
pub(crate) fn check_name(name: &str) -> Result<usize, Error> {
    let is_name = |part: &str| part.starts_with(starts_name) && part.chars().all(continues_name);
    match name.split_once(':') {
        None if is_name(name) => Ok(0),
        Some((prefix, local)) if is_name(prefix) && is_name(local) => Ok(prefix.len() + 1),
        _ => Err(Error::BadName),
    }
}

/// The qualified name in ASCII that `octets` start with: the length of its prefix with the colon, and its own.
#[inline]
pub(crate) fn ascii_name(octets: &[u8]) -> Option<(usize, usize)> {
    /// 1 for an ASCII octet that can be within a name but not begin it, 2 for one that can do both, and 0 for others.
    const RANK: [u8; 256] = {
        let (mut table, mut octet) = ([0; 256], 0_u8);
        while octet.is_ascii() {
            table[octet as usize] = match octet {
                b'a'..=b'z' | b'A'..=b'Z' | b'_' => 2,
                b'-' | b'.' | b'0'..=b'9' => 1,
                _ => 0,
            };
            octet += 1;
        }
        table
    };
    // The end of the ASCII name that starts there.
    let end = |start: usize| {
        let rest =
            octets.get(start..).filter(|rest| rest.first().is_some_and(|first| RANK[usize::from(*first)] == 2))?;
        Some(start + rest.iter().position(|octet| RANK[usize::from(*octet)] == 0).unwrap_or(rest.len()))
    };
    let first = end(0)?;
    if octets.get(first) == Some(&b':') { Some((first + 1, end(first + 1)?)) } else { Some((0, first)) }
}

/// What checked character data stands for.
pub(crate) fn decode_text(raw: &str) -> Cow<'_, str> {
    // Most is the line end and indent between two tags.
    let rest = raw.strip_prefix('\r').filter(|rest| rest.starts_with('\n')).unwrap_or(raw);
    if holds(rest, |b| (b == b'&') | (b == b'\r')) { unescape(&normalize_lines(raw)) } else { Cow::Borrowed(rest) }
}

/// What a checked attribute value stands for.
pub(crate) fn decode_attribute(raw: &str) -> Cow<'_, str> {
    if holds(raw, |b| matches!(b, b'&' | ..b' ')) {
        unescape(&normalize_lines(raw).replace(SPACE, " "))
    } else {
        Cow::Borrowed(raw)
    }
}

pub(crate) fn normalize_lines(raw: &str) -> Cow<'_, str> {
    if raw.contains('\r') { Cow::Owned(raw.replace("\r\n", "\n").replace('\r', "\n")) } else { Cow::Borrowed(raw) }
}

/// Whether any octet is `wanted`. It does not stop at the first, so that the loop is vectorised.
#[inline]
pub(crate) fn holds(text: &str, wanted: impl Fn(u8) -> bool) -> bool {
    const LANES: usize = 16;
    let (octets, any) = (text.as_bytes(), |octets: &[u8]| octets.iter().fold(false, |found, b| found | wanted(*b)));
    let Some(last) = octets.last_chunk::<LANES>() else { return any(octets) };
    // The last chunk overlaps the one before, which costs less than its octets would one by one.
    any(&octets[..octets.len() - octets.len() % LANES]) | any(last)
}

fn unescape(checked: &str) -> Cow<'static, str> {
    Cow::Owned(quick_xml::escape::unescape(checked).unwrap_or(Cow::Borrowed(checked)).into_owned())
}

fn is_legal(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

fn starts_name(c: char) -> bool {
    matches!(c, 'a'..='z' | 'A'..='Z' | '_' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
        | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}'
        | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

fn continues_name(c: char) -> bool {
    starts_name(c) || matches!(c, '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}
