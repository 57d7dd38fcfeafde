//! Whether the lines of a head can be read in one way only.
//!
//! A lone CR or LF ends a line for some parsers and not for others. That is how a header is smuggled past a proxy.

use crate::header::{CALL_ID, CSEQ, FROM, TO, long_name};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LineEnds {
    Crlf,
    /// All are LF, or all CRLF with some CRs doubled.
    Alike,
    /// Both occur, but whoever took a lone LF for text could not have used the message at all.
    Mixed,
    Unclear,
}

impl LineEnds {
    pub(crate) fn of(head: &str) -> Self {
        let octets = head.as_bytes();
        if is_all_crlf(octets) {
            return Self::Crlf;
        }
        let (mut has_crlf, mut has_lf, mut is_first, mut is_lf_needed) = (false, false, true, false);
        for at in memchr::memchr2_iter(b'\r', b'\n', octets) {
            match &octets[at..] {
                // Text that has been converted twice has two.
                [b'\r', b'\n', ..] | [b'\r', b'\r', b'\n', ..] => continue,
                [b'\r', ..] => return Self::Unclear,
                _ if at > 0 && octets[at - 1] == b'\r' => has_crlf = true,
                _ => {
                    has_lf = true;
                    is_lf_needed |= is_first || is_needed(&head[at + 1..]) && ends_strictly(octets);
                }
            }
            is_first = false;
        }
        match (has_crlf && has_lf, is_lf_needed) {
            (false, _) => Self::Alike,
            (true, true) => Self::Mixed,
            (true, false) => Self::Unclear,
        }
    }
}

/// Whether each CR has an LF after it, and each LF a CR before it. The loop has no branch, and so is vectorised.
pub(crate) fn is_all_crlf(text: &[u8]) -> bool {
    let pairs = text.iter().zip(text.get(1..).unwrap_or_default());
    pairs.fold(true, |all, (one, next)| all & ((*one == b'\r') == (*next == b'\n')))
        && !text.starts_with(b"\n")
        && !text.ends_with(b"\r")
}

/// Whether every parser would end the head where we have.
pub(crate) fn ends_strictly(head: &[u8]) -> bool {
    head.ends_with(b"\r\n\r\n")
}

/// Whether `text` begins with a header that a message has exactly once.
fn is_needed(text: &str) -> bool {
    let name = text.split([':', '\n']).next().map_or("", |name| long_name(name.trim_ascii_end()));
    [FROM, TO, CALL_ID, CSEQ].iter().any(|needed| needed.eq_ignore_ascii_case(name))
}
