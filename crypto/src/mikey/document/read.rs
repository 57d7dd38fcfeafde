//! Reading KMS documents (TS 33.180 D.2.2 and D.3).

use std::str::FromStr;
use std::sync::Arc;

use jiff::fmt::temporal::Pieces;
use mcptt_xml::{Document, Element};
use zeroize::Zeroizing;

use super::ResponseError::{self, Malformed, Unsupported};
use super::{EPOCH, MAX_CERTIFICATES, MAX_DEPTH, MAX_LENGTH, Request, Response, TransportKey, signature};
use crate::mikey::certificate::{Domain, Validity};
use crate::mikey::key_set::UserKeys;
use crate::mikey::{Certificate, KeySet, Uid, eccsi, sakke};
use crate::syntax::{base64, optional, required};

impl Response {
    /// Reads a `KmsResponse` or a `SignedKmsResponse`.
    ///
    /// With a key it must be signed. Without one, any signature is passed over, and the document is as trustworthy as
    /// the way that it came. Its `Time` and `ClientReqUrl` are not looked at, so that it may come from a file.
    pub fn parse(octets: &[u8], key: Option<&TransportKey>) -> Result<Response, ResponseError> {
        let document = parse(octets)?;
        let content = content(&document, "KmsResponse", key)?;
        if let Some(error) = optional(content, "KmsError")? {
            return Err(ResponseError::Refused(number(error, "ErrorCode")?));
        }
        let message = required(content, "KmsMessage")?;
        if message.descendants().filter(|inner| inner.local_name() == "KmsCertificate").count() > MAX_CERTIFICATES {
            return Err(ResponseError::TooLarge);
        }
        let mut response = Response::default();
        for element in certificates(optional(message, "KmsInit")?) {
            response.certificates.push(certificate(element)?);
        }
        for element in certificates(optional(message, "KmsCertCache")?) {
            match certificate(element) {
                // Another domain's choice of format must not cost us the rest.
                Err(Unsupported(_)) => {}
                other => response.certificates.push(other?),
            }
        }
        for element in children(optional(message, "KmsKeyProv")?).filter(|child| child.local_name() == "KmsKeySet") {
            response.key_sets.push(key_set(element, content, key)?);
        }
        Ok(response)
    }
}

impl Request {
    /// Reads a `KmsRequest` or a `SignedKmsRequest`. With a key it must be signed.
    pub fn parse(octets: &[u8], key: Option<&TransportKey>) -> Result<Request, ResponseError> {
        let document = parse(octets)?;
        let content = content(&document, "KmsRequest", key)?;
        Ok(Request {
            user_uri: text(content, "UserUri")?,
            kms_uri: text(content, "KmsUri")?,
            url: text(content, "ClientReqUrl")?,
            time: time(content, "Time")?.ok_or(Malformed("Time"))?,
        })
    }
}

fn parse(octets: &[u8]) -> Result<Document, ResponseError> {
    if octets.len() > MAX_LENGTH { Err(ResponseError::TooLarge) } else { Ok(Document::parse(octets, MAX_DEPTH)?) }
}

/// The element `name`, which is the root or is in its signed form.
fn content<'d>(
    document: &'d Document,
    name: &'static str,
    key: Option<&TransportKey>,
) -> Result<Element<'d>, ResponseError> {
    let root = document.root();
    if root.local_name() == name {
        return if key.is_some() { Err(ResponseError::Unsigned) } else { Ok(root) };
    }
    if root.local_name().strip_prefix("Signed") != Some(name) {
        return Err(Malformed(name));
    }
    let content = required(root, name)?;
    if let Some(key) = key {
        signature::verify(document, content, &text(content, "UserUri")?, key)?;
    }
    Ok(content)
}

