//! `[media]`.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use mcptt_policy::Fault;
use mcptt_policy::reader::{Table, Value};

use crate::lists::one_or_more;
use crate::path::Face;
use crate::threads::threads;

/// Where the relay's ports are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MediaSettings {
    /// By [`Face`]: at least one, and at most one of each family.
    pub addresses: [Vec<IpAddr>; 2],
    /// What partners are told in place of the border's address, behind a one-to-one NAT.
    pub advertise: Option<IpAddr>,
    pub ports: RangeInclusive<u16>,
    /// Per cent.
    pub emergency_reserve: usize,
    pub pause: Duration,
    pub threads: usize,
}

impl MediaSettings {
    /// The address on a face, of this family if there is one.
    pub fn address(&self, face: Face, is_ipv4: Option<bool>) -> IpAddr {
        let addresses = &self.addresses[face as usize];
        *addresses.iter().find(|address| Some(address.is_ipv4()) == is_ipv4).unwrap_or(&addresses[0])
    }

    /// What an SDP says for one of these addresses.
    pub fn shown(&self, face: Face, address: IpAddr) -> IpAddr {
        self.advertise.filter(|shown| face == Face::Border && shown.is_ipv4() == address.is_ipv4()).unwrap_or(address)
    }

    /// The even port of each pair.
    pub fn pairs(&self) -> impl Iterator<Item = u16> + use<> {
        (*self.ports.start()..*self.ports.end()).filter(|port| port % 2 == 0)
    }

    pub(crate) fn read(mut table: Table<'_>) -> Option<Self> {
        let (local, border) = (addresses(table.required("local")), addresses(table.required("border")));
        let advertise = table.optional("advertise").parse(address);
        let ports = table.required("ports").parse(ports);
        let emergency_reserve = table.optional("emergency_reserve").integer(0..=90).unwrap_or(10);
        let pause = Duration::from_millis(table.optional("pause_ms").integer(0..=600_000).unwrap_or(2000));
        let threads = threads(table.optional("threads"));
        Some(Self { addresses: [local?, border?], advertise, ports: ports?, emergency_reserve, pause, threads })
    }
}

fn addresses(value: Value<'_>) -> Option<Vec<IpAddr>> {
    let addresses = one_or_more(value, address)?;
    if addresses.len() > 2 || matches!(addresses[..], [a, b] if a.is_ipv4() == b.is_ipv4()) {
        value.fault(
            Fault::new("two of these are of one family")
                .with_remedy("give one IPv4 address, one IPv6 address, or both"),
        );
    }
    Some(addresses)
}

fn address(text: &str) -> Result<IpAddr, Fault> {
    let address = text.parse::<IpAddr>().ok().filter(|address| !address.is_unspecified() && !address.is_multicast());
    address.ok_or_else(|| {
        Fault::new("this is not the address of one interface").with_remedy("write it like `192.0.2.1`, with no port")
    })
}

fn ports(text: &str) -> Result<RangeInclusive<u16>, Fault> {
    let range =
        text.split_once('-').and_then(|(first, last)| Some(first.trim().parse().ok()?..=last.trim().parse().ok()?));
    let range = range.filter(|range: &RangeInclusive<u16>| *range.start() > 0 && range.len() >= 4);
    range.ok_or_else(|| {
        Fault::new("this is not a range of at least four ports")
            .with_remedy("write it like `20000-29999`; a call takes four")
    })
}
