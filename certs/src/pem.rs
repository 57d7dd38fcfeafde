//! Reading PEM, and the fields of a certificate that operators ask about.

use jiff::Timestamp;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use x509_parser::prelude::{GeneralName, X509Certificate};

use crate::identity::{self, Names};
use crate::{Error, Result};

/// Every block of one kind; `none` is the error when there is no such block.
pub(crate) fn all<T: PemObject>(text: &[u8], none: Error) -> Result<Vec<T>> {
    let found: Vec<T> = T::pem_slice_iter(without_bom(text)).collect::<Result<_, _>>().or(Err(Error::DamagedPem))?;
    if found.is_empty() { Err(none) } else { Ok(found) }
}

pub(crate) fn private_key(text: &[u8]) -> Result<PrivateKeyDer<'static>> {
    // PKCS #8 says so in its label, the older formats in a Proc-Type header.
    let says = |mark: &[u8]| text.windows(mark.len()).any(|window| window == mark);
    if says(b"BEGIN ENCRYPTED PRIVATE KEY") || says(b"4,ENCRYPTED") {
        return Err(Error::EncryptedKey);
    }
    PrivateKeyDer::from_pem_slice(without_bom(text)).map_err(|error| match error {
        pem::Error::NoItemsFound => Error::NoKey,
        _ => Error::DamagedPem,
    })
}

/// When the first of these certificates expires.
pub(crate) fn first_expiry(certificates: &[CertificateDer<'_>]) -> Result<Timestamp> {
    certificates.iter().try_fold(Timestamp::MAX, |first, der| {
        // RFC 5280 4.1.2.5's "no expiry", 9999-12-31, lies just past what a Timestamp holds.
        let end = Timestamp::from_second(parse(der)?.validity().not_after.timestamp()).unwrap_or(Timestamp::MAX);
        Ok(first.min(end))
    })
}

/// Whether one of these lists names one of these authorities as its issuer.
pub(crate) fn any_issued_by(lists: &[CertificateRevocationListDer<'_>], authorities: &[CertificateDer<'_>]) -> bool {
    let authorities: Vec<_> = authorities.iter().filter_map(|der| parse(der).ok()).collect();
    let mut lists = lists.iter().filter_map(|der| x509_parser::parse_x509_crl(der).ok());
    lists.any(|(_, list)| authorities.iter().any(|authority| authority.subject().as_raw() == list.issuer().as_raw()))
}

/// The DNS names and addresses, after the SIP domain identities that are not among them.
pub(crate) fn names(der: &CertificateDer<'_>) -> Result<Vec<String>> {
    let certificate = parse(der)?;
    let extension = certificate.subject_alternative_name().or(Err(Error::MalformedCertificate))?;
    let names = extension.iter().flat_map(|extension| &extension.value.general_names);
    let others = names.filter_map(|name| match *name {
        GeneralName::DNSName(name) => Some(name.to_ascii_lowercase()),
        GeneralName::IPAddress(octets) => identity::address(octets).map(|ip| ip.to_string()),
        _ => None,
    });
    let mut all: Vec<_> = others.collect();
    let mut domains = Names::of(&certificate).domains();
    domains.retain(|domain| !all.contains(domain));
    all.splice(..0, domains);
    Ok(all)
}

fn parse<'a>(der: &'a CertificateDer<'_>) -> Result<X509Certificate<'a>> {
    x509_parser::parse_x509_certificate(der).map(|(_, certificate)| certificate).or(Err(Error::MalformedCertificate))
}

fn without_bom(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)
}
