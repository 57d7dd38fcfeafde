//! Warnings about keys and certificates: what ends soon, what leaves a gap, and who can read them.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mcptt_crypto::KeyId;
use mcptt_policy::Fault;

use crate::files::{Findings, Source};
use crate::key::Key;
use crate::kms_keys::Grants;
use crate::snapshot::Config;
use crate::tls::Tls;

const NOTICE: SignedDuration = SignedDuration::from_hours(30 * 24);
/// Many lists last only a week.
const LIST_NOTICE: SignedDuration = SignedDuration::from_hours(2 * 24);
/// A file may hold a CSK for each of many users, and a few warnings tell the story.
const MOST_ON_CSKS: usize = 10;

pub(crate) fn review(config: &Config, source: &Source, key_source: &Source, now: Timestamp, findings: &mut Findings) {
    let mut warn = |source: &Source, (place, message): (String, String), remedy: &str| {
        findings.warning(source, &Fault { span: source.span_of(&place), message, remedy: Some(remedy.into()) });
    };
    for (place, what, expires) in certificates(config) {
        if let Some(ending) = ending(expires, now) {
            warn(source, (place, format!("{what} {ending}")), "replace the file, and reload");
        }
    }
    for side in config.sides() {
        if let Some(tls) = side.tls.as_ref().filter(|tls| tls.trust.has_foreign_list()) {
            let message = format!(
                "the revocation list for `{}` is not from its `ca`, so its certificate may be refused",
                side.id
            );
            let remedy =
                "use the list of its certificate's issuer; if that is an intermediate, add it to the `ca` file";
            warn(source, (format!("\"{}\"", tls.trust.name()), message), remedy);
        }
    }
    for Tls { side, trust, .. } in config.sides().filter_map(|side| side.tls.as_ref()) {
        let place = format!("\"{}\"", trust.name());
        if let Some(ending) = trust.list_expires().and_then(|end| list_ending(end, now)) {
            let remedy = "fetch the authority's newest list, and reload; this one stays in force meanwhile";
            warn(source, (place.clone(), format!("the revocation list for `{side}` {ending}")), remedy);
        }
        if let Some(kind) = trust.unsupported_key() {
            let message = format!("a certificate in the `ca` of `{side}` has an unsupported key: {kind}");
            warn(source, (place, message), "ask for RSA (2048 bits or more), P-256, P-384, P-521 or Ed25519");
        }
    }
    let of_spks = config.sides().flat_map(|side| key_warnings(side.keys.spks(), now));
    let of_csks = config.local.keys.csks_by_user().flat_map(|keys| key_warnings(keys, now)).take(MOST_ON_CSKS);
    for (id, message, remedy) in of_spks.chain(of_csks) {
        warn(key_source, (format!("\"{id}\""), message), remedy);
    }
    // With `url` they are renewed in service, and a trouble tells if that fails.
    if let Some(kms) = config.kms.as_ref().filter(|kms| kms.server.is_none()) {
        let message = match kms.grants.run_out(&Grants::default(), now.as_second()) {
            Some(end) => ending(end, now).map(|ending| format!("the last key of [kms] {ending}")),
            None => Some("[kms] has no key for the current key period, so no new CSK can be learnt".into()),
        };
        let remedy = "add the KMS's answers for further key periods to `files`, and reload";
        message.into_iter().for_each(|message| warn(source, ("[kms]".into(), message), remedy));
    }
    let private_keys = [&config.border, &config.local.listeners].into_iter().flat_map(|table| &table.key_path);
    let of_kms = config.kms.iter().flat_map(|kms| &kms.secret_paths);
    for path in private_keys.chain(of_kms).chain([&key_source.path]).collect::<BTreeSet<_>>() {
        if std::fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o007 != 0) {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            warn(source, (name, format!("other users can read or change {}", path.display())), "run `chmod 600` on it");
        }
    }
}

/// Each with the place that names it, what it is, and its end.
fn certificates(config: &Config) -> Vec<(String, String, Timestamp)> {
    let border = config.border.credentials.as_ref().map(|ours| ours.expires());
    let local =
        config.local.listeners.credentials.as_ref().map(|ours| ours.expires()).filter(|end| Some(*end) != border);
    let kms = config.kms.as_ref().and_then(|kms| kms.server.as_ref());
    let ours =
        [("[border]", border), ("[local]", local), ("[kms]", kms.and_then(|it| Some(it.ours.as_ref()?.expires())))]
            .into_iter();
    let ours = ours.filter_map(|(table, end)| Some((table.into(), format!("the certificate of {table}"), end?)));
    let theirs = config.sides().filter_map(|side| {
        let trust = &side.tls.as_ref()?.trust;
        Some((
            format!("\"{}\"", trust.name()),
            format!("the {} certificate for `{}`", if trust.is_pinned() { "peer's" } else { "authority's" }, side.id),
            trust.expires(),
        ))
    });
    let of_kms = kms.map(|kms| ("[kms]".into(), "the certificate in the `ca` of [kms]".into(), kms.trust.expires()));
    ours.chain(theirs).chain(of_kms).collect()
}

/// For keys that follow each other: the key at fault, the fault and its remedy.
fn key_warnings(keys: &[Arc<Key>], now: Timestamp) -> Vec<(KeyId, String, &'static str)> {
    let mut keys: Vec<_> = keys.iter().collect();
    keys.sort_by_key(|key| key.from);
    let (mut warnings, mut covered, mut earlier) = (Vec::new(), now, None::<&Key>);
    for key in keys {
        let id = key.id;
        if let Some(from) = key.from.filter(|from| *from > covered) {
            let start = if covered == now { "now".to_owned() } else { covered.to_string() };
            let message =
                format!("there is a gap with no key to send with, from {start} until key {id} begins at {from}");
            warnings.push((id, message, "let it begin before the old key ends"));
        }
        if let Some(ending) = key.until.and_then(|until| ending(until, now)) {
            let remedy = "`keys new` makes a successor; let it begin before this key ends, then remove this one";
            warnings.push((id, format!("key {id} {ending}"), remedy));
        }
        if key.is_accepted(now) {
            if let Some(twin) = earlier.replace(key).filter(|earlier| earlier.from == key.from) {
                let message = format!(
                    "keys {} and {id} begin together, and only their order makes {id} the one to send with",
                    twin.id
                );
                warnings.push((id, message, "give the newer one a `from` by which both ends will have it"));
            }
            covered = covered.max(key.until.unwrap_or(Timestamp::MAX));
        }
    }
    warnings
}

fn list_ending(end: Timestamp, now: Timestamp) -> Option<String> {
    match end.duration_since(now) {
        left if left.is_negative() => ending(end, now),
        left => (left <= LIST_NOTICE).then(|| format!("expires within 2 days, at {end}")),
    }
}

pub fn ending(end: Timestamp, now: Timestamp) -> Option<String> {
    match end.duration_since(now) {
        left if left.is_negative() => Some(format!("expired at {end}")),
        left => (left <= NOTICE).then(|| format!("expires within 30 days, at {end}")),
    }
}
