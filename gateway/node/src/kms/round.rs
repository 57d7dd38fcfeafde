//! One round of requests to the KMS (TS 33.180 D.2): its certificate, and then our key sets.
//!
//! What is held gives way only to what has been validated, or to the KMS's word that it is revoked. `certcache` is
//! not asked for, since it has the certificates of other domains, whose users upload nothing here.

use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;
use mcptt_config::{Grant, Grants, KmsServer, KmsSettings};
use mcptt_crypto::mikey::{self, Certificate, KeySet, Response};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::runtime::{Builder, Runtime};

use crate::hops::dns;

/// A revocation is heard of within this many seconds, or an eighth of a key period.
const LONGEST_REST: i64 = 3600;
/// A KMS may hand out a key only shortly before its time. Its lack is a fault this many seconds before, or a quarter of
/// a key period.
const NOTICE: i64 = 7 * 24 * 3600;
/// Of certificates or key sets: those that are looked at in one answer, and those that are remembered as revoked.
const MOST: usize = 8;
const NTP_TO_UNIX: i64 = 2_208_988_800;
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(super) struct Outcome {
    /// All that is now held of the KMS's answers, unless it gave none.
    pub(super) grants: Option<Grants>,
    pub(super) fault: Option<String>,
    /// Until the next round, at the most.
    pub(super) rest: Duration,
}

struct Round<'a> {
    settings: &'a KmsSettings,
    server: &'a KmsServer,
    runtime: &'a Runtime,
    addresses: Vec<SocketAddr>,
    kms_uri: String,
    /// Those of this round's `init` that are not revoked.
    certificates: Vec<Certificate>,
    grants: Grants,
    has_news: bool,
}

impl Outcome {
    pub(super) fn failed(why: impl ToString) -> Self {
        Self { grants: None, fault: Some(why.to_string()), rest: Duration::MAX }
    }
}

/// It waits for the KMS, and validates what comes.
pub(super) fn fetch(settings: &KmsSettings, dns_servers: &[SocketAddr], grants: Grants) -> Outcome {
    let Some(server) = &settings.server else { return Outcome::failed("there is no `url`") };
    let runtime = match Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => runtime,
        Err(error) => return Outcome::failed(error),
    };
    let (addresses, certificates, kms_uri) = (Vec::new(), Vec::new(), server.kms_uri.clone());
    let mut round =
        Round { settings, server, runtime: &runtime, addresses, kms_uri, certificates, grants, has_news: false };
    let fault = round.run(dns_servers).err();
    let rest = round.rest();
    let grants = round.has_news.then_some(round.grants);
    // The system's resolver cannot be interrupted.
    runtime.shutdown_background();
    Outcome { grants, fault, rest }
}

fn now() -> i64 {
    Timestamp::now().as_second()
}

