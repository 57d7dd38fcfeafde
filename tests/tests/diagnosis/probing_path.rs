//! The steps `clock`, `large`, `HTTP` and `document` of `probe`, against a second gateway.

use std::net::SocketAddr;

use jiff::fmt::rfc2822::DateTimePrinter;
use jiff::{SignedDuration, Timestamp};
use mcptt_sim::xcap::{Server, group_document, group_path};
use mcptt_sip::Transport;
use mcptt_tests::names::{BOB, FIRE_GROUP, FIRE_GROUPS};
use mcptt_tests::{Outcome, Pair, Place, Result, Site};
use tokio::net::UdpSocket;

use crate::probing::assert_fails_at;
use crate::{assert_says, assert_untested};

const PROBE: [&str; 2] = ["probe", "fire"];
const PATIENT: &str = "timers = { t1_ms = 300, connect_ms = 15000 }";
/// Without TLS there is no certificate's name to take it from.
const URI: &str = "partner.fire.uri = 'sip:gw.fire.example'";

/// Probes through a box that passes UDP alone. `pass` is told whether a datagram is an answer, and may change or drop it.
async fn through_box(pass: impl Fn(bool, String) -> Option<String>) -> Result<Outcome> {
    let pair = Pair::start(Transport::Udp, |police, _| police.config(&format!("{URI}\ntimers.t1_ms = 80"))).await;
    let (police, fire) = (&pair.police.site, pair.fire.site.network.address(Place::Border));
    let near = UdpSocket::bind((fire.ip(), pair.fire.site.network.port(7))).await?;
    let far = UdpSocket::bind((police.network.border(3), 0)).await?;
    police.config(&format!("partner.fire.next_hop = ['udp://{}']", near.local_addr()?));
    let relay = async {
        let (mut out, mut back, mut prober) = (vec![0; 1 << 16], vec![0; 1 << 16], fire);
        loop {
            let (is_answer, octets) = tokio::select! {
                Ok((length, from)) = near.recv_from(&mut out) => {
                    prober = from;
                    (false, &out[..length])
                }
                Ok(length) = far.recv(&mut back) => (true, &back[..length]),
            };
            let (socket, to) = if is_answer { (&near, prober) } else { (&far, fire) };
            if let Some(text) = pass(is_answer, String::from_utf8_lossy(octets).into()) {
                socket.send_to(text.as_bytes(), to).await.unwrap();
            }
        }
    };
    tokio::select! {
        outcome = police.command(&PROBE) => Ok(outcome),
        () = relay => unreachable!(),
    }
}

async fn with_date(date: impl Fn() -> String) -> Result<Outcome> {
    let swap = |line: &str| if line.starts_with("Date: ") { date() } else { line.into() };
    through_box(|_, text| Some(text.split_inclusive('\n').map(swap).collect())).await
}

fn minutes_off(minutes: i64) -> String {
    let time = Timestamp::now() + SignedDuration::from_mins(minutes);
    format!("Date: {}\r\n", DateTimePrinter::new().timestamp_to_rfc9110_string(&time).unwrap())
}

#[tokio::test]
async fn large_messages_take_the_gateways_transport_and_the_clocks_agree() {
    for (transport, way) in [(Transport::Tls, "over TLS"), (Transport::Udp, "over TCP")] {
        let pair = Pair::start(transport, |police, _| police.config(&format!("{URI}\n{PATIENT}"))).await;
        let outcome = pair.police.site.command(&PROBE).await.expect(0);
        assert_says(&outcome, &["clock        ok", "large        ok", way]);
        for (step, why) in [("call", "--call"), ("floor", "--call"), ("speech", "--call"), ("HTTP", "no [http]")] {
            assert_untested(&outcome, step, why);
        }
    }
}

#[tokio::test]
async fn fragments_are_dropped_one_way_or_the_other() -> Result {
    let dropping =
        |answers| through_box(move |is_answer, text| (is_answer != answers || text.len() < 1472).then_some(text));
    let (whole, out, back) = tokio::join!(through_box(|_, text| Some(text)), dropping(false), dropping(true));
    assert_says(&whole?.expect(0), &["over UDP, in fragments"]);
    assert_fails_at(out?, "large", "drops IP fragments to");
    assert_fails_at(back?, "large", "drops IP fragments from");
    Ok(())
}

#[tokio::test]
async fn the_partner_takes_only_small_messages() {
    let pair = Pair::start(Transport::Tls, |police, fire| {
        police.config(PATIENT);
        fire.config("limits.message_bytes = 8000");
    });
    let pair = pair.await;
    assert_fails_at(pair.police.site.command(&PROBE).await, "large", "`limits.message_bytes`");
}

