//! The small pieces of RFC 3261's grammar that many headers share.

use std::borrow::Cow;
use std::fmt;

/// The `;name=value` parameters of a URI or header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Params<'a>(&'a str);

/// One parameter, with its value as written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Param<'a> {
    /// The name.
    pub name: &'a str,
    /// The value, still quoted if it was.
    pub value: Option<&'a str>,
}

impl<'a> Params<'a> {
    /// Every parameter, in order.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Param<'a>> {
        split_outside_quotes(self.0, b';').filter(|text| !text.is_empty()).map(|text| match cut(text, b'=') {
            Some((name, value)) => Param { name: trim(name), value: Some(trim(value)) },
            None => Param { name: text, value: None },
        })
    }

    /// The value of the first parameter of this name; empty for a flag.
    pub fn get(self, name: &str) -> Option<&'a str> {
        if self.0.len() < name.len() {
            return None;
        }
        self.iter().find(|param| param.name.eq_ignore_ascii_case(name)).map(|param| param.value.unwrap_or(""))
    }

    /// Whether the parameter is there.
    pub fn has(self, name: &str) -> bool {
        self.get(name).is_some()
    }

    /// Header parameters: `text` is empty or starts with `;`, and each name is a token.
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let text = trim(text);
        if text.is_empty() {
            return Some(Self(""));
        }
        let list = text.strip_prefix(';')?;
        // Most lists are one token with another for its value, such as a tag.
        if cut(list, b'=').is_some_and(|(name, value)| is_token(name) && is_token(value)) {
            return Some(Self(list));
        }
        let well_formed = |param: &str| {
            let (name, value) = cut(param, b'=').unwrap_or((param, ""));
            is_token(trim(name)) && is_param_value(trim(value))
        };
        split_outside_quotes(list, b';').all(well_formed).then_some(Self(list))
    }

    pub(crate) fn unchecked(list: &'a str) -> Self {
        Self(list)
    }
}

impl fmt::Display for Param<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut pieces = [";", self.name].into_iter().chain(self.value.into_iter().flat_map(|value| ["=", value]));
        pieces.try_for_each(|piece| f.write_str(piece))
    }
}

/// The items of a comma-separated header value. Commas within quotes or angle brackets do not separate.
pub fn split_list(value: &str) -> impl Iterator<Item = &str> {
    split_outside_quotes(value, b',').filter(|item| !item.is_empty())
}

/// Splits a value such as `presence;id=4` into its first word and its parameters.
pub fn split_params(value: &str) -> (&str, Params<'_>) {
    let (first, params) = cut(value, b';').unwrap_or((value, ""));
    (trim(first), Params(params))
}

/// The number that a value such as `1800;refresher=uac` starts with. One too large for 32 bits is the largest.
pub fn leading_number(value: &str) -> Option<u32> {
    let digits = &value[..value.bytes().take_while(u8::is_ascii_digit).count()];
    (!digits.is_empty()).then(|| digits.parse().unwrap_or(u32::MAX))
}

/// `text` as a quoted string. Control characters, which cannot all be quoted, become spaces.
pub fn quote(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len() + 2);
    quoted.push('"');
    for character in text.chars() {
        if matches!(character, '"' | '\\') {
            quoted.push('\\');
        }
        quoted.push(if character.is_control() { ' ' } else { character });
    }
    quoted.push('"');
    quoted
}

/// The content of a quoted string, or `text` itself if it is not one.
pub fn unquote(text: &str) -> Cow<'_, str> {
    let Some(inner) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return text.into();
    };
    if !inner.contains('\\') {
        return inner.into();
    }
    let mut characters = inner.chars();
    let unescaped = std::iter::from_fn(|| match characters.next()? {
        '\\' => characters.next(),
        other => Some(other),
    });
    Cow::Owned(unescaped.collect())
}

#[inline]
pub(crate) fn trim(text: &str) -> &str {
    text.trim_ascii()
}

/// The first of these ASCII octets. Most texts here are too short to repay the call of a vectorised search, so this
/// looks at eight octets at a time in one word.
#[inline(always)]
pub(crate) fn find<const N: usize>(text: &str, wanted: [u8; N]) -> Option<usize> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let in_word = |word: &[u8; 8]| {
        // The lowest octet that is zero gets its top bit set, and no octet below it does.
        let zeros = |word: u64| word.wrapping_sub(ONES) & !word & (ONES << 7);
        let word = u64::from_le_bytes(*word);
        let found = wanted.iter().fold(0, |found, octet| found | zeros(word ^ (ONES * u64::from(*octet))));
        (found != 0).then(|| found.trailing_zeros() as usize / 8)
    };
    let octets = text.as_bytes();
    let Some(last) = octets.last_chunk() else {
        return octets.iter().position(|octet| wanted.iter().any(|it| it == octet));
    };
    for (at, word) in octets.as_chunks().0.iter().enumerate() {
        if let Some(within) = in_word(word) {
            return Some(8 * at + within);
        }
    }
    in_word(last).map(|within| octets.len() - 8 + within)
}

