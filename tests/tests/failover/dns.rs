//! Names, against dnsmasq on loopback. It has no upstream server, and the gateway asks no other.

use std::net::SocketAddr;
use std::process::Stdio;
use std::time::Duration;

use mcptt_sip::{Method, Status, Transport};
use mcptt_tests::{Call, PATIENCE, Result, Rig};
use tokio::net::{TcpStream, UdpSocket};
use tokio::process::{Child, Command};

use crate::support::*;

const BY_NAME: &str = "partner.fire.next_hop = ['udp://fire.example']";
const SERVER_A: &str = "--host-record=a.fire.example,{border}.4";

fn address(rig: &Rig) -> SocketAddr {
    ([127, 0, 0, 1], rig.site.network.port(5)).into()
}

/// Serves these records with a TTL of one second, and names itself in the gateway's file.
async fn dnsmasq(rig: &Rig, records: &[&str]) -> Result<Child> {
    let child = Command::new("dnsmasq")
        .args(["--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--bind-interfaces"])
        .args(["--listen-address=127.0.0.1", "--local=/example/", "--local-ttl=1"])
        .arg(format!("--port={}", address(rig).port()))
        .args(records.iter().map(|record| rig.site.network.fill(record)))
        .stderr(Stdio::null())
        .kill_on_drop(true)
        .spawn()?;
    let listening = async {
        while TcpStream::connect(address(rig)).await.is_err() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(PATIENCE, listening).await?;
    rig.site.config(&format!("dns.servers = ['{}']", address(rig)));
    Ok(child)
}

fn srv(service: &str, server: SocketAddr, priority: u16, weight: u16) -> String {
    format!("--srv-host={service}.fire.example,a.fire.example,{},{priority},{weight}", server.port())
}

/// `probe` sends one small OPTIONS and two large ones.
async fn answer_probe(rig: &Rig) -> Result {
    for _ in [1, 2, 3] {
        rig.fire.expect(Method::OPTIONS).await?.ok()?;
    }
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn srv_weights_share_the_calls_and_the_next_priority_takes_over() -> Result {
    let rig = Rig::start().await;
    let (heavy, light) = (Server::start(&rig, 7, BUSY).await?, Server::start(&rig, 8, BUSY).await?);
    let records = [(rig.fire.address(), 20, 60_000), (light.address, 10, 20), (heavy.address, 10, 80)];
    let [spare, a, b] = records.map(|(server, priority, weight)| srv("_sip._udp", server, priority, weight));
    let _dns = dnsmasq(&rig, &[SERVER_A, &spare, &a, &b]).await?;
    reload(&rig, &[BY_NAME]).await;

    for _ in 0..200 {
        busy_call(&rig).await?;
    }
    // 40 are expected. The bounds lie more than five standard deviations away.
    assert!((10..=72).contains(&light.count(Method::INVITE)), "{}", light.count(Method::INVITE));
    assert_eq!(light.count(Method::INVITE) + heavy.count(Method::INVITE), 200);
    assert!(!has_received(&rig.fire, Method::INVITE));

    [&heavy, &light].iter().for_each(|server| server.set(DRAINING));
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn the_last_answer_serves_while_dns_is_down_and_a_new_one_replaces_it() -> Result {
    let rig = Rig::start().await;
    let old = Server::start(&rig, 7, BUSY).await?;
    let mut dns = dnsmasq(&rig, &[SERVER_A, &srv("_sip._udp", old.address, 0, 0)]).await?;
    let mark = reload(&rig, &[BY_NAME, "timers.hop_probe_seconds = 1"]).await;
    wait_until(&rig, mark, old.address, "up").await;

    dns.kill().await?;
    rig.gateway.wait_for_line(mark, "no answer for SRV _sip._udp.fire.example").await;
    busy_call(&rig).await?;

    let mark = rig.gateway.mark();
    let _dns = dnsmasq(&rig, &[SERVER_A, &srv("_sip._udp", rig.fire.address(), 0, 0)]).await?;
    rig.gateway.wait_for_line(mark, &format!("addresses=\"udp://{}\"", rig.fire.address())).await;
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn an_address_outside_allow_from_gets_nothing() -> Result {
    let rig = Rig::start().await;
    let outside = std::net::UdpSocket::bind((rig.site.network.border(9), rig.site.network.port(7)))?;
    let _dns = dnsmasq(&rig, &["--host-record=fire.example,{border}.9"]).await?;
    let settings = ["partner.fire.next_hop = ['udp://fire.example:{port7}']", "timers.hop_probe_seconds = 1"];
    let mark = reload(&rig, &settings).await;
    rig.gateway.wait_for_line(mark, "outside `allow_from`").await;
    rig.local.send(rig.invite_out())?.expect(Status::SERVER_TIMEOUT).await?;
    let probed = rig.site.command(&["probe", "fire"]).await;
    assert!(probed.stdout.contains("outside `allow_from`") && probed.stderr.contains("`name` failed"), "{probed:?}");
    outside.set_nonblocking(true)?;
    assert!(outside.recv(&mut [0; 512]).is_err());
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn tls_finds_its_own_service_and_an_ipv6_address() -> Result {
    let mut rig = Rig::builder().border(Transport::Tls).fire_ipv6().start().await;
    let record = srv("_sips._tcp", rig.fire.address(), 0, 0);
    let _dns = dnsmasq(&rig, &["--host-record=a.fire.example,::1", &record]).await?;
    rig.site.config("partner.fire.next_hop = ['tls://fire.example']");
    let (probed, answered) = tokio::join!(rig.site.command(&["probe", "fire"]), answer_probe(&rig));
    answered?;
    assert!(probed.expect(0).stdout.contains(&format!("fire is at {}", rig.fire.address())));
    rig.gateway.restart().await;
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn a_name_without_srv_records_has_the_default_port() -> Result {
    let rig = Rig::start().await;
    let _dns = dnsmasq(&rig, &["--host-record=fire.example,{border}.4"]).await?;
    let mark = reload(&rig, &[BY_NAME]).await;
    rig.gateway.wait_for_line(mark, &format!("addresses=\"udp://{}:5060\"", rig.fire.address().ip())).await;
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn a_call_that_comes_before_the_first_answer_waits_for_it() -> Result {
    let rig = Rig::start().await;
    let _dns = dnsmasq(&rig, &[SERVER_A]).await?;
    let (slow, upstream) = (UdpSocket::bind("127.0.0.1:0").await?, UdpSocket::bind("127.0.0.1:0").await?);
    upstream.connect(address(&rig)).await?;
    let hop = format!("partner.fire.next_hop = ['udp://a.fire.example:{}']", rig.fire.address().port());
    reload(&rig, &[&hop, &format!("dns.servers = ['{}']", slow.local_addr()?)]).await;
    let _calling = rig.local.send(rig.invite_out())?;
    rig.local.wait_for(|entry| entry.label() == "100 Trying").await?;

    let mut datagram = [0; 2048];
    let (length, gateway) = tokio::time::timeout(PATIENCE, slow.recv_from(&mut datagram)).await??;
    upstream.send(&datagram[..length]).await?;
    let length = tokio::time::timeout(PATIENCE, upstream.recv(&mut datagram)).await??;
    slow.send_to(&datagram[..length], gateway).await?;
    rig.fire.expect(Method::INVITE).await?;
    Ok(())
}

const BY_NAPTR: &str = "partner.fire.next_hop = ['sip:fire.example']";

fn naptr(order: u16, preference: u16, service: &str, labels: &str) -> String {
    format!("--naptr-record=fire.example,{order},{preference},s,{service},,{labels}.fire.example")
}

fn srv_at(labels: &str, port: u16) -> String {
    format!("--srv-host={labels}.fire.example,a.fire.example,{port}")
}

/// Waits until the gateway has just these addresses for a name.
async fn resolved(rig: &Rig, mark: usize, addresses: &str) {
    rig.gateway.wait_for_line(mark, &format!("addresses=\"{}\"", rig.site.network.fill(addresses))).await;
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn naptr_goes_by_order_and_preference_and_its_answer_outlasts_dns() -> Result {
    let builder = Rig::builder().config("admin = { listen = '{inside}.1:{port8}', token_file = 'token' }");
    let rig = builder.with(|site| site.write("token", &hex::encode(rand::random::<[u8; 32]>()))).start().await;
    let (port, other) = (rig.fire.address().port(), rig.site.network.port(7));
    let records = [
        naptr(5, 10, "SIP+D2S", "unused"),
        naptr(6, 10, "SIPS+D2T", "unused"),
        "--naptr-record=fire.example,7,10,a,SIP+D2U,,unused.fire.example".into(),
        naptr(20, 20, "SIP+D2U", "second"),
        naptr(20, 10, "sip+d2u", "first"),
        naptr(30, 1, "SIP+D2U", "unused"),
        srv("first", rig.fire.address(), 50, 0),
        srv_at("second", other),
        srv_at("unused", rig.site.network.port(8)),
        srv_at("_sip._udp", rig.site.network.port(8)),
        SERVER_A.into(),
    ];
    let mut dns = dnsmasq(&rig, &records.each_ref().map(String::as_str)).await?;
    let mark = reload(&rig, &[BY_NAPTR]).await;
    resolved(&rig, mark, &format!("udp://{{border}}.4:{port} udp://{{border}}.4:{other}")).await;
    assert!(rig.site.command(&["status"]).await.expect(0).stdout.contains(&format!("udp://{}", rig.fire.address())));
    dns.kill().await?;
    rig.gateway.wait_for_line(mark, "no answer for NAPTR fire.example").await;
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn without_naptr_records_come_srv_records_and_then_addresses() -> Result {
    let rig = Rig::start().await;
    let own = "--host-record=fire.example,{border}.4";
    let mut dns = dnsmasq(&rig, &[own, SERVER_A, &srv("_sip._udp", rig.fire.address(), 0, 0)]).await?;
    let mark = reload(&rig, &[BY_NAPTR]).await;
    resolved(&rig, mark, &format!("udp://{}", rig.fire.address())).await;
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;
    dns.kill().await?;
    let _dns = dnsmasq(&rig, &[own]).await?;
    resolved(&rig, mark, "udp://{border}.4:5060").await;
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn a_partner_with_tls_is_reached_by_nothing_else_whatever_dns_says() -> Result {
    let mut rig = Rig::builder().border(Transport::Tls).start().await;
    let (plain, secure) = (srv_at("plain", rig.site.network.port(7)), srv("secure", rig.fire.address(), 0, 0));
    let (udp, tcp) = (naptr(1, 1, "SIP+D2U", "plain"), naptr(1, 1, "SIP+D2T", "plain"));
    let mut dns = dnsmasq(&rig, &[SERVER_A, &plain, &secure, &udp, &tcp, &naptr(9, 1, "SIPS+D2T", "secure")]).await?;
    rig.site.edit("gateway.toml", |config| {
        let plain =
            ["udp", "tcp"].map(|name| rig.site.network.fill(&format!("{name}://{{border}}.3:{{port8}}")).into());
        config["border"]["listen"].as_array_mut().unwrap().extend::<[_; 2]>(plain);
    });
    for hop in ["sips:fire.example", "sip:fire.example"] {
        rig.site.config(&format!("partner.fire.next_hop = ['{hop}']"));
        let (probed, answered) = tokio::join!(rig.site.command(&["probe", "fire"]), answer_probe(&rig));
        answered?;
        assert!(probed.expect(0).stdout.contains(&format!("fire is at {}\n", rig.fire.address())));
    }
    rig.gateway.restart().await;
    Call::place(&rig.local, rig.invite_out(), &rig.fire).await?.hang_up().await?;

    let mark = rig.gateway.mark();
    dns.kill().await?;
    let usual = srv_at("_sip._udp", rig.site.network.port(7));
    let _dns = dnsmasq(&rig, &["--host-record=fire.example,{border}.4", SERVER_A, &plain, &usual, &udp, &tcp]).await?;
    resolved(&rig, mark, "tls://{border}.4:5061").await;
    Ok(())
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn of_too_many_targets_the_heaviest_are_kept() -> Result {
    let rig = Rig::start().await;
    let light = |port| format!("--srv-host=_sip._udp.fire.example,gone.fire.example,{port},0,1");
    let mut records: Vec<_> = (1..=16).map(light).collect();
    records.extend([SERVER_A.into(), srv("_sip._udp", rig.fire.address(), 0, 100)]);
    let _dns = dnsmasq(&rig, &records.iter().map(String::as_str).collect::<Vec<_>>()).await?;
    let mark = reload(&rig, &[BY_NAME]).await;
    resolved(&rig, mark, &format!("udp://{}", rig.fire.address())).await;
    Ok(())
}

/// The address lives for an hour, and the word that there is no SRV record for a second.
#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn a_new_srv_record_is_found_when_the_negative_ttl_ends() -> Result {
    let rig = Rig::start().await;
    let dns = UdpSocket::bind("127.0.0.1:0").await?;
    let (upstream, own) = (UdpSocket::bind("127.0.0.1:0").await?, "--host-record=fire.example,{border}.4,3600");
    let _dns = dnsmasq(&rig, &[own, SERVER_A, &srv("_sip._udp", rig.fire.address(), 0, 0)]).await?;
    upstream.connect(address(&rig)).await?;
    let mark = reload(&rig, &[BY_NAME, &format!("dns.servers = ['{}']", dns.local_addr()?)]).await;
    let serve = async {
        let mut datagram = [0; 2048];
        let (_, gateway) = dns.recv_from(&mut datagram).await?;
        let question = 12 + "._sip._udp.fire.example.".len() + 4;
        // The root's SOA, with a TTL and a minimum of one second.
        let soa = [&[0, 0, 6, 0, 1, 0, 0, 0, 1, 0, 22, 0, 0][..], &[0, 0, 0, 1].repeat(5)].concat();
        let none = [&datagram[..2], &[0x81, 0x80, 0, 1, 0, 0, 0, 1, 0, 0], &datagram[12..question], &soa].concat();
        dns.send_to(&none, gateway).await?;
        loop {
            let (length, gateway) = dns.recv_from(&mut datagram).await?;
            upstream.send(&datagram[..length]).await?;
            let length = upstream.recv(&mut datagram).await?;
            dns.send_to(&datagram[..length], gateway).await?;
        }
    };
    let found = async {
        resolved(&rig, mark, "udp://{border}.4:5060").await;
        resolved(&rig, mark, &format!("udp://{}", rig.fire.address())).await;
    };
    tokio::select! { () = found => Ok(()), failed = serve => failed }
}

#[tokio::test]
#[ignore = "needs dnsmasq"]
async fn servers_that_are_silent_refuse_or_only_refer_do_not_hide_one_that_answers() -> Result {
    let rig = Rig::start().await;
    let _dns = dnsmasq(&rig, &[SERVER_A, &srv("_sip._udp", rig.fire.address(), 0, 0)]).await?;
    let bind = || UdpSocket::bind("127.0.0.1:0");
    let (silent, mute, refusing, referring) = (bind().await?, bind().await?, bind().await?, bind().await?);
    let answer = async |socket: &UdpSocket, code: u8, authority: &[u8]| -> Result {
        loop {
            let mut datagram = [0; 2048];
            let (_, gateway) = socket.recv_from(&mut datagram).await?;
            let question = datagram[12..].iter().position(|octet| *octet == 0).unwrap() + 5;
            let head = [0x81, code, 0, 1, 0, 0, 0, u8::from(!authority.is_empty()), 0, 0];
            socket.send_to(&[&datagram[..2], &head, &datagram[12..12 + question], authority].concat(), gateway).await?;
        }
    };
    let mut servers = [&silent, &mute, &refusing, &referring].map(|socket| socket.local_addr().unwrap()).to_vec();
    let list =
        |servers: &[SocketAddr]| format!("dns.servers = {:?}", Vec::from_iter(servers.iter().map(|it| it.to_string())));
    let found = async {
        let mark = reload(&rig, &[BY_NAPTR, &list(&servers[3..])]).await;
        rig.gateway.wait_for_line(mark, "no answer for NAPTR").await;
        servers.push(address(&rig));
        let mark = reload(&rig, &[&list(&servers)]).await;
        resolved(&rig, mark, &format!("udp://{}", rig.fire.address())).await;
    };
    tokio::select! {
        () = found => Ok(()),
        failed = answer(&refusing, 5, b"") => failed,
        // The root's NS record.
        failed = answer(&referring, 0, b"\0\0\x02\0\x01\0\0\0\x3c\0\x03\x01a\0") => failed,
    }
}
