//! One site of the lab: a machine for its servers, and its installed gateways.

use std::net::{Ipv4Addr, SocketAddr};

use mcptt_crypto::{KeyId, SrtcpKey, Xpk};
use mcptt_sim::MediaEnd;
use mcptt_sip::Transport;
use toml::Table;

use super::{BRIDGE, Daemon, Host, Plan, install};
use crate::keys::{FIRE_SPK, Key, LOCAL_SPK};
use crate::site::merge;
use crate::{ALLOW_ALL, PATIENCE};

pub(super) const FOLDER: &str = "/etc/mcptt-gateway";
const RAND: [u8; 16] = *b"the lab's random";

/// Which of the two sites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Agency {
    /// Behind NAT, at the far end of the line.
    Police,
    /// At public addresses.
    Fire,
}

/// A site's hidden network and its gateways.
pub struct Site {
    /// Whose it is.
    pub agency: Agency,
    /// In the order of the partner's `next_hop`.
    pub gateways: Vec<Node>,
    /// Has the addresses of the SIP core and of the MCPTT server, and the site's certificate authority.
    pub core: Host,
    /// The SPK that its servers hold, and its `rand`.
    pub(super) key: (Key, [u8; 16]),
}

/// A gateway and its machine.
pub struct Node {
    /// The process.
    pub process: Daemon,
    /// The machine, on which the package is installed.
    pub host: Host,
}

impl Agency {
    /// The first label of its domain.
    pub fn name(self) -> &'static str {
        ["police", "fire"][self as usize]
    }

    /// The other one.
    pub fn partner(self) -> Self {
        [Self::Fire, Self::Police][self as usize]
    }

    /// Port 5060 of its MCPTT server.
    pub fn server(self) -> SocketAddr {
        self.inside(2)
    }

    /// Port 5060 of its SIP core, which is its gateways' next hop.
    pub fn core(self) -> SocketAddr {
        self.inside(3)
    }

    /// Port 5060 of one of its gateways, on the hidden network.
    pub fn gateway(self, index: u8) -> SocketAddr {
        self.inside(10 + index)
    }

    /// The first three octets of its hidden network.
    pub fn network(self) -> String {
        format!("10.{}.0", self as u8 + 1)
    }

    /// The SPK that its gateways share with its servers, without derivation.
    pub fn local_key(self) -> Key {
        [LOCAL_SPK, Key { id: 0x3000_0004, secret: *b"fire's local key" }][self as usize]
    }

    fn inside(self, host: u8) -> SocketAddr {
        (Ipv4Addr::new(10, self as u8 + 1, 0, host), 5060).into()
    }

    /// The address that a gateway has towards the router.
    pub(super) fn border(self, index: u8) -> Ipv4Addr {
        [Ipv4Addr::new(192, 168, 1, 2), Ipv4Addr::new(198, 51, 100, 2 + index)][self as usize]
    }

    /// The same as the partner sees it.
    pub(super) fn public(self, index: u8) -> Ipv4Addr {
        if self == Self::Police { Ipv4Addr::new(203, 0, 113, 1) } else { self.border(index) }
    }
}

impl Site {
    pub(super) fn new(agency: Agency) -> Self {
        let (name, core) = (agency.name(), Host::new(&format!("{}-core", agency.name())));
        let new_key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        core.sh(&format!(
            "ip link add name inside address {BRIDGE} up type bridge
             ip address add {server}/24 dev inside
             ip address add {sip_core}/24 dev inside
             openssl req -x509 {new_key} -subj '/CN={name} authority' -days 90 -keyout ca.key -out ca.pem
             openssl req {new_key} -subj /CN=gw.{name}.example -keyout gateway.key -out gateway.csr
             printf '%s\\n' subjectAltName=DNS:gw.{name}.example extendedKeyUsage=serverAuth,clientAuth >extensions
             openssl x509 -req -in gateway.csr -CA ca.pem -CAkey ca.key -CAcreateserial -days 90 -extfile extensions -out gateway.pem",
            server = agency.server().ip(),
            sip_core = agency.core().ip(),
        ));
        Self { agency, gateways: Vec::new(), core, key: (agency.local_key(), RAND) }
    }

    /// An end for speech and floor control at the MCPTT server's address.
    pub fn media_end(&self) -> MediaEnd {
        let (Key { id, secret }, rand) = self.key;
        let key = SrtcpKey::new(KeyId::new(id), &Xpk::new(secret), &rand, 6);
        let end = self.core.within(|| MediaEnd::bind(self.agency.server().ip(), Some(key)));
        end.expect("ports for media").with_patience(PATIENCE)
    }