/// `str::split_once` for an ASCII separator, without the set-up of its general searcher.
#[inline]
pub(crate) fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    find(text, [separator]).map(|at| (&text[..at], &text[at + 1..]))
}

/// Splits before the first `separator`, or at the end.
#[inline]
pub(crate) fn cut_before(text: &str, separator: u8) -> (&str, &str) {
    text.split_at(find(text, [separator]).unwrap_or(text.len()))
}

/// `str::lines`, by [`cut`].
pub(crate) fn lines(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || match cut(text, b'\n') {
        Some((line, rest)) => {
            text = rest;
            Some(line.trim_end_matches('\r'))
        }
        None => Some(std::mem::take(&mut text)).filter(|last| !last.is_empty()),
    })
}

/// What an octet rules out, and which separator of a URI it is. One pass over a text gives those of all its octets.
#[derive(Clone, Copy)]
pub(crate) struct Marks(u8);

impl Marks {
    pub(crate) const NO_TOKEN: u8 = 1;
    pub(crate) const NO_URI: u8 = 2;
    pub(crate) const NO_HOST: u8 = 4;
    pub(crate) const NOT_GRAPHIC: u8 = 8;
    pub(crate) const QUESTION_MARK: u8 = 16;
    pub(crate) const SEMICOLON: u8 = 32;

    #[inline]
    pub(crate) fn of(text: &str) -> Self {
        static TABLE: [u8; 256] = {
            let (mut table, mut at) = ([0; 256], 0);
            while at < table.len() {
                table[at] = Marks::of_octet(at as u8);
                at += 1;
            }
            table
        };
        Self(text.as_bytes().iter().fold(0, |marks, octet| marks | TABLE[usize::from(*octet)]))
    }

    #[inline]
    pub(crate) fn has(self, mark: u8) -> bool {
        self.0 & mark != 0
    }

    const fn of_octet(octet: u8) -> u8 {
        const OTHER: u8 = Marks::NO_TOKEN | Marks::NO_HOST;
        match octet {
            b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' | b'.' | b'_' => 0,
            b'!' | b'%' | b'*' | b'+' | b'`' | b'\'' | b'~' => Self::NO_HOST,
            b'?' => OTHER | Self::QUESTION_MARK,
            b';' => OTHER | Self::SEMICOLON,
            b'<' | b'>' | b'"' => OTHER | Self::NO_URI,
            ..=b' ' | 0x7f => OTHER | Self::NO_URI | Self::NOT_GRAPHIC,
            0x80.. => OTHER | Self::NOT_GRAPHIC,
            _ => OTHER,
        }
    }
}

#[inline]
pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && !Marks::of(text).has(Marks::NO_TOKEN)
}

/// Digits only: `str::parse` would take a leading `+` too.
#[inline]
pub(crate) fn number<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let add = |sum: u64, octet: u8| sum.checked_mul(10)?.checked_add(char::from(octet).to_digit(10)?.into());
    text.bytes().try_fold(0, add).filter(|_| !text.is_empty())?.try_into().ok()
}

/// The length of the quoted string that `text` starts with.
pub(crate) fn quoted_length(text: &str) -> Option<usize> {
    let mut rest = text.strip_prefix('"')?;
    loop {
        let mut found = rest[find(rest, *b"\"\\")?..].chars();
        if found.next() == Some('"') {
            return Some(text.len() - found.as_str().len());
        }
        found.next();
        rest = found.as_str();
    }
}

/// Peers leave much unquoted, but no value may hide another parameter or address, or swallow one added after it.
fn is_param_value(value: &str) -> bool {
    if value.starts_with('"') {
        return quoted_length(value) == Some(value.len());
    }
    is_token(value) || value.is_empty() || find(value, *b"\",;").is_none() && value.rfind('<') <= value.rfind('>')
}

fn split_outside_quotes(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let mut at = 0;
        while let Some(found) = find(&text[at..], [separator, b'"', b'<']) {
            at += found;
            let enclosed = match text.as_bytes()[at] {
                b'"' => quoted_length(&text[at..]),
                b'<' => find(&text[at..], [b'>']).map(|end| end + 1),
                _ => {
                    rest = Some(&text[at + 1..]);
                    return Some(trim(&text[..at]));
                }
            };
            at += enclosed.unwrap_or(text.len() - at);
        }
        rest = None;
        Some(trim(text))
    })
}

#[cfg(test)]
#[test]
fn find_gives_the_first_at_every_length_and_place() {
    // The neighbours of `;` and of its zero difference are the octets that a borrow could mistake.
    for filler in ["a", ":", "<", "\0", "é"] {
        for (before, after) in (0..20).flat_map(|before| (0..20).map(move |after| (before, after))) {
            let text = [filler.repeat(before), ";".into(), filler.repeat(after), ",".into()].concat();
            assert_eq!(find(&text, *b",;"), Some(before * filler.len()), "{text:?}");
            assert_eq!((find(&text, *b","), find(&text, *b"@")), (Some(text.len() - 1), None), "{text:?}");
        }
    }
}
