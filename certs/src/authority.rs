use std::fmt;
use std::time::{Duration, SystemTime};

use jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, IsCa, Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose, RevokedCertParams, SerialNumber,
};
use rustls::pki_types::ServerName;

use crate::{Credentials, Error, Result, Trust, tls};

/// Certificates start this long ago, for a peer whose clock is behind.
pub(crate) const CLOCK_SKEW: SignedDuration = SignedDuration::from_hours(24);
pub(crate) const YEAR: SignedDuration = SignedDuration::from_hours(24 * 365);

/// A certificate authority for a lab. Its key lives in memory only, and ends with it.
pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate_pem: String,
}

/// A certificate and its private key.
#[derive(Clone)]
pub struct Issued {
    /// The certificate.
    pub certificate_pem: String,
    /// Its private key, in PKCS #8 and not encrypted.
    pub key_pem: String,
    serial: SerialNumber,
}

impl Authority {
    /// A new authority with this common name, valid for ten years.
    pub fn new(name: &str) -> Result<Self> {
        let now = Timestamp::now();
        let mut params = params(name, now - CLOCK_SKEW, now + YEAR * 10);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let key = KeyPair::generate()?;
        let certificate_pem = params.self_signed(&key)?.pem();
        Ok(Self { issuer: Issuer::new(params, key), certificate_pem })
    }

    /// The authority's own certificate, which peers are given as their `ca`.
    pub fn certificate_pem(&self) -> &str {
        &self.certificate_pem
    }

    /// Trust in the peer that holds this authority's certificate for `name`.
    pub fn trust(&self, name: &str) -> Result<Trust> {
        Trust::new(name, self.certificate_pem.as_bytes(), None)
    }

    /// A certificate for server and client use, valid for a year.
    pub fn issue(&self, dns_name: &str) -> Result<Issued> {
        let now = Timestamp::now();
        self.issue_valid(dns_name, now - CLOCK_SKEW, now + YEAR)
    }

    /// A certificate for server and client use, valid between two times.
    pub fn issue_valid(&self, dns_name: &str, from: Timestamp, until: Timestamp) -> Result<Issued> {
        let serial = random_serial()?;
        let mut params = gateway_params(dns_name, from, until)?;
        params.serial_number = Some(serial.clone());
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let certificate_pem = params.signed_by(&key, &self.issuer)?.pem();
        Ok(Issued { certificate_pem, key_pem: key.serialize_pem(), serial })
    }

    /// A revocation list, in PEM, that names exactly these certificates.
    pub fn revoke(&self, certificates: &[&Issued]) -> Result<String> {
        let now = Timestamp::now();
        let revoked = certificates.iter().map(|issued| RevokedCertParams {
            serial_number: issued.serial.clone(),
            revocation_time: system_time(now).into(),
            reason_code: None,
            invalidity_date: None,
        });
        let list = CertificateRevocationListParams {
            this_update: system_time(now).into(),
            next_update: system_time(now + YEAR).into(),
            crl_number: now.as_microsecond().unsigned_abs().into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        Ok(list.signed_by(&self.issuer)?.pem()?)
    }
}

impl Issued {
    /// The pair, loaded.
    pub fn credentials(&self) -> Result<Credentials> {
        Credentials::from_pem(self.certificate_pem.as_bytes(), self.key_pem.as_bytes())
    }
}

impl fmt::Debug for Authority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Authority").finish_non_exhaustive()
    }
}

impl fmt::Debug for Issued {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Issued").field("serial", &self.serial).finish_non_exhaustive()
    }
}

/// For server and client use under one name.
pub(crate) fn gateway_params(dns_name: &str, from: Timestamp, until: Timestamp) -> Result<CertificateParams> {
    ServerName::try_from(dns_name).or(Err(Error::InvalidName))?;
    let mut params = params(dns_name, from, until);
    params.subject_alt_names = CertificateParams::new([dns_name.to_owned()])?.subject_alt_names;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    Ok(params)
}

fn params(common_name: &str, from: Timestamp, until: Timestamp) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = system_time(from).into();
    params.not_after = system_time(until).into();
    params
}

fn system_time(time: Timestamp) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(time.as_second().try_into().unwrap_or(0))
}

pub(crate) fn random_serial() -> Result<SerialNumber> {
    let mut octets = [0; 16];
    tls::provider().secure_random.fill(&mut octets).or(Err(Error::Issue("no random numbers".into())))?;
    // Positive, with no leading zero (RFC 5280 4.1.2.2).
    octets[0] = octets[0] & 0x7f | 0x40;
    Ok(SerialNumber::from_slice(&octets))
}
