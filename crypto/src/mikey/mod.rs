//! MIKEY-SAKKE (RFC 6509; TS 33.180 annexes D, E and F), by which a client uploads its CSK.
//!
//! A KMS publishes a [`Certificate`] and gives each user a [`KeySet`] for each key period, both in a [`Response`].
//! A sender composes an [`Upload`]. A [`Receiver`] parses that as an [`IMessage`], verifies it and opens it.
//! Times are seconds since 1970.
//!
//! ```
//! use mcptt_crypto::mikey::{IMessage, Kms, Receiver, Upload};
//! use mcptt_crypto::{KeyId, Xpk};
//!
//! let (alice, domain, time) = ("sip:alice@police.example", "sip:mdsi@police.example", 1_800_000_000);
//! let kms = Kms::generate("kms.police.example", 2_592_000, 0);
//! let certificate = kms.certificate();
//! let period = certificate.period_at(time).ok_or("before the first period")?;
//!
//! let (sender, id, key) = (&kms.issue(alice, period), KeyId::new(0x2000_0001), &Xpk::new([7; 16]));
//! let upload = Upload { certificate, sender, receiver: domain, id, key, rand: [1; 16], time, hides_identities: true };
//!
//! let message = IMessage::parse(&upload.compose()?)?;
//! message.verify(certificate, certificate.uid(alice, period))?;
//! let receiver = Receiver::new(certificate, &kms.issue(domain, period))?;
//! assert_eq!(message.open(&receiver)?.expose(), key.expose());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod certificate;
mod document;
mod eccsi;
mod key_set;
mod kms;
mod message;
mod payload;
#[cfg(test)]
mod rfc;
mod sakke;
mod upload;

use sha2::{Digest, Sha256};

pub use certificate::{Certificate, Uid};
pub use document::{Request, Response, ResponseError, TransportKey, refusal, request};
pub use key_set::{KeySet, KeySetError, Receiver};
pub use kms::Kms;
pub use message::{IMessage, Malformed, Party, Unauthentic};
pub use upload::{ComposeError, Recipient, Upload};

/// The seconds from 1900, where MIKEY's time and the key periods start, to 1970.
const NTP_TO_UNIX: i64 = 2_208_988_800;

fn hash(parts: &[&[u8]]) -> [u8; 32] {
    parts.iter().fold(Sha256::new(), Sha256::chain_update).finalize().into()
}
