//! Holding a path against revocation lists (RFC 5280 6.3).
//!
//! webpki asks only the first list that bears the issuer's name. That may be last week's, or that of the authority's
//! former key, so it is given one list at a time.

use rustls::pki_types::UnixTime;
use webpki::RevocationCheckDepth::{Chain, EndEntity};
use webpki::{Cert, CertRevocationList, RevocationOptionsBuilder, UnknownStatusPolicy, VerifiedPath};

use crate::usage::Usages;
use crate::{Error, Result, tls};

/// No list may name a certificate of the path, and one must cover the peer's own.
pub(crate) fn check(
    lists: &[CertRevocationList<'_>],
    path: &VerifiedPath<'_>,
    usages: &Usages,
    now: UnixTime,
) -> Result<()> {
    let (own, anchor) = (path.end_entity(), std::slice::from_ref(path.anchor()));
    let intermediates: Vec<_> = path.intermediate_certificates().map(Cert::der).collect();
    let algorithms = tls::provider().signature_verification_algorithms.all;
    let ask = |list, depth, unknown| {
        let list = [list];
        let options = RevocationOptionsBuilder::new(&list).or(Err(Error::NoRevocationList))?;
        let options = options.with_depth(depth).with_status_policy(unknown).build();
        let outcome = own.verify_for_usage(algorithms, anchor, &intermediates, now, usages, Some(options), None);
        outcome.map(drop).map_err(Error::of_path)
    };
    let revokes = |list, certificate: &Cert<'_>, depth| {
        names(list, certificate.issuer(), certificate.serial())
            && ask(list, depth, UnknownStatusPolicy::Allow) == Err(Error::Revoked)
    };
    let mut outcome = if lists.is_empty() { Ok(()) } else { Err(Error::ForeignRevocationList) };
    for list in lists {
        if revokes(list, own, EndEntity) || path.intermediate_certificates().any(|it| revokes(list, it, Chain)) {
            return Err(Error::Revoked);
        }
        if outcome.is_err() && list.issuer() == own.issuer() {
            outcome = ask(list, EndEntity, UnknownStatusPolicy::Deny);
        }
    }
    outcome
}

/// Whether a list names this certificate, whoever has signed the list.
pub(crate) fn names(list: &CertRevocationList<'_>, issuer: &[u8], serial: &[u8]) -> bool {
    list.issuer() == issuer && !matches!(list.find_serial(serial), Ok(None))
}
