//! Loopback addresses that no other test uses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

/// Two /24 networks of 127.0.0.0/8, the inside and the border, and ten ports that are also ours on ::1.
#[derive(Debug)]
pub struct Network {
    slot: u16,
    /// While this listens, no test in any process takes the same slot.
    _claim: TcpListener,
}

/// The elements that have an address in a [`Network`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// The gateway's `[local]` listener.
    Inside,
    /// The local server.
    Server,
    /// The gateway's `[border]` listener.
    Border,
    /// The fire service.
    Fire,
    /// The ambulance service.
    Medic,
}

const SLOTS: u16 = 1000;
/// All ports lie below those that the system gives to connections.
const FIRST_PORT: u16 = 21_000;

impl Network {
    /// Takes a free one.
    pub fn claim() -> Self {
        (0..SLOTS).map(|_| rand::random_range(0..SLOTS)).find_map(Self::at).expect("a free loopback network")
    }

    /// Takes the one whose addresses are in committed files, as soon as it is free.
    pub(crate) fn fixed() -> Self {
        let pause = || std::thread::sleep(crate::PATIENCE / 100);
        (0..300).find_map(|_| Self::at(SLOTS).ok_or_else(pause).ok()).expect("the fixed loopback network")
    }

    fn at(slot: u16) -> Option<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, FIRST_PORT + 10 * slot + 9));
        listener.ok().map(|_claim| Self { slot, _claim }).filter(|network| !network.is_still_bound())
    }

    /// Its last holder's sockets close only when their tasks are next polled.
    fn is_still_bound(&self) -> bool {
        const LISTENING: &str = "0A";
        const UNCONNECTED: &str = "07";
        [("tcp", LISTENING), ("udp", UNCONNECTED)].into_iter().any(|(table, bound)| {
            let table = std::fs::read_to_string(format!("/proc/net/{table}")).unwrap_or_default();
            table.lines().any(|line| {
                let mut columns = line.split_whitespace();
                let port = columns.nth(1).and_then(|local| u16::from_str_radix(local.split_once(':')?.1, 16).ok());
                columns.nth(1) == Some(bound) && port.is_some_and(|port| (self.port(0)..=self.port(8)).contains(&port))
            })
        })
    }

    /// An address of the hidden network. Hosts 1 and 2 are taken.
    pub fn inside(&self, host: u8) -> Ipv4Addr {
        Ipv4Addr::new(127, 100 + (self.slot / 100) as u8, 100 + (self.slot % 100) as u8, host)
    }

    /// An address of the border network. Hosts 3 to 5 are taken, and the others belong to no side.
    pub fn border(&self, host: u8) -> Ipv4Addr {
        let [a, b, c, _] = self.inside(0).octets();
        Ipv4Addr::new(a, b + 100, c, host)
    }

    /// Where an element listens on UDP and TCP, or on TLS if it is a simulated one.
    pub fn address(&self, place: Place) -> SocketAddr {
        let host = place as u8 + 1;
        let ip = if matches!(place, Place::Inside | Place::Server) { self.inside(host) } else { self.border(host) };
        SocketAddr::new(ip.into(), self.port(place as u16))
    }

    /// The same port on ::1.
    pub fn address_v6(&self, place: Place) -> SocketAddr {
        SocketAddr::new(IpAddr::V6(Ipv6Addr::LOCALHOST), self.port(place as u16))
    }

    /// One of our ports. 0 to 4 belong to the places, 5 and 6 to the gateway's TLS, and 7 and 8 are spare.
    pub fn port(&self, index: u16) -> u16 {
        assert!(index < 9, "a network has nine ports to give");
        FIRST_PORT + 10 * self.slot + index
    }

    /// Puts the networks' first three octets for `{inside}` and `{border}`, and the spare ports for `{port7}`, `{port8}`.
    pub fn fill(&self, text: &str) -> String {
        let prefix = |address: Ipv4Addr| address.to_string().trim_end_matches(".0").to_owned();
        text.replace("{inside}", &prefix(self.inside(0)))
            .replace("{border}", &prefix(self.border(0)))
            .replace("{port7}", &self.port(7).to_string())
            .replace("{port8}", &self.port(8).to_string())
    }
}
