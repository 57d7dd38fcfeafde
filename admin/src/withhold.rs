//! Copies of messages that hold no access token.
//!
//! The message is not parsed, since a malformed one can hold a token too. What is withheld is overwritten with `*`, so
//! that Content-Length stays true. It happens when the copy is made, not when it is read, so that no token outlives
//! its message in memory.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::LazyLock;

use aho_corasick::{AhoCorasick, MatchKind};
use memchr::{memchr, memchr_iter};

#[derive(Clone, Copy, PartialEq)]
enum Sign {
    /// `<mcptt-access-token>`, even where no empty line has begun a body.
    Element,
    /// Another element, a header or a parameter that is named like a token.
    Token,
    /// Authorization and Proxy-Authorization, also in a message/sip body.
    Credentials,
    /// A media key in clear (RFC 4568).
    MediaKey,
    /// A header that may say that the body is encoded.
    Encoding,
    /// A way to write a token where a search does not find it.
    Disguise,
}

const SIGNS: [(&str, Sign); 12] = [
    ("mcptt-access-token", Sign::Element),
    ("access-token", Sign::Token),
    ("access_token", Sign::Token),
    ("authorization", Sign::Credentials),
    ("inline:", Sign::MediaKey),
    ("content-encoding", Sign::Encoding),
    ("transfer-encoding", Sign::Encoding),
    ("\ne:", Sign::Encoding),
    ("\ne ", Sign::Encoding),
    ("\ne\t", Sign::Encoding),
    ("utf-7", Sign::Disguise),
    ("<!entity", Sign::Disguise),
];

/// It searches a lower-case copy: that is several times faster than a search that ignores case.
static SEARCH: LazyLock<AhoCorasick> = LazyLock::new(|| {
    let search = AhoCorasick::builder().match_kind(MatchKind::LeftmostFirst).build(SIGNS.map(|(text, _)| text));
    search.expect("a few short patterns fit")
});

/// The first `limit` octets of `message`, without its [`Secrets`].
pub(crate) fn copy(message: &[u8], limit: usize) -> Vec<u8> {
    let mut copy = message[..message.len().min(limit)].to_vec();
    Secrets::of(&copy).blot(&mut copy);
    copy
}

/// The places in a message that a copy must not show: credentials, and a body that cannot be searched for them.
pub(crate) struct Secrets(Vec<Range<usize>>);

impl Secrets {
    pub(crate) fn of(message: &[u8]) -> Self {
        thread_local!(static LOWER: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        LOWER.with_borrow_mut(|lower| {
            lower.clear();
            lower.extend_from_slice(message);
            lower.make_ascii_lowercase();
            let secrets = secrets(lower);
            secrets.iter().for_each(|secret| lower[secret.clone()].fill(0));
            Self(secrets)
        })
    }

    pub(crate) fn blot(self, copy: &mut [u8]) {
        for secret in self.0 {
            copy[secret].iter_mut().filter(|octet| !b"\r\n".contains(octet)).for_each(|octet| *octet = b'*');
        }
    }
}

fn secrets(text: &[u8]) -> Vec<Range<usize>> {
    let body = body_start(text);
    let mut secrets = Vec::new();
    let mut is_searchable = is_text(&text[body..]);
    let mut tokens: Option<(usize, usize)> = None;
    // The end of the last value that was read, so that a line full of signs is read once.
    let mut read = 0;
    for found in SEARCH.find_iter(text) {
        let (start, end) = (found.start(), found.end());
        match SIGNS[found.pattern()].1 {
            Sign::Disguise => is_searchable = false,
            sign if sign == Sign::Element || sign == Sign::Token && start >= body => {
                tokens = Some((tokens.map_or(end, |(first, _)| first), start));
            }
            Sign::Encoding => is_searchable &= after_colon(text, end - 1).is_none_or(|value| is_plain(&text[value..])),
            _ if start < read => {}
            sign => {
                let value = if let Sign::Credentials = sign { after_colon(text, end - 1) } else { Some(end) };
                if let Some(value) = value {
                    read = line_end(text, value);
                    secrets.push(value..read);
                }
            }
        }
    }
    secrets.extend(tokens.map(|(first, last)| element_content(text, first, last)));
    secrets.extend((!is_searchable).then_some(body..text.len()));
    secrets.extend(memchr(0, &text[..body]).map(|nul| nul..text.len()));
    secrets
}

/// From the first mention of a token to the last, if that is an end tag. If not, the token may be anywhere after.
fn element_content(text: &[u8], first_end: usize, last_start: usize) -> Range<usize> {
    let is_in_name = |octet: &&u8| octet.is_ascii_alphanumeric() || b"-_.:".contains(octet);
    let name = last_start - text[..last_start].iter().rev().take_while(is_in_name).count();
    let end = if text[..name].ends_with(b"</") && name - 2 > first_end { name - 2 } else { text.len() };
    first_end + usize::from(text.get(first_end) == Some(&b'>'))..end
}

/// After the first empty line, whichever way lines end.
fn body_start(text: &[u8]) -> usize {
    let after_empty_line = |end: usize| match &text[end + 1..] {
        [b'\n', ..] => Some(end + 2),
        [b'\r', b'\n', ..] => Some(end + 3),
        _ => None,
    };
    memchr_iter(b'\n', text).find_map(after_empty_line).unwrap_or(text.len())
}

/// Where the value starts, if `last` is the last octet of a header's name, or the colon after it.
fn after_colon(text: &[u8], last: usize) -> Option<usize> {
    if text[last] == b':' {
        return Some(last + 1);
    }
    let colon = last + 1 + text[last + 1..].iter().take_while(|octet| b" \t".contains(octet)).count();
    (text.get(colon) == Some(&b':')).then_some(colon + 1)
}

/// The end of the line, and of those that continue it (RFC 3261 7.3.1).
fn line_end(text: &[u8], from: usize) -> usize {
    let mut ends = memchr_iter(b'\n', &text[from..]).map(|end| from + end);
    ends.find(|end| !matches!(text.get(end + 1), Some(b' ' | b'\t'))).unwrap_or(text.len())
}

fn is_plain(value: &[u8]) -> bool {
    let rest =
        ["identity", "binary", "8bit", "7bit"].map(|name| value.trim_ascii_start().strip_prefix(name.as_bytes()));
    rest.into_iter().flatten().any(|rest| matches!(rest, [b'\r' | b'\n', ..]))
}

/// UTF-16 and UTF-32 have NULs. The copy may have been cut within a character.
fn is_text(body: &[u8]) -> bool {
    memchr(0, body).is_none() && str::from_utf8(body).err().is_none_or(|error| error.error_len().is_none())
}

#[cfg(test)]
mod tests {
    use super::copy;

