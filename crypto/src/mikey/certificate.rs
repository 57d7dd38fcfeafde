//! A KMS's certificate, its key periods, and the UIDs of its users (TS 33.180 D.3.2 and F.2.1).

use std::fmt;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::{NTP_TO_UNIX, eccsi, sakke};

/// The identifier of one user of one KMS in one key period. Whoever can guess the user's URI can recognise it.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Uid([u8; 32]);

/// A KMS's public keys and key periods.
#[derive(Clone, PartialEq, Eq)]
pub struct Certificate {
    pub(super) domain: Arc<Domain>,
    pub(super) validity: Validity,
}

#[derive(PartialEq, Eq)]
pub(super) struct Domain {
    pub(super) kms_uri: String,
    pub(super) period: NonZeroU64,
    pub(super) offset: u64,
    pub(super) encryption: sakke::PublicKey,
    pub(super) authentication: eccsi::Point,
}

/// `ValidFrom`, `ValidTo` and `Revoked`. Both ends are included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Validity {
    pub(super) from: Option<i64>,
    pub(super) to: Option<i64>,
    pub(super) revoked: bool,
}

impl Uid {
    /// The UID with these octets.
    pub const fn new(octets: [u8; 32]) -> Uid {
        Uid(octets)
    }

    /// The UID's octets.
    pub const fn octets(&self) -> &[u8; 32] {
        &self.0
    }
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}", base16ct::HexDisplay(&self.0))
    }
}

impl fmt::Debug for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Uid({self})")
    }
}

impl Certificate {
    /// The KMS's name.
    pub fn kms_uri(&self) -> &str {
        &self.domain.kms_uri
    }

    /// The number of the key period that holds `time`. `None` before the first.
    pub fn period_at(&self, time: i64) -> Option<u64> {
        let since_1900 = u64::try_from(time.checked_add(NTP_TO_UNIX)?).ok()?;
        Some(since_1900.checked_sub(self.domain.offset)? / self.domain.period)
    }

    /// The times in a key period.
    pub fn period(&self, number: u64) -> Range<i64> {
        let start = |number: u64| {
            let since_1900 = number.saturating_mul(self.domain.period.get()).saturating_add(self.domain.offset);
            (-NTP_TO_UNIX).saturating_add_unsigned(since_1900)
        };
        start(number)..start(number.saturating_add(1))
    }

    /// The UID of the user `uri`, which is taken octet for octet.
    pub fn uid(&self, uri: &str, period: u64) -> Uid {
        let mut hash = Sha256::new_with_prefix([0]);
        let mut parameter = |octets: &[u8]| {
            hash.update(octets);
            hash.update(u16::try_from(octets.len()).unwrap_or(u16::MAX).to_be_bytes());
        };
        for text in ["MIKEY-SAKKE-UID", uri, self.kms_uri()] {
            parameter(text.as_bytes());
        }
        for number in [self.domain.period.get(), self.domain.offset, period] {
            parameter(&number.to_be_bytes()[(number | 1).leading_zeros() as usize / 8..]);
        }
        Uid(hash.finalize().into())
    }

    /// Whether it is not revoked, and `time` is from its `ValidFrom` to its `ValidTo`.
    pub fn is_valid_at(&self, time: i64) -> bool {
        self.validity.holds(time)
    }

    /// Whether the KMS has revoked it.
    pub fn is_revoked(&self) -> bool {
        self.validity.revoked
    }

    /// Its `ValidTo`.
    pub fn valid_to(&self) -> Option<i64> {
        self.validity.to
    }

    /// The same with this `ValidFrom` and `ValidTo`.
    pub fn with_validity(self, from: Option<i64>, to: Option<i64>) -> Certificate {
        Certificate { validity: Validity { from, to, ..self.validity }, ..self }
    }

    /// The same, revoked.
    pub fn revoked(self) -> Certificate {
        Certificate { validity: Validity { revoked: true, ..self.validity }, ..self }
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("Certificate");
        shown.field("kms_uri", &self.kms_uri()).field("validity", &self.validity).finish_non_exhaustive()
    }
}

impl Validity {
    pub(super) fn holds(self, time: i64) -> bool {
        !self.revoked && self.from.is_none_or(|from| from <= time) && self.to.is_none_or(|to| time <= to)
    }
}
