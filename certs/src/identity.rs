//! Which of a certificate's names count.

use std::net::IpAddr;

use rustls::pki_types::DnsName;
use x509_parser::prelude::{GeneralName, GeneralSubtree, X509Certificate};

/// A certificate's names, in lower case.
#[derive(Debug, Default)]
pub(crate) struct Names {
    /// The hosts of its `sip:` URIs without a user part.
    sip: Vec<String>,
    dns: Vec<String>,
    addresses: Vec<IpAddr>,
    /// Only if there is no subjectAltName.
    common: Option<String>,
}

impl Names {
    pub(crate) fn of(certificate: &X509Certificate<'_>) -> Self {
        let mut names = Self::default();
        match certificate.subject_alternative_name() {
            Ok(Some(extension)) => extension.value.general_names.iter().for_each(|name| names.add(name)),
            // One that cannot be read is still there.
            Ok(None) if !has_alternative_names(certificate) => {
                let last = certificate.subject().iter_common_name().last();
                names.common = last.and_then(|name| domain(name.as_str().ok()?));
            }
            _ => {}
        }
        names
    }

    fn add(&mut self, name: &GeneralName<'_>) {
        match *name {
            GeneralName::URI(uri) => self.sip.extend(sip_domain(uri)),
            GeneralName::DNSName(name) => self.dns.push(name.to_ascii_lowercase()),
            GeneralName::IPAddress(octets) => self.addresses.extend(address(octets)),
            _ => {}
        }
    }

    /// The SIP domain identities of RFC 5922 7.1.
    pub(crate) fn domains(&self) -> Vec<String> {
        let names = if self.sip.is_empty() { &self.dns } else { &self.sip };
        names.iter().filter_map(|name| domain(name)).chain(self.common.clone()).collect()
    }

    /// Whole names are compared, with no wildcard (RFC 5922 7.2). An address counts only as an iPAddress.
    pub(crate) fn is_for(&self, name: &str) -> bool {
        match name.parse() {
            Ok(address) => self.addresses.contains(&address),
            Err(_) => self.domains().iter().any(|domain| domain == name),
        }
    }
}

pub(crate) fn has_alternative_names(certificate: &X509Certificate<'_>) -> bool {
    let oid = x509_parser::oid_registry::OID_X509_EXT_SUBJECT_ALT_NAME;
    certificate.extensions().iter().any(|extension| extension.oid == oid)
}

pub(crate) fn address(octets: &[u8]) -> Option<IpAddr> {
    <[u8; 4]>::try_from(octets).map(IpAddr::from).or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from)).ok()
}

/// Whether an authority's constraints on DNS names leave it this one (RFC 5280 4.2.1.10).
///
/// Path validation applies them to dNSNames alone, which would let the authority write any name as a URI or a
/// common name.
pub(crate) fn may_issue(authority: &X509Certificate<'_>, name: &str) -> bool {
    let constraints = match authority.name_constraints() {
        Ok(Some(extension)) => extension.value,
        Ok(None) => return true,
        Err(_) => return false,
    };
    let covering = |subtrees: &Option<Vec<GeneralSubtree<'_>>>| -> Vec<bool> {
        let covers = |subtree: &GeneralSubtree<'_>| match subtree.base {
            GeneralName::DNSName(base) => Some(is_within(name, &base.to_ascii_lowercase())),
            _ => None,
        };
        subtrees.iter().flatten().filter_map(covers).collect()
    };
    let (permitted, excluded) = (covering(&constraints.permitted_subtrees), covering(&constraints.excluded_subtrees));
    (permitted.is_empty() || permitted.contains(&true)) && !excluded.contains(&true)
}

fn is_within(name: &str, base: &str) -> bool {
    let base = base.trim_end_matches('.');
    let rest = name.strip_suffix(base);
    rest.is_some_and(|rest| base.is_empty() || base.starts_with('.') || rest.is_empty() || rest.ends_with('.'))
}

fn sip_domain(uri: &str) -> Option<String> {
    let (scheme, rest) = uri.split_once(':')?;
    if !scheme.eq_ignore_ascii_case("sip") || rest.contains('@') {
        return None;
    }
    let place = rest.split([';', '?']).next()?;
    match place.split_once(':') {
        Some((host, port)) => port.parse::<u16>().ok().and_then(|_| domain(host)),
        None => domain(place),
    }
}

fn domain(text: &str) -> Option<String> {
    DnsName::try_from(text).ok().map(|_| text.trim_end_matches('.').to_ascii_lowercase())
}
