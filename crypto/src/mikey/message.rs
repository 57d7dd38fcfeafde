//! Receiving an I_MESSAGE (RFC 6509 section 2; TS 33.180 annex E).

use std::fmt;
use std::sync::Arc;

use super::payload::*;
use super::{Certificate, Receiver, Uid, eccsi, sakke};
use crate::syntax::{base64, strip_prefix};
use crate::{KeyId, Xpk};

/// The most octets that are read, in either form. An upload has about 700.
const MAX_LENGTH: usize = 16 * 1024;

/// How a message names its sender or its receiver.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Party {
    /// Openly.
    Uri(String),
    /// With the identity hidden (TS 33.180 E.7).
    Uid(Uid),
}

/// A well-formed I_MESSAGE. Nothing in it is to be believed before [`verify`](Self::verify).
#[derive(Clone)]
pub struct IMessage(Arc<Fields>);

struct Fields {
    octets: Vec<u8>,
    key_id: KeyId,
    cs_id: Option<u8>,
    time: i64,
    rand: Vec<u8>,
    initiator: Party,
    responder: Party,
    initiator_kms: Option<String>,
    responder_kms: Option<String>,
    data: sakke::Data,
    signature: eccsi::Signature,
}

/// Why octets are not an I_MESSAGE of MIKEY-SAKKE.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// It is far longer than any real one.
    #[error("the MIKEY message is longer than {MAX_LENGTH} octets")]
    TooLong,
    /// It is in neither form.
    #[error("the body is neither a MIKEY message of version 1 nor the base64 of one")]
    Encoding,
    /// It ends within a payload.
    #[error("the MIKEY message is cut short")]
    Truncated,
    /// Something follows the signature.
    #[error("the MIKEY message goes on after its signature")]
    Trailing,
    /// The named part is needed.
    #[error("the MIKEY message has no {0}")]
    Missing(&'static str),
    /// The named part may be there only once.
    #[error("the MIKEY message has more than one {0}")]
    Doubled(&'static str),
    /// The named part has the wrong length or form.
    #[error("the MIKEY message has an unreadable {0}")]
    Unreadable(&'static str),
    /// The named field has this value, which MCPTT does not use.
    #[error("the MIKEY message has the unsupported {0} {1}")]
    Unsupported(&'static str, u8),
}

/// Why a well-formed I_MESSAGE is not accepted (warning 136).
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unauthentic {
    /// The message has changed, or the signer, the key period or the KMS is another.
    #[error("the signature does not fit the message, its signer and the KMS's certificate")]
    Signature,
    /// It does not open, and names another receiver, or one in another key period.
    #[error("the key is encrypted to another receiver, or for another key period")]
    OtherReceiver,
    /// R is not on the curve, or has order 2.
    #[error("the SAKKE data holds no usable point of the curve")]
    Point,
    /// The check of RFC 6508 6.2.2 fails.
    #[error("the SAKKE data does not open with the receiver's key")]
    Decryption,
}

impl IMessage {
    /// Reads the binary form, or base64 with or without `mikey ` before it.
    pub fn parse(body: &[u8]) -> Result<IMessage, Malformed> {
        if body.len() > MAX_LENGTH {
            return Err(Malformed::TooLong);
        }
        let fields = if body.first() == Some(&VERSION) {
            read(body)
        } else {
            let text = str::from_utf8(body).map_err(|_| Malformed::Encoding)?.trim_ascii();
            read(&base64(strip_prefix(text, "mikey").unwrap_or(text)).ok_or(Malformed::Encoding)?)
        };
        Ok(IMessage(Arc::new(fields?)))
    }

    /// The CSB-ID, which for an upload is the CSK-ID.
    pub fn key_id(&self) -> KeyId {
        self.0.key_id
    }

    /// When it was made. This picks the key period.
    pub fn time(&self) -> i64 {
        self.0.time
    }

    /// The RAND, of 16 to 255 octets.
    pub fn rand(&self) -> &[u8] {
        &self.0.rand
    }

    /// The CS-ID of the first crypto session, if there is one.
    pub fn cs_id(&self) -> Option<u8> {
        self.0.cs_id
    }

    /// Who it says signed it.
    pub fn initiator(&self) -> &Party {
        &self.0.initiator
    }

    /// Whom it says the key is for.
    pub fn responder(&self) -> &Party {
        &self.0.responder
    }

    /// The initiator's KMS.
    pub fn initiator_kms(&self) -> Option<&str> {
        self.0.initiator_kms.as_deref()
    }

    /// The responder's KMS.
    pub fn responder_kms(&self) -> Option<&str> {
        self.0.responder_kms.as_deref()
    }

    /// The binary form.
    pub fn octets(&self) -> &[u8] {
        &self.0.octets
    }

    /// What the signature covers. Tell messages apart by this: anyone can turn an ECCSI signature into a second valid
    /// one, by negating its s.
    pub fn signed_octets(&self) -> &[u8] {
        &self.0.octets[..self.0.octets.len() - self.0.signature.len()]
    }

    /// Checks that `signer`, a user of the certificate's KMS, signed it. Whether the signer, the time and the KMS
    /// are the ones that it names, and are acceptable, is for the caller to judge.
    pub fn verify(&self, certificate: &Certificate, signer: Uid) -> Result<(), Unauthentic> {
        let kpak = &certificate.domain.authentication;
        let valid = eccsi::verify(kpak, signer.octets(), self.signed_octets(), &self.0.signature);
        if valid { Ok(()) } else { Err(Unauthentic::Signature) }
    }

    /// Decrypts the key. Anyone can encrypt one, so [`verify`](Self::verify) first, which also costs far less.
    pub fn open(&self, receiver: &Receiver) -> Result<Xpk, Unauthentic> {
        let named = match self.responder() {
            Party::Uri(uri) => uri == receiver.user_uri(),
            Party::Uid(uid) => *uid == receiver.uid(),
        };
        let meant = named && receiver.certificate().period_at(self.time()) == Some(receiver.period());
        receiver.opener.open(&self.0.data).map_err(|error| if meant { error } else { Unauthentic::OtherReceiver })
    }
}

/// Shows no identity.
impl fmt::Debug for IMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IMessage").field("key_id", &self.key_id()).field("time", &self.time()).finish_non_exhaustive()
    }
}

fn read(octets: &[u8]) -> Result<Fields, Malformed> {
    let mut input = Input(octets);
    if input.octet()? != VERSION {
        return Err(Malformed::Encoding);
    }
    input.expect(DATA_TYPE, "data type")?;
    let [mut next, _prf] = input.array()?;
    let key_id = KeyId::new(u32::from_be_bytes(input.array()?));
    let cs_id = input.crypto_sessions()?;
    let (mut time, mut rand, mut data) = (Once("timestamp", None), Once("RAND", None), Once("SAKKE payload", None));
    let (mut initiator, mut initiator_kms) = (Once("initiator", None), Once("initiator's KMS", None));
    let (mut responder, mut responder_kms) = (Once("responder", None), Once("responder's KMS", None));
    while next != SIGN {
        if next == LAST {
            return Err(Malformed::Missing("signature"));
        }
        match std::mem::replace(&mut next, input.octet()?) {
            T => time.set(Some(input.timestamp()?))?,
            RAND => rand.set(Some(input.short()?).filter(|rand| rand.len() >= 16))?,
            IDR => {
                let ([role, _kind], value) = (input.array()?, input.long()?);
                let uri = || str::from_utf8(value).ok().filter(|uri| !uri.is_empty()).map(str::to_owned);
                let uid = || value.try_into().ok().map(Uid::new).map(Party::Uid);
                match role {
                    INITIATOR => initiator.set(uri().map(Party::Uri))?,
                    RESPONDER => responder.set(uri().map(Party::Uri))?,
                    INITIATOR_UID => initiator.set(uid())?,
                    RESPONDER_UID => responder.set(uid())?,
                    INITIATOR_KMS => initiator_kms.set(uri())?,
                    RESPONDER_KMS => responder_kms.set(uri())?,
                    _ => {}
                }
            }
            SAKKE => {
                input.expect(SAKKE_SCHEME[0], "SAKKE parameter set")?;
                input.expect(SAKKE_SCHEME[1], "SAKKE ID scheme")?;
                data.set(input.long()?.try_into().ok())?;
            }
            SP => input.skip(2)?,
            ID | CERT | EXTENSION => input.skip(1)?,
            other => return Err(Malformed::Unsupported("payload", other)),
        }
    }
    match input.array()? {
        SIGN_HEADER => {}
        [first, _] if first >> 4 == SIGN_HEADER[0] >> 4 => return Err(Malformed::Unreadable("signature")),
        [first, _] => return Err(Malformed::Unsupported("signature type", first >> 4)),
    }
    let signature = input.array()?;
    // A multipart's writer may leave a line break behind a binary part.
    if !input.0.trim_ascii().is_empty() {
        return Err(Malformed::Trailing);
    }
    Ok(Fields {
        octets: octets[..octets.len() - input.0.len()].to_vec(),
        key_id,
        cs_id,
        time: time.get()?,
        rand: rand.get()?.to_vec(),
        initiator: initiator.get()?,
        responder: responder.get()?,
        initiator_kms: initiator_kms.1,
        responder_kms: responder_kms.1,
        data: data.get()?,
        signature,
    })
}

/// A named part of which there may not be two.
struct Once<V>(&'static str, Option<V>);

impl<V> Once<V> {
    /// `value` is `None` if the part could not be read.
    fn set(&mut self, value: Option<V>) -> Result<(), Malformed> {
        let value = value.ok_or(Malformed::Unreadable(self.0))?;
        if self.1.replace(value).is_some() { Err(Malformed::Doubled(self.0)) } else { Ok(()) }
    }

    fn get(self) -> Result<V, Malformed> {
        self.1.ok_or(Malformed::Missing(self.0))
    }
}

/// What is left to read.
struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..length).ok_or(Malformed::Truncated)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        self.take(N)?.try_into().map_err(|_| Malformed::Truncated)
    }

    fn octet(&mut self) -> Result<u8, Malformed> {
        self.array().map(|[octet]| octet)
    }

    fn expect(&mut self, value: u8, name: &'static str) -> Result<(), Malformed> {
        let found = self.octet()?;
        if found == value { Ok(()) } else { Err(Malformed::Unsupported(name, found)) }
    }

    /// A value behind a length of one octet.
    fn short(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.octet()?;
        self.take(length.into())
    }

    /// A value behind a length of two octets.
    fn long(&mut self) -> Result<&'a [u8], Malformed> {
        let length = u16::from_be_bytes(self.array()?);
        self.take(length.into())
    }

    /// Passes over `fixed` octets and a [`long`](Self::long) value.
    fn skip(&mut self, fixed: usize) -> Result<(), Malformed> {
        self.take(fixed)?;
        self.long().map(drop)
    }

    /// Passes over the CS ID map, and gives its first CS-ID.
    fn crypto_sessions(&mut self) -> Result<Option<u8>, Malformed> {
        let [count, kind] = self.array()?;
        match kind {
            EMPTY_MAP => Ok(None),
            // These are numbered by their place, from 1.
            SRTP_ID => self.take(9 * usize::from(count)).map(|_| (count > 0).then_some(1)),
            GENERIC_ID => (0..count).try_fold(None, |first: Option<u8>, _| {
                let [id, _protocol, policies] = self.array()?;
                self.skip((policies & 0x7f).into())?;
                let _spi = self.short()?;
                Ok(first.or(Some(id)))
            }),
            other => Err(Malformed::Unsupported("CS ID map type", other)),
        }
    }

    fn timestamp(&mut self) -> Result<i64, Malformed> {
        let fraction = match self.octet()? {
            NTP_UTC | NTP => 4,
            NTP_UTC_32 => 0,
            other => return Err(Malformed::Unsupported("timestamp type", other)),
        };
        let seconds = u32::from_be_bytes(self.array()?);
        self.take(fraction)?;
        Ok(EARLIEST + i64::from(seconds ^ 1 << 31))
    }
}
