//! The bearer token of the admin interface.

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

const MIN_LENGTH: usize = 16;

/// A token's digest. The token itself is not kept.
#[derive(Clone, Copy)]
pub struct Token([u8; 32]);

/// The text is no use as a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a token is one word of at least {MIN_LENGTH} printable ASCII characters")]
pub struct WeakToken;

impl Token {
    /// From the content of the token file. White space around it does not count.
    pub fn new(text: &str) -> Result<Self, WeakToken> {
        let text = Self::trim(text);
        let is_usable = text.len() >= MIN_LENGTH && text.bytes().all(|octet| octet.is_ascii_graphic());
        is_usable.then(|| Self(Sha256::digest(text).into())).ok_or(WeakToken)
    }

    /// The token in the content of its file.
    pub fn trim(text: &str) -> &str {
        text.trim_start_matches('\u{feff}').trim()
    }

    /// Whether an Authorization header holds this token (RFC 6750 2.1). The time taken tells nothing of the token.
    pub fn admits(&self, authorization: &[u8]) -> bool {
        authorization.split_at_checked(7).is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case(b"bearer ") && Sha256::digest(token.trim_ascii())[..].ct_eq(&self.0).into()
        })
    }
}

impl std::fmt::Debug for Token {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Token")
    }
}
