//! Tags and text as nearly every writer spells them: ASCII names, no references, no space around `=`.
//!
//! Nothing is refused here. What is not plain is left to quick-xml, and a test holds the two to one reading.

use std::ops::Range;

use memchr::memchr3;

use crate::text::ascii_name;

/// Where a name lies in the source, and where its local part starts.
#[derive(Clone)]
pub(crate) struct Word {
    pub(crate) range: Range<usize>,
    pub(crate) local: usize,
}

/// What follows an element's name, or one of its attributes.
pub(crate) enum InTag {
    /// With its value, between the quotes.
    Attribute(Word, Range<usize>),
    /// `>` or `/>` lies here.
    End(Range<usize>),
}

/// The end of the text that starts at `at`.
#[inline]
pub(crate) fn text(source: &[u8], at: usize) -> Option<usize> {
    // Most is the line end and indent between two tags, which is too short to repay a search.
    let after_space = after_space(source, at);
    if source.get(after_space) == Some(&b'<') {
        return Some(after_space);
    }
    match memchr3(b'<', b'>', b'&', &source[after_space..]) {
        Some(length) => (source[after_space + length] == b'<').then_some(after_space + length),
        None => Some(source.len()),
    }
}

#[inline]
pub(crate) fn word(source: &[u8], at: usize) -> Option<Word> {
    let (prefix, length) = ascii_name(source.get(at..)?)?;
    Some(Word { range: at..at + length, local: at + prefix })
}

#[inline]
pub(crate) fn in_tag(source: &[u8], at: usize) -> Option<InTag> {
    let next = after_space(source, at);
    match source[next..] {
        [b'>', ..] => Some(InTag::End(next..next + 1)),
        [b'/', b'>', ..] => Some(InTag::End(next..next + 2)),
        _ => {
            let name = word(source, next).filter(|_| next > at)?;
            let [b'=', quote @ (b'"' | b'\''), ref rest @ ..] = source[name.range.end..] else { return None };
            let length = memchr3(quote, b'<', b'&', rest).filter(|length| rest[*length] == quote)?;
            let start = name.range.end + 2;
            Some(InTag::Attribute(name, start..start + length))
        }
    }
}

#[inline]
fn after_space(source: &[u8], at: usize) -> usize {
    at + source[at..].iter().take_while(|octet| matches!(octet, b' ' | b'\t' | b'\r' | b'\n')).count()
}
