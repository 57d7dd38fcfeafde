//! The entity tags that partners get.
//!
//! A server's tag is often a digest or the size of the stored document, against which a partner could try guesses at
//! what is hidden. The partner's tag is a keyed digest of it. That also covers all that decides what the partner
//! sees: if a member comes into view, a copy without that member must not pass for current and be written back.

use jiff::Timestamp;
use mcptt_config::{Config, Owner, Partner, Purpose, Seal};
use sha2::{Digest, Sha256};

/// The tag without quotes. `version` is the server's tag with or without them, or else the whole document.
pub fn partner_tag(config: &Config, partner: &Partner, document: &str, version: &[u8], now: Timestamp) -> String {
    let version = version.strip_prefix(b"\"").and_then(|inner| inner.strip_suffix(b"\"")).unwrap_or(version);
    let period = partner.policy.next_change(now).map_or(0, Timestamp::as_second).to_be_bytes();
    let mut facts: Vec<&[u8]> = vec![version, document.as_bytes(), &partner.http.policy_digest, &period];
    facts.extend(config.http.iter().map(|http| &http.view_digest[..]));
    let digest = facts.into_iter().fold(Sha256::new(), |digest, fact| digest.chain_update(Sha256::digest(fact)));

    let (original, partner) = (hex::encode(digest.finalize()), partner.name.clone());
    let keyed = config.seals.seal(&Seal { partner, owner: Owner::Local, purpose: Purpose::EntityTag, original });
    hex::encode(&Sha256::digest(keyed)[..16])
}
