//! A gateway with `[kms]`, and a KMS for it.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use mcptt_admin::Client;
use mcptt_certs::Authority;
use mcptt_crypto::mikey::{Kms, Response, TransportKey};
use mcptt_sim::kms::{Behaviour, Server};
use mcptt_tests::{Builder, Call, Network, PATIENCE, Place, Rig, Signal, Site};
use serde_json::Value;

pub(crate) const MDSI: &str = "sip:mdsi@police.example";
pub(crate) const NAME: &str = "kms.police.example";
pub(crate) const TOKEN: &str = "the-token-for-the-kms";
const ADMIN_TOKEN: &str = "the-token-of-the-tests";
pub(crate) const DAY: u64 = 86_400;
pub(crate) const NO_KEY: &str = "no key for the current key period";
pub(crate) const TRANSPORT_KEY: &str = "[kms]\ntransport_key_id = '0a1b2c3d'\ntransport_key_file = 'trk'";

/// A KMS whose period 100 began half a period ago, so that no long period ends in a test.
pub(crate) fn kms(period: u64) -> Kms {
    let since_1900 = Timestamp::now().as_second().unsigned_abs() + 2_208_988_800;
    Kms::generate(NAME, period, since_1900 - 100 * period - period / 2)
}

pub(crate) fn end_of(kms: &Kms, period: u64) -> Timestamp {
    Timestamp::from_second(kms.certificate().period(period).end).unwrap()
}

pub(crate) fn transport_key(octet: u8) -> TransportKey {
    TransportKey::new(0x0a1b_2c3d, &[octet; 32]).unwrap()
}

pub(crate) fn init(kms: &Kms, key: Option<&TransportKey>) -> String {
    Response { certificates: vec![kms.certificate().clone()], key_sets: Vec::new() }.to_xml(MDSI, "-", 0, key)
}

pub(crate) fn keyprov(kms: &Kms, user: &str, periods: &[u64], key: Option<&TransportKey>) -> String {
    let key_sets = periods.iter().map(|period| kms.issue(user, *period)).collect();
    Response { certificates: Vec::new(), key_sets }.to_xml(user, "-", 0, key)
}

pub(crate) fn watched() -> Builder {
    let builder = Rig::builder().with(|site| site.write("admin.token", ADMIN_TOKEN));
    builder.config("[admin]\nlisten = '127.0.0.1:{port8}'\ntoken_file = 'admin.token'")
}

pub(crate) fn write_files(site: &Site, kms: &Kms, periods: &[u64]) {
    site.write("init.xml", &init(kms, None));
    site.write("keyprov.xml", &keyprov(kms, MDSI, periods, None));
    site.config(&format!("[kms]\nidentity = '{MDSI}'\nfiles = ['keyprov.xml', 'init.xml']"));
}

/// A KMS at an address of its own.
pub(crate) struct Remote {
    pub(crate) kms: Kms,
    pub(crate) server: Server,
    pub(crate) authority: Authority,
    _network: Network,
}

impl Remote {
    pub(crate) fn start(period: u64) -> Self {
        Self::asking_for(period, None)
    }

    /// With a name, it wants a client certificate for that.
    pub(crate) fn asking_for(period: u64, client: Option<&str>) -> Self {
        let (kms, authority, network) = (kms(period), Authority::new("KMS authority").unwrap(), Network::claim());
        let issued = authority.issue(NAME).unwrap();
        let tls = match client.map(|name| authority.trust(name).unwrap()) {
            Some(trust) => mcptt_certs::server_config(&issued.credentials().unwrap(), vec![trust]).unwrap(),
            None => Server::tls(&issued).unwrap(),
        };
        let server = Server::bind(network.address(Place::Server), tls, Behaviour::new(kms.clone(), TOKEN)).unwrap();
        Self { kms, server, authority, _network: network }
    }

    /// A gateway that fetches from it.
    pub(crate) fn gateway(&self) -> Builder {
        let (ca, address) = (self.authority.certificate_pem().to_owned(), self.server.address());
        let builder = watched().with(move |site| {
            site.write("kms-ca.pem", &ca);
            site.write("kms.token", &format!("{TOKEN}\n"));
        });
        builder.config(format!(
            "[kms]\nidentity = '{MDSI}'\nurl = 'https://{address}'\ntls_name = '{NAME}'\nca = 'kms-ca.pem'\ntoken_file = 'kms.token'"
        ))
    }
}

fn get(rig: &Rig, path: &str) -> String {
    let client = Client::new(&format!("http://127.0.0.1:{}", rig.site.network.port(8)), ADMIN_TOKEN, None).unwrap();
    // The client has a runtime of its own.
    std::thread::scope(|scope| scope.spawn(|| client.fetch("GET", path, None).unwrap().1).join().unwrap())
}

pub(crate) fn metric(rig: &Rig, series: &str) -> Option<i64> {
    let metrics = get(rig, "/metrics");
    metrics.lines().find_map(|line| line.strip_prefix("mcptt_gateway_")?.strip_prefix(series)?.trim().parse().ok())
}

pub(crate) fn expiry(rig: &Rig) -> Option<i64> {
    metric(rig, r#"key_expiry_timestamp_seconds{side="local",kind="kms"}"#)
}

/// What the status says of the KMS.
#[derive(Debug)]
pub(crate) struct Held {
    pub(crate) periods: Vec<u64>,
    pub(crate) trouble: String,
}

pub(crate) fn held(rig: &Rig) -> Held {
    let status: Value = serde_json::from_str(&get(rig, "/api/v1/status")).unwrap();
    let trouble = status["troubles"].as_array().unwrap().iter().find(|trouble| trouble["part"] == "kms");
    Held {
        periods: serde_json::from_value(status["kms"]["periods"].clone()).unwrap_or_default(),
        trouble: trouble.map_or("", |trouble| trouble["detail"].as_str().unwrap()).into(),
    }
}

pub(crate) async fn until(rig: &Rig, is_reached: impl Fn(&Held) -> bool) -> Held {
    let began = Instant::now();
    loop {
        match held(rig) {
            held if is_reached(&held) => return held,
            held => assert!(began.elapsed() < 2 * PATIENCE, "it stays at {held:?}"),
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

pub(crate) async fn is_well(rig: &Rig) {
    until(rig, |held| held.periods == [101, 100, 99] && held.trouble.is_empty()).await;
}

pub(crate) async fn fails_with(rig: &Rig, cause: &str) -> Held {
    until(rig, |held| held.trouble.contains(cause)).await
}

/// Returns the line that says whether it was taken.
pub(crate) async fn reload(rig: &Rig) -> String {
    let mark = rig.gateway.mark();
    rig.gateway.signal(Signal::HUP);
    rig.gateway.wait_for_line(mark, " reloaded").await
}

pub(crate) async fn a_call_crosses(rig: &Rig) {
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await.unwrap().hang_up().await.unwrap();
}

#[track_caller]
pub(crate) fn assert_says(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "`{wanted}` is not in:\n{text}");
}

/// Every key is at least 32 hex digits.
#[track_caller]
pub(crate) fn assert_no_secret(text: &str) {
    let longest = text.split(|letter: char| !letter.is_ascii_hexdigit()).map(str::len).max();
    assert!(longest < Some(32) && !text.contains(TOKEN), "a secret is in:\n{text}");
}
