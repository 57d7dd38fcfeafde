//! A certificate in words, for an operator.

use std::fmt;

use jiff::Timestamp;
use rustls::client::ResolvesClientCert;
use rustls::pki_types::CertificateDer;
use x509_parser::asn1_rs::Tag;
use x509_parser::objects::{oid_registry, oid2sn};
use x509_parser::prelude::{ASN1Time, GeneralName, X509Certificate, X509Version};
use x509_parser::public_key::PublicKey;

use crate::identity::{self, Names};
use crate::{Credentials, Error, Result};

const MOST_NAMES: usize = 8;
const MOST_CHARACTERS: usize = 120;

/// What a certificate says of itself, which need not be true. Its text is short, quoted and printable ASCII.
#[derive(Clone, Debug)]
pub struct Presented {
    text: String,
    domains: Vec<String>,
    expires: Timestamp,
}

impl Presented {
    /// `None` if this is not X.509.
    pub fn of(der: &CertificateDer<'_>) -> Option<Self> {
        let certificate = parse(der).ok()?;
        let (from, expires) = (time(certificate.validity().not_before), time(certificate.validity().not_after));
        let text = format!(
            "subject {}, {}, issuer {}, valid from {from} to {expires}, key {}, signed with {}{}{}",
            inert(certificate.subject()),
            alternative_names(&certificate),
            inert(certificate.issuer()),
            key(&certificate).unwrap_or_else(|kind| format!("{kind} (unsupported)")),
            name_of(&certificate.signature_algorithm.algorithm),
            usages(&certificate),
            if certificate.version() == X509Version::V1 { ", version 1" } else { "" },
        );
        let domains = Names::of(&certificate).domains().into_iter().take(MOST_NAMES).collect();
        Some(Self { text, domains, expires })
    }

    /// What we present ourselves.
    pub fn ours(credentials: &Credentials) -> Option<Self> {
        Self::of(credentials.resolver().resolve(&[], &[])?.cert.first()?)
    }

    /// The first few of its SIP domain identities (RFC 5922 7.1). Each is a DNS name.
    pub fn domains(&self) -> &[String] {
        &self.domains
    }

    /// When it expires.
    pub fn expires(&self) -> Timestamp {
        self.expires
    }
}

impl fmt::Display for Presented {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

pub(crate) fn parse(der: &[u8]) -> Result<X509Certificate<'_>> {
    x509_parser::parse_x509_certificate(der).map(|(_, certificate)| certificate).or(Err(Error::MalformedCertificate))
}

/// RFC 5280 4.1.2.5's "no expiry", 9999-12-31, lies just past what a Timestamp holds.
pub(crate) fn time(time: ASN1Time) -> Timestamp {
    Timestamp::from_second(time.timestamp()).unwrap_or(Timestamp::MAX)
}

/// The kind of a certificate's key: as an error, if it is unsupported.
pub(crate) fn key(certificate: &X509Certificate<'_>) -> Result<String, String> {
    let info = certificate.public_key();
    let curve = info.algorithm.parameters().filter(|it| it.tag() == Tag::Oid).and_then(|it| it.as_oid().ok());
    let oid = curve.as_ref().unwrap_or(&info.algorithm.algorithm);
    match oid.to_id_string().as_str() {
        "1.2.840.113549.1.1.1" => {
            let modulus = if let Ok(PublicKey::RSA(key)) = info.parsed() { key.modulus } else { &[] };
            let octets = modulus.iter().skip_while(|octet| **octet == 0).count();
            let kind = format!("RSA of {} bits", octets * 8);
            if (256..=1024).contains(&octets) { Ok(kind) } else { Err(kind) }
        }
        "1.2.840.113549.1.1.10" => Ok("RSA-PSS".into()),
        "1.2.840.10045.3.1.7" => Ok("P-256".into()),
        "1.3.132.0.34" => Ok("P-384".into()),
        "1.3.132.0.35" => Ok("P-521".into()),
        "1.3.101.112" => Ok("Ed25519".into()),
        "1.3.132.0.10" => Err("secp256k1".into()),
        "1.2.840.10045.2.1" => Err("EC with explicit parameters".into()),
        id if id.starts_with("1.3.36.3.3.2.8.") => Err("Brainpool".into()),
        _ => Err(name_of(oid)),
    }
}

fn name_of(oid: &x509_parser::oid_registry::Oid<'_>) -> String {
    oid2sn(oid, oid_registry()).map_or_else(|_| inert(oid), str::to_owned)
}

fn alternative_names(certificate: &X509Certificate<'_>) -> String {
    let Ok(Some(extension)) = certificate.subject_alternative_name() else { return "no subjectAltName".into() };
    let names = &extension.value.general_names;
    let shown = names.iter().take(MOST_NAMES).map(|name| match *name {
        GeneralName::DNSName(name) => inert(format_args!("DNS:{name}")),
        GeneralName::URI(uri) => inert(format_args!("URI:{uri}")),
        GeneralName::IPAddress(octets) if let Some(address) = identity::address(octets) => format!("IP:{address}"),
        _ => "(another kind)".into(),
    });
    format!(
        "subjectAltName {}{}",
        shown.collect::<Vec<_>>().join(" "),
        if names.len() > MOST_NAMES { " ..." } else { "" }
    )
}

fn usages(certificate: &X509Certificate<'_>) -> String {
    let Ok(Some(extension)) = certificate.extended_key_usage() else { return String::new() };
    let usage = extension.value;
    let is_sip = usage.other.iter().any(|oid| oid.as_bytes() == crate::usage::SIP_DOMAIN);
    let known = [
        (usage.server_auth, "serverAuth"),
        (usage.client_auth, "clientAuth"),
        (is_sip, "sipDomain"),
        (usage.any, "any"),
    ];
    let names: Vec<_> = known.into_iter().filter_map(|(is_there, name)| is_there.then_some(name)).collect();
    format!(", extendedKeyUsage {}", if names.is_empty() { "not for TLS".into() } else { names.join(" ") })
}

/// Nothing in it can end a line or its quotes, or steer a terminal.
fn inert(text: impl fmt::Display) -> String {
    let text = text.to_string();
    let plain = |c: char| if matches!(c, ' '..='~') && !matches!(c, '\'' | '"' | '`' | '\\') { c } else { '?' };
    let shown: String = text.chars().take(MOST_CHARACTERS).map(plain).collect();
    format!("'{shown}{}'", if text.chars().count() > MOST_CHARACTERS { "..." } else { "" })
}