    /// A machine on the hidden network, with nothing installed.
    pub(super) fn bare_machine(&self, index: u8) -> Host {
        let host = Host::new(&format!("{}-gateway{index}", self.agency.name()));
        plug(&host, "inside", self.agency.gateway(index).ip().to_string(), &self.core);
        host
    }

    /// The same with the package and a gateway's files.
    pub(super) fn machine(&self, index: u8, partner: &Self, plan: &Plan) -> Host {
        let (agency, name) = (self.agency, self.agency.name());
        let host = self.bare_machine(index);
        install(&host);
        let rand = format!("rand = '{}'\n", hex::encode(RAND));
        let secret = host.sh("openssl rand -hex 32");
        let spks = [agency.local_key().as_local_spk(), FIRE_SPK.as_spk(name, partner.agency.name())];
        let keys = format!("format = 1\ntopology_secret = '{}'\n{}{rand}", secret.trim(), spks.join(&rand));
        for (file, content) in [
            ("gateway.toml", config(agency, index, plan).into()),
            ("keys.toml", keys.into()),
            ("policy.toml", ALLOW_ALL.into()),
            ("gateway.pem", self.core.read("/tmp/gateway.pem")),
            ("gateway.key", self.core.read("/tmp/gateway.key")),
            ("partner-ca.pem", partner.core.read("/tmp/ca.pem")),
        ] {
            host.write(&format!("{FOLDER}/{file}"), content);
        }
        host.sh(&format!("chgrp mcptt-gateway {FOLDER}/*.*; chmod 640 {FOLDER}/*.*"));
        host
    }
}

impl Node {
    /// Starts the installed gateway under the package's user, and waits until it is ready.
    pub(super) fn start(host: Host) -> Self {
        let line = format!(
            "env MCPTT_GATEWAY_LOG=debug setpriv --reuid mcptt-gateway --regid mcptt-gateway --clear-groups \
             /usr/bin/mcptt-gateway run -c {FOLDER}/gateway.toml"
        );
        let process = Daemon::start(&host, "gateway", &line);
        process.wait_for(0, " ready ");
        Self { process, host }
    }

    /// Loses power: its cables go first, so that its kernel closes no connection.
    pub fn vanish(self) {
        self.host.sh("ip link delete outside; ip link delete inside");
    }
}

/// Gives `host` an interface with this address, on the bridge of the same name at `switch`.
pub(super) fn plug(host: &Host, interface: &str, address: String, switch: &Host) {
    // A machine that comes back has the hardware address that its neighbours remember.
    let octets: Vec<_> = address.split('.').map(|octet| format!("{:02x}", octet.parse().unwrap_or(0u8))).collect();
    let port = format!("to{}", octets.concat());
    host.cable(interface, switch, &port);
    switch.sh(&format!("ip link set {port} master {interface} up"));
    let hardware = format!("02:00:{}", octets.join(":"));
    host.sh(&format!("ip link set {interface} address {hardware} up; ip address add {address}/24 dev {interface}"));
}

fn config(agency: Agency, index: u8, plan: &Plan) -> String {
    let (partner, border, public) = (agency.partner(), agency.border(index), agency.public(index));
    let mut text = include_str!("gateway.toml").to_owned();
    for (blank, value) in [
        ("{name}", agency.name().into()),
        ("{partner}", partner.name().into()),
        ("{network}", agency.network()),
        ("{inside}", agency.gateway(index).ip().to_string()),
        ("{border}", border.to_string()),
    ] {
        text = text.replace(blank, &value);
    }
    let mut table: Table = text.parse().expect("the lab's gateway.toml");
    let mut add = |more: &str| merge(&mut table, more.parse().expect(more));

    let (side, scheme) = (format!("partner.{}", partner.name()), plan.border.via_name().to_lowercase());
    let addresses: Vec<_> = (0..plan.gateways(partner)).map(|index| partner.public(index).to_string()).collect();
    let hops: Vec<_> = addresses.iter().map(|address| format!("{scheme}://{address}")).collect();
    add(&format!("{side}.allow_from = {addresses:?}\n{side}.next_hop = {hops:?}"));
    if plan.border == Transport::Tls {
        add(&format!("border.listen = ['tls://{border}']"));
        add(&format!("{side}.tls = {{ name = 'gw.{}.example', ca = 'partner-ca.pem' }}", partner.name()));
    } else {
        add(&format!("border.listen = ['udp://{border}', 'tcp://{border}']"));
    }
    if public != border {
        add(&format!("border.advertise = '{public}'\nmedia.advertise = '{public}'"));
        add(&format!("local.hide = ['core.{}.example', '{}.0/24', '192.168.1.0/24']", agency.name(), agency.network()));
    }
    add(&plan.settings);
    table.to_string()
}