#[tokio::test]
async fn a_clock_that_is_minutes_off_or_is_not_shown() -> Result {
    for (minutes, way) in [(5, "ahead of ours"), (-5, "behind ours")] {
        let outcome = with_date(|| minutes_off(minutes)).await?;
        assert_says(&outcome, &["the partner's clock is ", way]);
        assert_fails_at(outcome, "clock", "NTP");
    }
    assert_untested(&with_date(String::new).await?.expect(0), "clock", "has no Date");
    assert_untested(&with_date(|| "Date: noon\r\n".into()).await?.expect(0), "clock", "cannot be read: noon");
    Ok(())
}

fn set_proxy(police: &Site, address: impl Into<SocketAddr>) {
    police.config(&format!("partner.fire.http_next_hop = 'https://{}'", address.into()));
}

async fn proxies() -> Pair {
    let change = |police: &Site, fire: &Site| {
        for site in [police, fire] {
            site.config("http = { local = '{inside}.1:{port7}', border = '{border}.3:{port7}' }");
            site.config(PATIENT);
        }
        set_proxy(police, (fire.network.border(3), fire.network.port(7)));
        fire.config("[[http.service]]\npublic = 'gms.fire.example'\ninside = 'http://{inside}.2:{port8}'");
        let paths = "paths = ['/org.openmobilealliance.groups/global/byGroupID/sip:storm-*']";
        fire.policy("police", &format!("[[http_rule]]\nname = 'storm'\neffect = 'allow'\nmethods = ['GET']\n{paths}"));
    };
    Pair::start(Transport::Tls, change).await
}

#[tokio::test]
async fn a_document_is_fetched_only_if_asked_for_and_is_not_shown() -> Result {
    let pair = proxies().await;
    let (police, network) = (&pair.police.site, &pair.fire.site.network);
    let fetch = async |host: &str, group: &str| {
        police.command(&["probe", "fire", "--document", &format!("http://{host}{}", group_path(group))]).await
    };
    assert_fails_at(fetch("gms.fire.example", FIRE_GROUP).await, "document", "its own server");

    let server = Server::bind((network.inside(2), network.port(8)).into(), None)?;
    server.store(&group_path(FIRE_GROUP), group_document(FIRE_GROUP, FIRE_GROUPS, &[BOB]));
    let outcome = police.command(&PROBE).await.expect(0);
    assert_says(&outcome, &["HTTP         ok"]);
    assert_untested(&outcome, "document", "--document");
    assert_eq!(server.connections(), 0);

    let outcome = fetch("gms.fire.example", FIRE_GROUP).await.expect(0);
    assert!(outcome.stdout.contains("document     ok: 200") && !outcome.stdout.contains(BOB), "{outcome:?}");
    assert_fails_at(fetch("gms.fire.example", "sip:storm-2@fire.example").await, "document", "check the path");
    assert_fails_at(fetch("gms.fire.example", "sip:traffic@fire.example").await, "document", "`[[http_rule]]`");
    let foreign = fetch("gms.medic.example", FIRE_GROUP).await.expect(1);
    assert!(foreign.stdout.is_empty() && foreign.stderr.contains("`partner.fire.domains`"), "{foreign:?}");
    Ok(())
}

#[tokio::test]
async fn an_http_next_hop_that_is_not_the_partners_proxy() -> Result {
    let pair = proxies().await;
    let (police, fire) = (&pair.police.site, &pair.fire.site);
    let (border, spare) = (fire.network.border(3), fire.network.port(8));

    police.config("http.border = '{border}.9:{port7}'");
    assert_fails_at(police.command(&PROBE).await, "HTTP", ".9, our `http.border` (its `allow_from`)");
    police.config("http.border = '{border}.3:{port7}'");

    set_proxy(police, (border, fire.network.port(6)));
    police.config("http.response_seconds = 2");
    assert_fails_at(police.command(&PROBE).await, "HTTP", "not its port for SIP");

    police.unset("http.response_seconds");
    set_proxy(police, (border, spare));
    let outcome = police.command(&PROBE).await;
    assert_untested(&outcome, "document", "an earlier step failed");
    assert_fails_at(outcome, "HTTP", "the partner's proxy is not running");

    let _other = Server::bind((border, spare).into(), Some(police.tls(&police.authority, "www.fire.example")))?;
    let outcome = police.command(&PROBE).await;
    assert_says(&outcome, &["theirs is refused", "www.fire.example"]);
    assert_fails_at(outcome, "HTTP", "`partner.fire.http_next_hop`");

    // This one has the right name, but wants a certificate of ours for another.
    set_proxy(police, (fire.network.border(4), spare));
    let _picky =
        Server::bind((fire.network.border(4), spare).into(), Some(fire.tls(&fire.authority, "gw.fire.example")))?;
    assert_says(&police.command(&PROBE).await.expect(1), &["the partner refuses ours", "`HTTP` failed"]);
    Ok(())
}
