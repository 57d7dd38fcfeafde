//! Key usage and extended key usage (RFC 5280 4.2.1.3 and 4.2.1.12, RFC 5924).

use webpki::{ExtendedKeyUsageValidator, KeyPurposeId, KeyPurposeIdIter};
use x509_parser::prelude::X509Certificate;

pub(crate) const SERVER_AUTH: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 1];
pub(crate) const CLIENT_AUTH: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 2];
pub(crate) const SIP_DOMAIN: &[u8] = &[0x2b, 6, 1, 5, 5, 7, 3, 20];
pub(crate) const ANY: &[u8] = &[0x55, 0x1d, 0x25, 0];

/// Whether a certificate has `keyCertSign`, or no key usage at all.
pub(crate) fn signs_certificates(certificate: &X509Certificate<'_>) -> bool {
    certificate.key_usage().is_ok_and(|usage| usage.is_none_or(|usage| usage.value.key_cert_sign()))
}

/// The usages of which a certificate must list one, if it lists any.
pub(crate) struct Usages(pub(crate) Vec<&'static [u8]>);

impl Usages {
    pub(crate) fn allow(&self, certificate: &X509Certificate<'_>) -> bool {
        let usage = match certificate.extended_key_usage() {
            Ok(Some(extension)) => extension.value,
            Ok(None) => return true,
            Err(_) => return false,
        };
        let known = [(usage.server_auth, SERVER_AUTH), (usage.client_auth, CLIENT_AUTH), (usage.any, ANY)];
        let known = known.into_iter().filter_map(|(is_there, oid)| is_there.then_some(oid));
        known.chain(usage.other.iter().map(|oid| oid.as_bytes())).any(|oid| self.0.contains(&oid))
    }
}

impl ExtendedKeyUsageValidator for Usages {
    fn validate(&self, listed: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        let listed = listed.collect::<Result<Vec<_>, _>>()?;
        if listed.is_empty() || self.0.iter().any(|oid| listed.contains(&KeyPurposeId::new(oid))) {
            return Ok(());
        }
        let present = listed.iter().map(KeyPurposeId::to_decoded_oid).collect();
        let required = webpki::KeyUsage::required_if_present(self.0.first().unwrap_or(&ANY));
        Err(webpki::Error::RequiredEkuNotFoundContext(webpki::RequiredEkuNotFoundContext { required, present }))
    }
}
