//! Writing KMS documents (TS 33.180 D.2.2 and D.3), with their elements in the schema's order.

use base16ct::upper::encode_string as hex;
use jiff::SignedDuration;
use mcptt_xml::escape;

use super::signature::{CONTENT_ID, sign};
use super::{EPOCH, Response, TransportKey};
use crate::mikey::certificate::Validity;
use crate::mikey::{Certificate, KeySet};

const NAMESPACE: &str = "urn:3gpp:ns:mcsecKMSInterface:1.0";
const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";

/// A `KmsRequest` that is to be posted to `url`, or with a key a `SignedKmsRequest`.
pub fn request(user_uri: &str, kms_uri: &str, url: &str, time: i64, key: Option<&TransportKey>) -> String {
    Envelope { user_uri, kms_uri, url, time, key }.around("KmsRequest", "1.1.0", "")
}

/// The answer to such a request that holds a `KmsError`, with its code and its text.
pub fn refusal(
    user_uri: &str,
    kms_uri: &str,
    url: &str,
    time: i64,
    key: Option<&TransportKey>,
    error: (i64, &str),
) -> String {
    let (code, text) = (leaf("ErrorCode", error.0), leaf("ErrorMsg", error.1));
    Envelope { user_uri, kms_uri, url, time, key }.response(&format!("<KmsError>{code}{text}</KmsError>"))
}

impl Response {
    /// A `KmsResponse`, or with a key a `SignedKmsResponse` with wrapped keys.
    ///
    /// One certificate goes into a `KmsInit`, several into a `KmsCertCache`, and key sets into a `KmsKeyProv`. The
    /// schema allows only one of these, so other readers may refuse certificates and key sets together.
    pub fn to_xml(&self, user_uri: &str, request_url: &str, time: i64, key: Option<&TransportKey>) -> String {
        let mut message = match &self.certificates[..] {
            [] => String::new(),
            [only] => format!(r#"<KmsInit Version="1.0.0">{}</KmsInit>"#, certificate(only, "Root")),
            _ => self.cache(),
        };
        if !self.key_sets.is_empty() || message.is_empty() {
            let sets: String = self.key_sets.iter().map(|set| key_set(set, user_uri, key)).collect();
            message += &format!(r#"<KmsKeyProv Version="1.0.0">{sets}</KmsKeyProv>"#);
        }
        let kms_uri =
            self.key_sets.first().map(KeySet::kms_uri).or(self.certificates.first().map(Certificate::kms_uri));
        Envelope { user_uri, kms_uri: kms_uri.unwrap_or_default(), url: request_url, time, key }.message(&message)
    }

    /// As [`to_xml`](Self::to_xml), with only a `KmsCertCache` of any number of certificates, from the KMS `kms_uri`.
    pub fn to_cache_xml(
        &self,
        user_uri: &str,
        kms_uri: &str,
        url: &str,
        time: i64,
        key: Option<&TransportKey>,
    ) -> String {
        Envelope { user_uri, kms_uri, url, time, key }.message(&self.cache())
    }

    fn cache(&self) -> String {
        let certificates: String = self.certificates.iter().map(|each| certificate(each, "External")).collect();
        format!(r#"<KmsCertCache Version="1.0.0">{certificates}</KmsCertCache>"#)
    }
}

/// What every document says of its exchange.
struct Envelope<'a> {
    user_uri: &'a str,
    kms_uri: &'a str,
    url: &'a str,
    time: i64,
    key: Option<&'a TransportKey>,
}

impl Envelope<'_> {
    fn message(&self, message: &str) -> String {
        self.response(&format!("<KmsMessage>{message}</KmsMessage>"))
    }

    fn response(&self, body: &str) -> String {
        self.around("KmsResponse", "1.0.0", body)
    }

    fn around(&self, name: &str, version: &str, body: &str) -> String {
        let mut xml =
            format!(r#"<{name} xmlns="{NAMESPACE}" xmlns:xsi="{XSI}" Id="{CONTENT_ID}" Version="{version}">"#);
        xml.extend([leaf("UserUri", self.user_uri), leaf("KmsUri", self.kms_uri), date("Time", self.time)]);
        xml.extend([&leaf("ClientReqUrl", self.url), body, "</", name, ">"]);
        if let Some(key) = self.key {
            let signature = sign(&xml, self.user_uri, key);
            xml = format!(r#"<Signed{name} xmlns="{NAMESPACE}">{xml}{signature}</Signed{name}>"#);
        }
        format!(r#"<?xml version="1.0" encoding="UTF-8"?>{xml}"#)
    }
}

fn certificate(certificate: &Certificate, role: &str) -> String {
    let (domain, validity) = (&certificate.domain, certificate.validity);
    let fields = [
        leaf("KmsUri", &domain.kms_uri),
        dates(validity),
        leaf("Revoked", validity.revoked),
        leaf("UserIdFormat", 2),
        leaf("UserKeyPeriod", domain.period),
        leaf("UserKeyOffset", domain.offset),
        leaf("PubEncKey", hex(&domain.encryption.encode())),
        leaf("PubAuthKey", hex(&domain.authentication.encode())),
        leaf("ParameterSet", 1),
    ];
    format!(r#"<KmsCertificate Version="1.1.0" Role="{role}">{}</KmsCertificate>"#, fields.concat())
}

fn key_set(set: &KeySet, user: &str, key: Option<&TransportKey>) -> String {
    let material = |name: &str, octets: &[u8]| match key {
        Some(key) => format!(r#"<{name} xsi:type="EncKeyContentType">{}</{name}>"#, key.wrap(user, octets)),
        None => format!(r#"<{name} xsi:type="KeyContentType">{}</{name}>"#, hex(octets)),
    };
    let mut fields = vec![
        leaf("KmsUri", set.kms_uri()),
        leaf("UserUri", set.user_uri()),
        leaf("UserID", set.uid()),
        dates(set.validity),
        leaf("KeyPeriodNo", set.period()),
        leaf("Revoked", set.validity.revoked),
    ];
    fields.extend(set.keys.decryption.iter().map(|key| material("UserDecryptKey", &*key.encode())));
    if let Some(signing) = &set.keys.signing {
        fields.push(material("UserSigningKeySSK", &*signing.secret.encode()));
        fields.push(material("UserPubTokenPVT", &signing.token.encode()));
    }
    format!(r#"<KmsKeySet Version="1.1.0">{}</KmsKeySet>"#, fields.concat())
}

fn dates(validity: Validity) -> String {
    let ends = [("ValidFrom", validity.from), ("ValidTo", validity.to)];
    ends.into_iter().filter_map(|(name, time)| Some(date(name, time?))).collect()
}

fn date(name: &str, time: i64) -> String {
    leaf(name, format_args!("{:.0}Z", EPOCH.saturating_add(SignedDuration::from_secs(time))))
}

fn leaf(name: &str, value: impl ToString) -> String {
    format!("<{name}>{}</{name}>", escape(&value.to_string()))
}
