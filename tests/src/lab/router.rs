//! The router between the sites, and what it can do to their connections.

use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::{BRIDGE, Host};

/// The largest packet that the router forwards. Every interface takes 1,500 octets, so the ends have to find out.
pub const MTU: usize = 1280;

/// NAT and a stateful firewall. Its interface `outside` has what a stranger between the sites would see.
pub struct Router {
    /// The machine.
    pub host: Host,
}

/// A middlebox that ends each TLS connection's TCP, as some firewalls do, and passes the octets on.
pub struct Middlebox(watch::Sender<()>);

impl Router {
    /// A router with nothing behind it yet.
    #[expect(clippy::new_without_default, reason = "it starts processes")]
    pub fn new() -> Self {
        let host = Host::new("router");
        host.write("/tmp/router.nft", include_str!("router.nft"));
        // Without `tcp_loose=0` Linux would take up a forgotten connection again at its next packet.
        // A bridge that calls netfilter would undo the NAT before a capture sees the packet.
        host.sh(&format!(
            "nft -f router.nft
             sysctl -qw net.ipv4.ip_forward=1 net.netfilter.nf_conntrack_tcp_loose=0
             sysctl -qew net.bridge.bridge-nf-call-iptables=0
             ip link add name outside address {BRIDGE} up type bridge
             ip address add 198.51.100.1/24 dev outside noprefixroute
             ip route add 198.51.100.0/24 dev outside mtu lock {MTU}"
        ));
        Self { host }
    }

    pub(super) fn take_line(&self) {
        self.host
            .sh(&format!("ip address add 192.168.1.1/32 dev line; ip route add 192.168.1.2 dev line mtu lock {MTU}"));
    }

    /// Forgets every flow, as after a timeout or a restart. A connection's further packets are dropped.
    pub fn forget(&self) {
        self.host.sh("conntrack --flush");
    }

    /// From now on, a packet of a forgotten connection is answered with a reset.
    pub fn reset_forgotten(&self) {
        self.host.sh("nft add rule ip router through ct state invalid meta l4proto tcp reject with tcp reset");
    }

    /// From now on, TCP is dropped, so that large requests have to cross in fragments of UDP.
    pub fn drop_tcp(&self) {
        self.host.sh("nft insert rule ip router through meta l4proto tcp drop");
    }

    /// Leads the TLS connections that are made from now on, between the sites' first gateways, through a middlebox.
    pub fn middlebox(&self) -> Middlebox {
        let deafness = watch::Sender::new(());
        for (port, from, dialled, to, shown) in [
            (7001, "192.168.1.2", "198.51.100.2", "198.51.100.2", "203.0.113.1"),
            (7002, "198.51.100.2", "203.0.113.1", "192.168.1.2", "198.51.100.2"),
        ] {
            let target = SocketAddr::new(to.parse().expect("an address"), 5061);
            self.host.within(|| {
                let listener = std::net::TcpListener::bind(("0.0.0.0", port)).expect("the middlebox's port");
                listener.set_nonblocking(true).expect("a socket");
                tokio::spawn(relay(TcpListener::from_std(listener).expect("a socket"), target, deafness.clone()));
            });
            self.host.sh(&format!(
                "nft insert rule ip router arriving ip saddr {from} ip daddr {dialled} tcp dport 5061 redirect to :{port}
                 nft insert rule ip router leaving ip daddr {to} tcp dport 5061 snat to {shown}"
            ));
        }
        Middlebox(deafness)
    }
}

impl Middlebox {
    /// The connections that it has stay open and acknowledge all that they are sent, but pass nothing on.
    pub fn deafen(&self) {
        self.0.send_replace(());
    }
}

async fn relay(listener: TcpListener, target: SocketAddr, deafness: watch::Sender<()>) {
    while let Ok((mut near, _)) = listener.accept().await {
        let mut deafened = deafness.subscribe();
        tokio::spawn(async move {
            let Ok(mut far) = TcpStream::connect(target).await else { return };
            near.set_nodelay(true).and(far.set_nodelay(true)).expect("a socket");
            tokio::select! {
                biased;
                _ = deafened.changed() => {}
                _ = tokio::io::copy_bidirectional(&mut near, &mut far) => return,
            }
            let swallow =
                |mut stream: TcpStream| async move { tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.ok() };
            tokio::join!(swallow(near), swallow(far));
        });
    }
}
