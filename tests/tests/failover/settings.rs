//! What `check` says of names and of `[dns]`.

use mcptt_tests::{Result, Rig};

#[tokio::test]
async fn check_accepts_names_and_asks_nobody() -> Result {
    let site =
        Rig::builder().config("partner.fire.next_hop = ['udp://Fire.example', 'tcp://b.fire.example:5070']").write();
    let dns = std::net::UdpSocket::bind("127.0.0.1:0")?;
    site.config(&format!("dns.servers = ['{}']", dns.local_addr()?));
    let outcome = site.command(&["check"]).await.expect(0);
    assert!(outcome.stdout.contains("at udp://fire.example, tcp://b.fire.example:5070;"), "{}", outcome.stdout);
    dns.set_nonblocking(true)?;
    assert!(dns.recv(&mut [0; 512]).is_err());
    Ok(())
}

#[tokio::test]
async fn a_sip_uri_leaves_the_transport_to_dns_unless_it_has_a_port_or_names_one() {
    let hops =
        "['SIP:Fire.example;lr', 'sip:b.fire.example:5070', 'sip:c.fire.example;transport=TCP', 'sip:{border}.4']";
    let site = Rig::builder().config(format!("partner.fire.next_hop = {hops}")).write();
    let outcome = site.command(&["check"]).await.expect(0);
    let read = "at sip:fire.example, udp://b.fire.example:5070, tcp://c.fire.example, udp://{border}.4:5060;";
    assert!(outcome.stdout.contains(&site.network.fill(read)), "{}", outcome.stdout);
}

#[tokio::test]
async fn check_names_the_fault() {
    for (setting, fault) in [
        ("partner.fire.next_hop = ['fire.example']", "the transport is missing"),
        ("partner.fire.next_hop = ['udp://127.0.0']", "address"),
        ("partner.fire.next_hop = ['tls://fire.example']", "needs a `tls` entry"),
        ("partner.fire = { next_hop = ['udp://fire.example'], allow_from = ['::1'] }", "no `listen` address can reach"),
        ("partner.fire.next_hop = ['sips:fire.example']", "needs a `tls` entry"),
        ("partner.fire.next_hop = ['sips:fire.example;transport=udp']", "cannot go over UDP"),
        ("partner.fire.next_hop = ['sip:gw@fire.example']", "with no user"),
        ("partner.fire.next_hop = ['sip:fire.example;maddr=127.0.0.1']", "no parameter but"),
        ("partner.fire.next_hop = ['sip:fire.example;transport=sctp']", "must be udp, tcp or tls"),
        ("partner.fire = { next_hop = ['sip:fire.example'], allow_from = ['::1'] }", "no `listen` address can reach"),
        ("dns.servers = ['ns.example']", "not a DNS server's address"),
        ("dns.servers = []", "is empty"),
    ] {
        let outcome = Rig::builder().config(setting).write().command(&["check"]).await;
        assert!(outcome.status != Some(0) && outcome.stderr.contains(fault), "{setting}: {}", outcome.stderr);
    }
}
