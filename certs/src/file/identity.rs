//! Which of the certificates is ours, and which lead from it to its authority.

use std::fmt;

use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};
use x509_parser::prelude::{ParsedExtension, X509Certificate, X509Name, X509Version};
use zeroize::Zeroizing;

use super::ber::{self, BITS, FIELD_1, INTEGER, Node, OCTETS, SEQUENCE};
use super::{Contents, FileError, Key, Wanted, text};
use crate::{Credentials, Error, credentials};

/// Longer chains are not verified by anyone.
const LONGEST: usize = 16;

/// A private key, its certificate, and those above that in order.
pub struct Identity {
    pub(super) chain: Vec<CertificateDer<'static>>,
    pub(super) key: Key,
    summary: Summary,
}

/// What was made of the files, for the operator.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The subjects of the chain, ours first.
    pub chain: Vec<String>,
    /// The issuer at which the chain stops, unless that is a root in the file. Only a peer that trusts it can follow.
    pub absent_issuer: Option<String>,
    /// The subjects of the authorities in the file that the chain does not reach.
    pub unreached: Vec<String>,
}

impl Identity {
    /// Joins the certificates of one file with the key of another, or of the same.
    pub fn new(certificates: &Contents, keys: &Contents) -> Result<Self, FileError> {
        certificates.require(Wanted::Certificate)?;
        keys.require(Wanted::Key)?;
        let parsed = certificates.certificates.iter().filter_map(|der| x509_parser::parse_x509_certificate(der).ok());
        let all: Vec<_> = parsed.map(|(_, certificate)| certificate).collect();
        let (mut pairs, mut failure) = (Vec::<(&X509Certificate<'_>, Key)>::new(), None);
        for key in &keys.keys {
            match key.as_ref().map_err(Clone::clone).and_then(|key| pair(key, &all)) {
                Ok(pair) if pairs.iter().any(|(known, _)| known.as_raw() == pair.0.as_raw()) => {}
                Ok(pair) => pairs.push(pair),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        // In PEM the operator has chosen an order. A store has none.
        if pairs.len() > 1 && keys.is_store && certificates.is_store {
            return Err(FileError::SeveralKeys(subjects(pairs.iter().map(|(own, _)| *own))));
        }
        let (own, key) = pairs.into_iter().next().ok_or(failure.unwrap_or(Error::NoKey.into()))?;
        if own.version() == X509Version::V1 {
            return Err(FileError::OldCertificate);
        }
        let chain = chain(own, &all);
        let is_in_chain = |other: &X509Certificate<'_>| chain.iter().any(|link| same(link.subject(), other.subject()));
        let is_rooted = chain.iter().any(|link| has_issued(link, link));
        let summary = Summary {
            chain: chain.iter().map(|link| shown(link.subject())).collect(),
            absent_issuer: chain.last().filter(|_| !is_rooted).map(|last| shown(last.issuer())),
            unreached: all
                .iter()
                .filter(|one| one.is_ca() && !is_in_chain(one))
                .map(|one| shown(one.subject()))
                .collect(),
        };
        Ok(Self { chain: chain.iter().map(|link| link.as_raw().to_vec().into()).collect(), key, summary })
    }

    /// For TLS with peers.
    pub fn credentials(&self) -> Result<Credentials, FileError> {
        Ok(Credentials::from_der(self.chain.clone(), self.key.clone_key())?)
    }

    /// What was made of the files.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The chain in plain PEM.
    pub fn chain_pem(&self) -> String {
        text::encode("CERTIFICATE", self.chain.iter().map(|der| &der[..]))
    }

    /// The key in plain PEM, unencrypted.
    pub fn key_pem(&self) -> Zeroizing<String> {
        let label = match *self.key {
            PrivateKeyDer::Pkcs1(_) => "RSA PRIVATE KEY",
            PrivateKeyDer::Sec1(_) => "EC PRIVATE KEY",
            _ => "PRIVATE KEY",
        };
        text::encode(label, [self.key.secret_der()]).into()
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Identity").field("summary", &self.summary).finish_non_exhaustive()
    }
}

/// The key's certificate. After a renewal there may be several: the first that is valid, or else the last to end.
fn pair<'a, 'b>(key: &Key, all: &'a [X509Certificate<'b>]) -> Result<(&'a X509Certificate<'b>, Key), FileError> {
    let public = public_key(key);
    let fitting = all.iter().filter_map(|certificate| {
        let wanted = &*certificate.public_key().subject_public_key.data;
        match &public {
            Ok(public) => (public == wanted).then(|| Zeroizing::new(key.clone_key())),
            Err(_) => completed(key, certificate).filter(|key| public_key(key).is_ok_and(|public| public == wanted)),
        }
        .map(|key| (certificate, key))
    });
    let best =
        fitting.min_by_key(|(own, _)| (!own.validity().is_valid()).then(|| -own.validity().not_after.timestamp()));
    best.ok_or_else(|| match public {
        Err(error) if !is_on_known_curve(key) => error.into(),
        _ => FileError::NoFit(subjects(all.iter())),
    })
}

fn public_key(key: &Key) -> Result<Vec<u8>, Error> {
    let signer = credentials::signer(key.clone_key())?;
    let info = signer.public_key().ok_or(Error::UnsupportedKey)?;
    let [_, bits] = Node::first(&info).and_then(Node::fields).or(Err(Error::UnsupportedKey))?;
    Ok(bits.body.get(1..).unwrap_or_default().to_vec())
}

/// Java leaves the public point out of an EC key, and rustls needs it. This takes the point and the curve from a
/// certificate; loading the result checks that they belong to the key.
fn completed(key: &Key, certificate: &X509Certificate<'_>) -> Option<Key> {
    let scalar = scalar(key)?;
    let [algorithm, point] = Node::first(certificate.public_key().raw).and_then(Node::fields).ok()?;
    let scalar = &scalar[scalar.iter().take_while(|digit| **digit == 0).count()..];
    let zeros = vec![0; (point.body.len().checked_sub(2)? / 2).checked_sub(scalar.len())?];
    let point = ber::write(FIELD_1, &[&ber::write(BITS, &[point.body])]);
    let sec1 = ber::write(SEQUENCE, &[&[INTEGER, 1, 1], &ber::write(OCTETS, &[&zeros, scalar]), &point]);
    let pkcs8 = ber::write(SEQUENCE, &[&[INTEGER, 1, 0], algorithm.whole, &ber::write(OCTETS, &[&sec1])]);
    Some(Zeroizing::new(PrivatePkcs8KeyDer::from(pkcs8.to_vec()).into()))
}

/// The secret number of an EC key.
pub(super) fn scalar(key: &Key) -> Option<&[u8]> {
    let outer = Node::first(key.secret_der()).ok()?;
    let sec1 = match **key {
        PrivateKeyDer::Sec1(_) => outer,
        _ => Node::first(outer.fields::<3>().ok()?[2].body).ok()?,
    };
    Some(sec1.fields::<2>().ok().filter(|[_, scalar]| scalar.tag == OCTETS)?[1].body)
}

/// Whether a key that did not load lacks no more than its certificate.
fn is_on_known_curve(key: &Key) -> bool {
    let curve =
        Node::first(key.secret_der()).and_then(Node::fields).and_then(|[_, algorithm, parameters]| match **key {
            PrivateKeyDer::Sec1(_) => parameters.inner()?.oid(),
            _ => algorithm.typed()?.1.oid(),
        });
    matches!(curve.as_deref(), Ok("1.2.840.10045.3.1.7" | "1.3.132.0.34" | "1.3.132.0.35"))
}

/// Every issuer is kept, since a cross-signed authority has two ways up and peers may need either.
fn chain<'a, 'b>(own: &'a X509Certificate<'b>, all: &'a [X509Certificate<'b>]) -> Vec<&'a X509Certificate<'b>> {
    let (mut chain, mut done) = (vec![own], 0);
    while let Some(&link) = chain.get(done).filter(|_| done < LONGEST) {
        let mut issuers: Vec<_> =
            all.iter().filter(|issuer| has_issued(issuer, link) && !has_issued(link, link)).collect();
        if issuers.iter().any(|issuer| issuer.validity().is_valid()) {
            issuers.retain(|issuer| issuer.validity().is_valid());
        }
        issuers.retain(|issuer| chain.iter().all(|known| known.as_raw() != issuer.as_raw()));
        chain.extend(issuers);
        done += 1;
    }
    chain
}

/// By names and key identifiers. Signatures are the peer's to check.
fn has_issued(issuer: &X509Certificate<'_>, subject: &X509Certificate<'_>) -> bool {
    let has = issuer.iter_extensions().find_map(|extension| match extension.parsed_extension() {
        ParsedExtension::SubjectKeyIdentifier(id) => Some(id.0),
        _ => None,
    });
    let wanted = subject.iter_extensions().find_map(|extension| match extension.parsed_extension() {
        ParsedExtension::AuthorityKeyIdentifier(authority) => authority.key_identifier.as_ref().map(|id| id.0),
        _ => None,
    });
    has.zip(wanted).is_none_or(|(has, wanted)| has == wanted) && same(issuer.subject(), subject.issuer())
}

/// RFC 5280 7.1: neither the type of string nor its case matters.
fn same(one: &X509Name<'_>, other: &X509Name<'_>) -> bool {
    one.as_raw() == other.as_raw() || one.to_string().eq_ignore_ascii_case(&other.to_string())
}

fn shown(name: &X509Name<'_>) -> String {
    name.to_string().chars().take(200).map(|c| if c.is_control() { '?' } else { c }).collect()
}

fn subjects<'a, 'b: 'a>(certificates: impl Iterator<Item = &'a X509Certificate<'b>>) -> String {
    certificates.take(5).map(|one| format!("`{}`", shown(one.subject()))).collect::<Vec<_>>().join(", ")
}
