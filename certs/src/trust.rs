use std::cell::OnceCell;
use std::fmt;
use std::sync::Arc;

use jiff::Timestamp;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, ServerName, TrustAnchor, UnixTime};
use webpki::{CertRevocationList, EndEntityCert, OwnedCertRevocationList, VerifiedPath};
use x509_parser::prelude::{X509Certificate, X509Version};

use crate::identity::{self, Names};
use crate::presented::{self, parse};
use crate::usage::{self, Usages};
use crate::{Error, Result, pem, revocation, tls};

/// What one peer must present: a certificate from its authority, for its name as RFC 5922 7 reads it.
#[derive(Clone)]
pub struct Trust {
    name: String,
    server_name: ServerName<'static>,
    expires: Timestamp,
    has_foreign_list: bool,
    files: Arc<Files>,
    leeway: Vec<Leeway>,
    is_for_https: bool,
}

/// Something that is refused unless a [`Trust`] is told to accept it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Leeway {
    /// A certificate that is only for servers identifies a client too.
    ServerUsage,
    /// The names that HTTPS would take count too: a wildcard, and a DNS name beside a `sip:` URI.
    HttpsNames,
    /// What has been issued with the peer's own certificate, or with one that is not an authority's.
    Issued,
}

/// The peer's end of a connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Client,
    Server,
}

struct Files {
    /// Each stands for itself.
    certificates: Vec<CertificateDer<'static>>,
    /// The same certificates in the same order, those that may issue others first.
    anchors: Vec<TrustAnchor<'static>>,
    authorities: usize,
    lists: Vec<CertRevocationList<'static>>,
    next_update: Option<Timestamp>,
}

impl Trust {
    /// `ca_pem` may hold several authorities, as it does while one replaces another. It may also hold the peer's own
    /// certificate, which then stands for itself and for no other.
    ///
    /// With `crl_pem`, a certificate from an authority must be covered by one of its lists, so that a wrong file cannot
    /// switch revocation off unnoticed. A list past its `nextUpdate` stays in force: a late file must not stop calls.
    pub fn new(name: &str, ca_pem: &[u8], crl_pem: Option<&[u8]>) -> Result<Self> {
        let name = name.trim_end_matches('.').to_ascii_lowercase();
        let server_name = ServerName::try_from(name.clone()).or(Err(Error::InvalidName))?;

        let authorities = pem::all(ca_pem, Error::NoCertificate)?;
        let expires = pem::first_expiry(&authorities)?;
        let lists: Vec<CertificateRevocationListDer<'static>> =
            crl_pem.map(|text| pem::all(text, Error::NoRevocationList)).transpose()?.unwrap_or_default();
        let has_foreign_list = !lists.is_empty() && !pem::any_issued_by(&lists, &authorities);
        let files = Arc::new(Files::new(&name, authorities, lists)?);
        Ok(Self { name, server_name, expires, has_foreign_list, files, leeway: Vec::new(), is_for_https: false })
    }

    /// The same trust, which also accepts this.
    #[must_use]
    pub fn accepting(mut self, leeway: Leeway) -> Self {
        self.leeway.push(leeway);
        self
    }

    /// The same peer over HTTPS, where [`Leeway::HttpsNames`] always count and the usage sipDomain does not.
    #[must_use]
    pub fn for_https(&self) -> Self {
        Self { is_for_https: true, ..self.clone() }.accepting(Leeway::HttpsNames)
    }

