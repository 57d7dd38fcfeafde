//! Sending an I_MESSAGE (TS 33.180 5.4 and E.4).

use std::fmt;
use std::sync::Arc;

use super::payload::*;
use super::{Certificate, KeySet, Uid, eccsi, sakke};
use crate::{KeyId, Xpk};

/// The CS-ID of floor control under a CSK.
const CS_ID: u8 = 6;
/// PRF-HMAC-SHA-256, and no call for an answer.
const PRF: u8 = 1;
/// The type of an identity.
const URI: u8 = 1;
/// The SRTP policy as types and values: AES-GCM, a key of 16 octets, RCC mode 3, a salt of 12 octets, the AES-CM
/// PRF, one derivation, the lengths of the two authentication tags, and a GCM tag of 16 octets.
const POLICY: [(u8, u8); 9] = [(0, 6), (1, 16), (2, 4), (4, 12), (5, 0), (6, 0), (18, 4), (19, 0), (20, 16)];

/// A key on its way to one receiver.
#[derive(Clone)]
pub struct Upload<'a> {
    /// The KMS of both parties.
    pub certificate: &'a Certificate,
    /// Whose keys sign. A receiver accepts them only if they are for the key period of `time`.
    pub sender: &'a KeySet,
    /// The URI that the key is encrypted to.
    pub receiver: &'a str,
    /// The key's ID.
    pub id: KeyId,
    /// The key.
    pub key: &'a Xpk,
    /// The RAND, from which the keys of floor control derive.
    pub rand: [u8; 16],
    /// The timestamp, which picks the receiver's key period.
    pub time: i64,
    /// Whether UIDs stand in place of the parties' URIs.
    pub hides_identities: bool,
}

/// A receiver in one key period, made ready to be sent many keys. It takes 1.3 MB, which its clones share.
#[derive(Clone)]
pub struct Recipient {
    certificate: Certificate,
    uid: Uid,
    address: Arc<sakke::Address>,
}

/// Why there is no I_MESSAGE for an [`Upload`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ComposeError {
    /// MIKEY cannot say the time, or no key period holds it.
    #[error("the time is not from 1968 to 2104, or is before the first key period")]
    Time,
    /// A URI does not fit a payload.
    #[error("a URI is empty or longer than 2048 octets")]
    Uri,
    /// The sender's key set has no SSK.
    #[error("the sender has no key to sign with")]
    NoSigningKey,
    /// The [`Recipient`] is not the upload's.
    #[error("the recipient was made for another receiver, key period or KMS")]
    OtherRecipient,
    /// SAKKE gives the point at infinity, which takes a certificate that was made for it.
    #[error("nothing can be encrypted to the receiver under this certificate")]
    Unreachable,
}

impl Recipient {
    /// Precomputes for the receiver `uri`. It pays from the third message.
    pub fn new(certificate: &Certificate, uri: &str, period: u64) -> Result<Recipient, ComposeError> {
        let uid = certificate.uid(uri, period);
        let address = Arc::new(address(certificate, uid)?.with_table());
        Ok(Recipient { certificate: certificate.clone(), uid, address })
    }
}

impl Upload<'_> {
    /// The I_MESSAGE in binary.
    pub fn compose(&self) -> Result<Vec<u8>, ComposeError> {
        let uid = self.receiver_uid()?;
        self.write(uid, &address(self.certificate, uid)?)
    }

    /// As [`compose`](Self::compose), for about a tenth of the work.
    pub fn compose_for(&self, recipient: &Recipient) -> Result<Vec<u8>, ComposeError> {
        if recipient.uid != self.receiver_uid()? || recipient.certificate.domain != self.certificate.domain {
            return Err(ComposeError::OtherRecipient);
        }
        self.write(recipient.uid, &recipient.address)
    }

    fn receiver_uid(&self) -> Result<Uid, ComposeError> {
        Ok(self.certificate.uid(self.receiver, self.certificate.period_at(self.time).ok_or(ComposeError::Time)?))
    }

    fn write(&self, receiver: Uid, address: &sakke::Address) -> Result<Vec<u8>, ComposeError> {
        let signing = self.sender.keys.signing.as_ref().ok_or(ComposeError::NoSigningKey)?;
        let seconds = u32::try_from(self.time.saturating_sub(EARLIEST)).map_err(|_| ComposeError::Time)? ^ 1 << 31;
        let (id, sender) = (self.id.get().to_be_bytes(), self.sender.uid());
        let parties = if self.hides_identities {
            [(INITIATOR_UID, &sender.octets()[..]), (RESPONDER_UID, receiver.octets())]
        } else {
            [(INITIATOR, self.sender.user_uri().as_bytes()), (RESPONDER, self.receiver.as_bytes())]
        };
        let servers =
            [(INITIATOR_KMS, self.sender.kms_uri().as_bytes()), (RESPONDER_KMS, self.certificate.kms_uri().as_bytes())];

        // Each payload starts with the type of the next.
        let mut out = [&[VERSION, DATA_TYPE, T, PRF], &id[..], &[1, GENERIC_ID]].concat();
        // One SRTP session under policy 0, with no session data, and with the key's ID as its SPI.
        out.extend([CS_ID, 0, 1, 0, 0, 0, 4].iter().chain(&id));
        out.extend([RAND, NTP_UTC].iter().chain(&seconds.to_be_bytes()).chain(&[0; 4]));
        out.extend([IDR, 16].iter().chain(&self.rand));
        for ((role, value), next) in parties.into_iter().chain(servers).zip([IDR, IDR, IDR, SP]) {
            append(&mut out, [next, role, URI], value)?;
        }
        append(&mut out, [SAKKE, 0, 0], POLICY.map(|(kind, value)| [kind, 1, value]).as_flattened())?;
        let data = address.encapsulate(self.key).ok_or(ComposeError::Unreachable)?;
        append(&mut out, [SIGN, SAKKE_SCHEME[0], SAKKE_SCHEME[1]], &data)?;
        out.extend(SIGN_HEADER);
        let kpak = &self.certificate.domain.authentication;
        loop {
            if let Some(signature) = signing.sign(kpak, sender.octets(), &out, &eccsi::Secret::random()) {
                out.extend(signature);
                return Ok(out);
            }
        }
    }
}

fn address(certificate: &Certificate, uid: Uid) -> Result<sakke::Address, ComposeError> {
    sakke::Address::new(&certificate.domain.encryption, uid.octets()).ok_or(ComposeError::Unreachable)
}

fn append(out: &mut Vec<u8>, head: [u8; 3], value: &[u8]) -> Result<(), ComposeError> {
    let Ok(length @ 1..=2048) = u16::try_from(value.len()) else { return Err(ComposeError::Uri) };
    out.extend(head.iter().chain(&length.to_be_bytes()).chain(value));
    Ok(())
}

/// Shows no identity.
impl fmt::Debug for Upload<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Upload").field("id", &self.id).field("time", &self.time).finish_non_exhaustive()
    }
}

impl fmt::Debug for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recipient").field("certificate", &self.certificate).finish_non_exhaustive()
    }
}