    const HEAD: &str = "INVITE sip:a@b.example SIP/2.0\r\nCall-ID: 1\r\n";

    fn shown(rest: impl AsRef<[u8]>) -> String {
        let message = [HEAD.as_bytes(), rest.as_ref()].concat();
        let copy = copy(&message, usize::MAX);
        assert_eq!(copy.len(), message.len());
        String::from_utf8(copy).unwrap().strip_prefix(HEAD).unwrap().to_owned()
    }

    #[test]
    fn a_message_without_secrets_is_unchanged() {
        let rest =
            "Accept-Encoding: gzip\r\ne: identity\r\n\r\nContent-Transfer-Encoding: binary\r\n\r\n<Authorization>é";
        assert_eq!(shown(rest), rest);
    }

    #[test]
    fn only_the_secret_is_withheld() {
        let element = "\r\n<a/><x:mcptt-access-token>abc</x:mcptt-access-token><b/>";
        assert_eq!(shown(element), element.replace("abc", "***"));
        assert_eq!(shown("Authorization : a\r\n b\r\nTo: c\r\n\r\n"), "Authorization :**\r\n**\r\nTo: c\r\n\r\n");
    }

    #[test]
    fn no_spelling_shows_the_secret() {
        for rest in [
            "PROXY-AUTHORIZATION:Bearer SECRET\r\n\r\n",
            "Authorization:\n\tBearer SECRET",
            "X-Access-Token: SECRET\r\n\r\n",
            "Call-Info: <https://a.example/?access_token=SECRET>\r\n\r\n",
            "\r\nREGISTER sip:a SIP/2.0\r\nAuthorization: SECRET\r\n",
            "\r\n<mcptt-access-token type='Normal'><mcpttString>SECRET</mcpttString></mcptt-access-token>",
            "\r\n<mcptt-access-token><!-- </mcptt-access-token> -->SECRET</mcptt-access-token>",
            "\r\n<mcptt-access-token>a</mcptt-access-token><mcptt-access-token>SECRET",
            "\r\n</mcptt-access-token>SECRET",
            "<mcptt-access-token>\r\nSECRET",
            "\r\n<!DOCTYPE a [<!ENTITY t 'SECRET'>]><mcptt-access-token>&t;</mcptt-access-token>",
            "\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:SECRET\r\n",
            "Content-Encoding: gzip\r\n\r\nSECRET",
            "Content-Encoding: identity, br\r\n\r\nSECRET",
            "e : gzip\r\n\r\nSECRET",
            "\r\n--b\r\nContent-Transfer-Encoding: base64\r\n\r\nSECRET",
        ] {
            assert!(!shown(rest).contains("SECRET"), "{rest}");
        }
    }

    #[test]
    fn a_body_in_utf_16_is_withheld_whole() {
        let body = "<mcptt-access-token>SECRET".encode_utf16().flat_map(u16::to_le_bytes);
        let shown = shown(b"\r\n".iter().copied().chain(body).collect::<Vec<_>>());
        assert_eq!(shown, format!("\r\n{}", "*".repeat(52)));
    }

    #[test]
    fn no_cut_shows_the_secret() {
        let message =
            format!("{HEAD}e: identity\r\nAuthorization: #\r\n\r\n<mcptt-access-token>#</mcptt-access-token>");
        for limit in 0..=message.len() {
            assert!(!copy(message.as_bytes(), limit).contains(&b'#'), "{limit}");
        }
    }
}