    /// The peer's name, in lower case.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The name to connect with.
    pub fn server_name(&self) -> ServerName<'static> {
        self.server_name.clone()
    }

    /// When the authority's certificate expires; of several, the first to do so.
    pub fn expires(&self) -> Timestamp {
        self.expires
    }

    /// The first `nextUpdate` of the revocation lists.
    pub fn list_expires(&self) -> Option<Timestamp> {
        self.files.next_update
    }

    /// Whether one of the authorities bears this name, and so may be the certificate of the peer that has it.
    pub fn has_authority_named(&self, name: &str) -> bool {
        let issuers = &self.files.certificates[..self.issuers().len()];
        issuers.iter().filter_map(|der| parse(der).ok()).any(|issuer| Names::of(&issuer).is_for(name))
    }

    /// Whether there are revocation lists, and none is from these authorities. That is right only for a peer whose
    /// certificate comes from an intermediate.
    pub fn has_foreign_list(&self) -> bool {
        self.has_foreign_list
    }

    /// Whether no certificate is accepted but the very ones that were given as authorities.
    pub fn is_pinned(&self) -> bool {
        self.issuers().is_empty()
    }

    /// The kind of the first key among the authorities whose signatures cannot be checked.
    pub fn unsupported_key(&self) -> Option<String> {
        self.files.certificates.iter().find_map(|der| presented::key(&parse(der).ok()?).err())
    }

    /// Checks that a connecting peer's chain leads to this authority, is valid now, is not revoked and is for this
    /// name. That the peer holds the key is the handshake's to prove.
    pub fn proves(&self, chain: &[CertificateDer<'_>]) -> Result<()> {
        let (own, intermediates) = chain.split_first().ok_or(Error::NoCertificate)?;
        self.verify(Role::Client, own, intermediates, UnixTime::now())
    }

    /// The same check for the chain of a peer that we have connected to.
    pub fn proves_server(&self, chain: &[CertificateDer<'_>]) -> Result<()> {
        let (own, intermediates) = chain.split_first().ok_or(Error::NoCertificate)?;
        self.verify(Role::Server, own, intermediates, UnixTime::now())
    }

    pub(crate) fn verify(
        &self,
        role: Role,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<()> {
        let certificate = parse(own)?;
        presented::key(&certificate).or(Err(Error::UnsupportedAlgorithm))?;
        let is_named = Names::of(&certificate).is_for(&self.name);
        if self.files.certificates.contains(own) {
            self.verify_pinned(role, &certificate, now)?;
        } else if certificate.version() != X509Version::V3 {
            return Err(Error::OldVersion);
        } else {
            self.verify_path(role, own, intermediates, now, is_named)?;
        }
        let is_named_for_https = || {
            EndEntityCert::try_from(own)
                .is_ok_and(|own| own.verify_is_valid_for_subject_name(&self.server_name).is_ok())
        };
        (is_named || self.accepts(Leeway::HttpsNames) && is_named_for_https()).then_some(()).ok_or(Error::WrongName)
    }

    /// The operator vouches for these very octets, so no signature matters.
    fn verify_pinned(&self, role: Role, own: &X509Certificate<'_>, now: UnixTime) -> Result<()> {
        let (now, validity) = (i64::try_from(now.as_secs()).unwrap_or(i64::MAX), own.validity());
        let issuer = contents(own.issuer().as_raw());
        if now < validity.not_before.timestamp() {
            Err(Error::NotValidYet)
        } else if now > validity.not_after.timestamp() {
            Err(Error::Expired)
        } else if self.files.lists.iter().any(|list| revocation::names(list, issuer, own.raw_serial())) {
            Err(Error::Revoked)
        } else {
            self.usages(role).allow(own).then_some(()).ok_or(Error::WrongPurpose)
        }
    }

    fn verify_path(
        &self,
        role: Role,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
        is_named: bool,
    ) -> Result<()> {
        let usages = self.usages(role);
        // A fault of a path whose signatures hold says more than those of the paths that were tried beside it.
        let fault = OnceCell::new();
        let judge = |path: &VerifiedPath<'_>| {
            let outcome = revocation::check(&self.files.lists, path, &usages, now);
            outcome.and_then(|()| self.verify_issuers(path, is_named)).map_err(|cause| {
                fault.get_or_init(|| cause);
                webpki::Error::UnknownIssuer
            })
        };
        let algorithms = tls::provider().signature_verification_algorithms.all;
        let parsed = EndEntityCert::try_from(own).map_err(Error::of_path)?;
        let outcome =
            parsed.verify_for_usage(algorithms, self.issuers(), intermediates, now, &usages, None, Some(&judge));
        outcome.map(drop).map_err(|error| match (fault.get(), error) {
            (Some(fault), _) => fault.clone(),
            // webpki does not tell an issuer's unsupported key from the key of a namesake.
            (
                None,
                webpki::Error::InvalidSignatureForPublicKey
                | webpki::Error::UnsupportedSignatureAlgorithmForPublicKeyContext(_),
            ) => match self.has_unsupported_issuer(own, intermediates) {
                true => Error::UnsupportedAlgorithm,
                false => Error::WrongAuthority,
            },
            (None, error) => Error::of_path(error),
        })
    }

    /// What RFC 5280 6.1 asks of a path's authorities, and webpki leaves out.
    fn verify_issuers(&self, path: &VerifiedPath<'_>, is_named: bool) -> Result<()> {
        if !path.intermediate_certificates().all(|it| parse(&it.der()).is_ok_and(|it| usage::signs_certificates(&it))) {
            return Err(Error::IssuerNotAuthority);
        }
        let is_domain = matches!(self.server_name, ServerName::DnsName(_));
        let may_issue = |der: &[u8]| parse(der).is_ok_and(|authority| identity::may_issue(&authority, &self.name));
        let mut roots = self.files.anchors.iter().zip(&self.files.certificates);
        let is_allowed = !(is_named && is_domain)
            || roots.any(|(anchor, der)| anchor == path.anchor() && may_issue(der))
                && path.intermediate_certificates().all(|authority| may_issue(&authority.der()));
        is_allowed.then_some(()).ok_or(Error::NameNotPermitted)
    }

    fn has_unsupported_issuer(&self, own: &CertificateDer<'_>, intermediates: &[CertificateDer<'_>]) -> bool {
        let chain: Vec<_> = intermediates.iter().chain([own]).filter_map(|der| parse(der).ok()).collect();
        let known = self.files.certificates.iter().chain(intermediates).filter_map(|der| parse(der).ok());
        known
            .filter(|issuer| presented::key(issuer).is_err())
            .any(|issuer| chain.iter().any(|it| it.issuer().as_raw() == issuer.subject().as_raw()))
    }

    fn accepts(&self, leeway: Leeway) -> bool {
        self.leeway.contains(&leeway)
    }

    fn issuers(&self) -> &[TrustAnchor<'static>] {
        let Files { anchors, authorities, .. } = &*self.files;
        if self.accepts(Leeway::Issued) { anchors } else { &anchors[..*authorities] }
    }

    fn usages(&self, role: Role) -> Usages {
        let usages = [
            (usage::CLIENT_AUTH, role == Role::Client),
            (usage::SERVER_AUTH, role == Role::Server || self.accepts(Leeway::ServerUsage)),
            (usage::SIP_DOMAIN, !self.is_for_https),
            (usage::ANY, true),
        ];
        Usages(usages.into_iter().filter_map(|(usage, counts)| counts.then_some(usage)).collect())
    }
}