fn children(parent: Option<Element<'_>>) -> impl Iterator<Item = Element<'_>> {
    parent.into_iter().flat_map(Element::children)
}

/// A `SignedKmsCertificate` is believed for the response that it is in, and not for its own signature.
fn certificates(parent: Option<Element<'_>>) -> impl Iterator<Item = Element<'_>> {
    children(parent).filter_map(|child| match child.local_name() {
        "KmsCertificate" => Some(child),
        "SignedKmsCertificate" => child.child("KmsCertificate"),
        _ => None,
    })
}

fn certificate(element: Element) -> Result<Certificate, ResponseError> {
    if text(element, "UserIdFormat")? != "2" {
        return Err(Unsupported("UserIdFormat"));
    }
    if optional(element, "ParameterSet")?.is_some_and(|set| set.value() != "1") {
        return Err(Unsupported("ParameterSet"));
    }
    let public = |name| hex(&required(element, name)?.text()).ok_or(Malformed(name));
    let offset = optional(element, "UserKeyOffset")?.map(|_| number(element, "UserKeyOffset"));
    let validity = validity(element)?;
    let domain = Domain {
        kms_uri: text(element, "KmsUri")?,
        period: number(element, "UserKeyPeriod")?,
        offset: offset.transpose()?.unwrap_or(0),
        authentication: eccsi::Point::decode(&public("PubAuthKey")?).ok_or(Malformed("PubAuthKey"))?,
        encryption: sakke::PublicKey::decode(&public("PubEncKey")?).ok_or(Malformed("PubEncKey"))?,
    };
    Ok(Certificate { domain: Arc::new(domain), validity })
}

fn key_set(element: Element, content: Element, key: Option<&TransportKey>) -> Result<KeySet, ResponseError> {
    let fields = KeyFields { element, content, key };
    let decryption = fields.get("UserDecryptKey", sakke::SecretKey::LENGTH, sakke::SecretKey::decode)?;
    let secret = fields.get("UserSigningKeySSK", eccsi::Secret::LENGTH, eccsi::Secret::decode)?;
    let token = fields.get("UserPubTokenPVT", eccsi::Point::LENGTH, eccsi::Point::decode)?;
    let signing = match (secret, token) {
        (Some(secret), Some(token)) => Some(eccsi::SigningKey { secret, token }),
        (Some(_), None) => return Err(Malformed("UserPubTokenPVT")),
        (None, _) => None,
    };
    // Some KMSs write it in hex, and some in base64.
    let uid = text(element, "UserID")?;
    let uid = hex(&uid).map(|octets| octets.to_vec()).or_else(|| base64(&uid));
    let keys = UserKeys {
        kms_uri: text(element, "KmsUri")?,
        user_uri: text(element, "UserUri")?,
        period: number(element, "KeyPeriodNo")?,
        uid: uid.and_then(|octets| octets.try_into().ok()).map(Uid::new).ok_or(Malformed("UserID"))?,
        decryption,
        signing,
    };
    Ok(KeySet { keys: Arc::new(keys), validity: validity(element)? })
}

/// A `KmsKeySet`, the response that it is in, and what unwraps its keys.
struct KeyFields<'a> {
    element: Element<'a>,
    content: Element<'a>,
    key: Option<&'a TransportKey>,
}

impl KeyFields<'_> {
    /// The key `name`, from hex or from an `EncryptedKey`.
    fn get<K>(
        &self,
        name: &'static str,
        usual: usize,
        decode: fn(&[u8]) -> Option<K>,
    ) -> Result<Option<K>, ResponseError> {
        let Some(field) = optional(self.element, name)? else { return Ok(None) };
        let octets = match optional(field, "EncryptedKey")? {
            Some(encrypted) => {
                let key = self.key.ok_or(ResponseError::NoTransportKey)?;
                key.unwrap(&text(self.content, "UserUri")?, encrypted, name, usual)?
            }
            None => hex(&field.text()).ok_or(Malformed(name))?,
        };
        decode(&octets).map(Some).ok_or(Malformed(name))
    }
}

fn validity(element: Element) -> Result<Validity, ResponseError> {
    let revoked = match optional(element, "Revoked")?.map(Element::text).as_deref().map(str::trim_ascii) {
        None | Some("false" | "0") => false,
        Some("true" | "1") => true,
        Some(_) => return Err(Malformed("Revoked")),
    };
    Ok(Validity { from: time(element, "ValidFrom")?, to: time(element, "ValidTo")?, revoked })
}

fn text(parent: Element, name: &'static str) -> Result<String, ResponseError> {
    let text = required(parent, name)?.text();
    Some(text.trim_ascii()).filter(|text| !text.is_empty()).map(str::to_owned).ok_or(Malformed(name))
}

fn number<N: FromStr>(parent: Element, name: &'static str) -> Result<N, ResponseError> {
    text(parent, name)?.parse().map_err(|_| Malformed(name))
}

/// An `xsd:dateTime`. One without a zone is in UTC.
fn time(parent: Element, name: &'static str) -> Result<Option<i64>, ResponseError> {
    let Some(text) = optional(parent, name)?.map(Element::text) else { return Ok(None) };
    let pieces = Pieces::parse(text.trim_ascii()).map_err(|_| Malformed(name))?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default()).duration_since(EPOCH).as_secs();
    Ok(Some(local - pieces.to_numeric_offset().map_or(0, |offset| i64::from(offset.seconds()))))
}

/// Reads hex in either case, which may be broken into lines.
fn hex(text: &str) -> Option<Zeroizing<Vec<u8>>> {
    let mut digits = Zeroizing::new(Vec::with_capacity(text.len()));
    digits.extend(text.bytes().filter(|&digit| digit > b' '));
    let mut octets = Zeroizing::new(vec![0; digits.len() / 2]);
    base16ct::mixed::decode(&*digits, &mut octets).ok()?;
    Some(octets)
}
