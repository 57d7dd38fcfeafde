//! Sealed values: what the gateway hands out in place of something that it must hide and later find again.
//!
//! A seal holds the original, so it opens with no stored state, after a restart and at any node. Its text is the
//! base32 of `AES-GCM-SIV(version ‖ postcard(Seal))`. Base32 has no punctuation, so the guard never finds a hidden
//! name in it by chance, and it survives elements that change the case of a URI.

use std::sync::LazyLock;

use data_encoding::{Encoding, Specification};
use mcptt_crypto::Sealer;
use mcptt_policy::Sealed;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::path::PartnerName;

/// Peers store sealed URIs. The fields and variants below are this version's format: add variants at the end only.
const VERSION: u8 = 1;

/// The content of a seal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seal {
    /// The only partner for which it opens.
    pub partner: PartnerName,
    pub owner: Owner,
    pub purpose: Purpose,
    pub original: String,
}

/// Whose the original is. A seal is handed to the other side, and opens only on its way back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Owner {
    Local,
    Partner,
}

/// What a seal stands for, which decides where it may be used.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// The Contact of a call or of a 3xx. It alone can be addressed outside a dialog.
    Session(Sealed),
    /// The Contact of a subscription, or of a request that makes no dialog.
    Contact,
    /// A URI in a header or in XML.
    Uri,
    /// A `<replaces-header-value>`.
    Replaces,
    /// The entity tag of a publication, or a charging ID.
    EntityTag,
}

/// Seals under `topology_secret`, and opens under the previous secrets too.
pub struct Seals {
    current: Sealer,
    previous: Vec<Sealer>,
}

static BASE32: LazyLock<Encoding> = LazyLock::new(|| {
    let mut specification = Specification::new();
    specification.symbols = "abcdefghijklmnopqrstuvwxyz234567".into();
    specification.translate.from = "ABCDEFGHIJKLMNOPQRSTUVWXYZ".into();
    specification.translate.to = "abcdefghijklmnopqrstuvwxyz".into();
    specification.encoding().unwrap_or(data_encoding::BASE32_NOPAD)
});

/// The tag alone takes 26 characters, so anything shorter is no seal and needs no decryption to tell.
const SHORTEST: usize = 32;

impl Seals {
    pub(crate) fn new(current: &[u8; 32], previous: &[&[u8; 32]]) -> Self {
        let sealer = |secret: &[u8; 32]| Sealer::new(secret, "sealed-uri");
        Self { current: sealer(current), previous: previous.iter().map(|secret| sealer(secret)).collect() }
    }

    /// Whether both seal under the same secret.
    pub fn seals_like(&self, other: &Self) -> bool {
        self.current.seal(b"") == other.current.seal(b"")
    }

    /// The same content always gives the same text.
    pub fn seal(&self, seal: &Seal) -> String {
        let mut plain = Vec::with_capacity(128 + seal.original.len());
        plain.push(VERSION);
        // Strings and enums always serialise.
        BASE32.encode(&self.current.seal(&postcard::to_extend(seal, plain).unwrap_or_default()))
    }

    pub fn open(&self, text: &str) -> Option<Seal> {
        let sealed = (text.len() >= SHORTEST).then(|| BASE32.decode(text.as_bytes()).ok())??;
        let plain = std::iter::once(&self.current).chain(&self.previous).find_map(|sealer| sealer.open(&sealed))?;
        match plain.split_first()? {
            (&VERSION, content) => postcard::from_bytes(content).ok(),
            _ => None,
        }
    }
}

/// What the keys of sealed URIs and of saved state are derived from.
pub struct TopologySecrets {
    pub(crate) current: Zeroizing<[u8; 32]>,
    pub(crate) previous: Vec<Zeroizing<[u8; 32]>>,
}

impl TopologySecrets {
    pub fn current(&self) -> &[u8; 32] {
        &self.current
    }

    /// They only open.
    pub fn previous(&self) -> Vec<&[u8; 32]> {
        self.previous.iter().map(|secret| &**secret).collect()
    }
}