impl Files {
    fn new(
        name: &str,
        certificates: Vec<CertificateDer<'static>>,
        lists_der: Vec<CertificateRevocationListDer<'static>>,
    ) -> Result<Self> {
        let (mut certificates, others): (Vec<_>, Vec<_>) =
            certificates.into_iter().partition(|der| parse(der).is_ok_and(|it| is_authority(&it, name)));
        let authorities = certificates.len();
        certificates.extend(others);
        let anchors = certificates.iter().map(|der| webpki::anchor_from_trusted_cert(der).map(|it| it.to_owned()));
        let anchors = anchors.collect::<Result<_, _>>().or(Err(Error::MalformedCertificate))?;
        let lists = lists_der.iter().map(|der| OwnedCertRevocationList::from_der(der).map(Into::into));
        let lists = lists.collect::<Result<_, _>>().or(Err(Error::NoRevocationList))?;
        let next_update = lists_der.iter().filter_map(|der| x509_parser::parse_x509_crl(der).ok()?.1.next_update());
        Ok(Self { certificates, anchors, authorities, lists, next_update: next_update.map(presented::time).min() })
    }
}

/// `openssl req -x509` marks whatever it makes as an authority, so the mark alone does not tell. An authority may be
/// called after its domain, but only the peer's own certificate has the peer's name as a subjectAltName.
///
/// Only a root may lack the mark, as those of version 1 and of keytool do (RFC 5280 4.2.1.9).
fn is_authority(certificate: &X509Certificate<'_>, peer: &str) -> bool {
    let is_marked = match certificate.basic_constraints() {
        Ok(Some(constraints)) => constraints.value.ca,
        _ => certificate.subject().as_raw() == certificate.issuer().as_raw(),
    };
    let is_the_peers = identity::has_alternative_names(certificate) && Names::of(certificate).is_for(peer);
    is_marked && usage::signs_certificates(certificate) && !is_the_peers
}

/// A DER element without its tag and length.
fn contents(element: &[u8]) -> &[u8] {
    use x509_parser::asn1_rs::{Any, FromDer};
    Any::from_der(element).map_or(element, |(_, any)| any.data)
}

impl fmt::Debug for Trust {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trust").field("name", &self.name).field("expires", &self.expires).finish_non_exhaustive()
    }
}