impl Round<'_> {
    fn run(&mut self, dns_servers: &[SocketAddr]) -> Result<(), String> {
        self.addresses = self.runtime.block_on(dns::addresses(dns_servers, &self.server.host, self.server.port))?;
        let certificate = self.init().map_err(|why| format!("init: {why}"))?;
        let current = certificate.period_at(now()).ok_or("its first key period has not begun")?;
        // The plainest form first, which every KMS knows, and which tells of a revocation.
        self.keyprov(None).map_err(|why| format!("keyprov: {why}"))?;
        self.obtain(&certificate, current).map_err(|why| format!("keyprov for the current key period: {why}"))?;
        // The KMS has shown that it works, so what another has issued is no longer ours.
        self.grants.held.retain(|grant| grant.certificate.kms_uri() == certificate.kms_uri());

        let next = self.obtain(&certificate, current.saturating_add(1));
        // Only for clients that logged on before this node first ran, and a KMS need not have it.
        if let Err(why) = self.obtain(&certificate, current.saturating_sub(1)) {
            tracing::debug!(why, "the KMS gives no key for the previous key period");
        }
        let period = certificate.period(current);
        match next {
            Err(why) if period.end.saturating_sub(now()) <= NOTICE.min(length(&certificate) / 4) => {
                return Err(format!("keyprov for the next key period: {why}"));
            }
            Err(why) => tracing::info!(why, "the KMS gives no key for the next key period yet"),
            Ok(()) => tracing::debug!("the keys from the KMS are up to date"),
        }
        Ok(())
    }

    /// The KMS's certificate for the present.
    fn init(&mut self) -> Result<Certificate, String> {
        let certificates = self.ask("init")?.certificates.into_iter().take(MOST);
        let (revoked, standing): (Vec<_>, Vec<_>) = certificates.partition(Certificate::is_revoked);
        let fault =
            if revoked.is_empty() { "it has no certificate that is valid now" } else { "its certificate is revoked" };
        let known = &mut self.grants.revoked.certificates;
        known.retain(|it| !revoked.contains(it) && !standing.iter().any(|other| other.clone().revoked() == *it));
        self.has_news |= !revoked.is_empty();
        known.splice(..0, revoked);
        known.truncate(MOST);
        self.certificates = standing;
        let certificate = self.certificates.iter().find(|it| it.is_valid_at(now())).ok_or(fault)?;
        self.kms_uri = certificate.kms_uri().into();
        Ok(certificate.clone())
    }

    /// Asks for a period's key set, unless that is held under a certificate of this round.
    fn obtain(&mut self, certificate: &Certificate, period: u64) -> Result<(), String> {
        let uid = certificate.uid(&self.settings.identity, period);
        let is_held = |round: &Self| {
            let mut held = round.grants.held.iter().filter(|grant| grant.key_set.uid() == uid);
            held.any(|grant| {
                round.certificates.contains(&grant.certificate) && !grant.is_revoked_by(&round.grants.revoked)
            })
        };
        if !is_held(self) {
            self.keyprov(Some(certificate.period(period).start.saturating_add(length(certificate) / 2)))?;
        }
        match self.grants.revoked.key_sets.iter().any(|key_set| key_set.uid() == uid) {
            true => Err("the key set is revoked".into()),
            false => is_held(self).then_some(()).ok_or_else(|| "its answer has no key set of that period".into()),
        }
    }

    fn keyprov(&mut self, time: Option<i64>) -> Result<(), String> {
        let mut key_sets = self.ask(&keyprov_path(&self.settings.identity, time))?.key_sets;
        key_sets.retain(|key_set| key_set.user_uri() == self.settings.identity);
        if key_sets.is_empty() {
            return Err("its answer has no key set whose UserUri is `identity`".into());
        }
        // A KMS may hand out years at once, and each costs a validation.
        let is_due = |key_set: &&KeySet| {
            let mut periods = self.certificates.iter().filter_map(|it| it.period_at(now()));
            periods.any(|current| current.abs_diff(key_set.period()) <= 1)
        };
        for key_set in key_sets.iter().filter(is_due).take(MOST) {
            let grant = match key_set.is_revoked() {
                true => None,
                false => Grant::new(key_set, &self.certificates, now()).map_err(|unfit| unfit.to_string())?,
            };
            let Grants { held, revoked } = &mut self.grants;
            held.retain(|old| old.key_set.uid() != key_set.uid());
            held.splice(..0, grant);
            held.truncate(MOST);
            revoked.key_sets.retain(|old| old.uid() != key_set.uid());
            revoked.key_sets.splice(..0, key_set.is_revoked().then(|| key_set.clone()));
            revoked.key_sets.truncate(MOST);
            self.has_news = true;
        }
        Ok(())
    }

    fn ask(&self, what: &str) -> Result<Response, String> {
        let (KmsSettings { identity, transport_key, .. }, server) = (self.settings, self.server);
        let (path, key) = (format!("{}/{what}", server.root), transport_key.as_ref());
        // A request has a body only to be signed.
        let url = format!("https://{}{path}", server.authority);
        let body = key.map(|key| mikey::request(identity, &self.kms_uri, &url, now(), Some(key))).unwrap_or_default();
        let answer = self.runtime.block_on(mcptt_http::ask_kms(server, &self.addresses, &path, body))?;
        Response::parse(&answer, key).map_err(|error| error.to_string())
    }

    /// A new key period is not slept through.
    fn rest(&self) -> Duration {
        let held = self.grants.held.iter().map(|grant| &grant.certificate);
        let rest = self.certificates.iter().chain(held).next().map_or(LONGEST_REST, |certificate| {
            let end = certificate.period_at(now()).map_or(i64::MAX, |current| certificate.period(current).end);
            (length(certificate) / 8).min(end.saturating_sub(now()))
        });
        Duration::from_secs(rest.clamp(1, LONGEST_REST).unsigned_abs())
    }
}

/// Of a key period, in seconds.
fn length(certificate: &Certificate) -> i64 {
    let period = certificate.period(0);
    period.end.saturating_sub(period.start)
}

/// The time is a 64-bit NTP timestamp, whose seconds start again in 2036.
fn keyprov_path(identity: &str, time: Option<i64>) -> String {
    let time = time.map(|time| format!("/{:08X}00000000", time.wrapping_add(NTP_TO_UNIX) & 0xffff_ffff));
    format!("keyprov/{}{}", utf8_percent_encode(identity, RESERVED), time.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_for_a_time_is_that_of_the_example_in_ts_33_179_d_2() {
        let time: Timestamp = "2014-02-23T08:39:14Z".parse().expect("a time");
        let path = keyprov_path("sip:user@example.org", Some(time.as_second()));
        assert_eq!(path, "keyprov/sip%3Auser%40example.org/D6B4323200000000");
    }
}
