//! The forms in which the files name domains, networks, sockets and URIs.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use mcptt_policy::Fault;
use mcptt_sip::{Host, Transport, Uri};

/// A domain name, in lower case. It stands for its subdomains too.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Domain(String);

/// `udp://192.0.2.1:5060`
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Endpoint {
    pub(crate) transport: Transport,
    pub(crate) address: SocketAddr,
}

/// One entry of `next_hop`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum NextHop {
    Address(Endpoint),
    Name(HopName),
}

/// `tls://gw.fire.example`. Without a port it stands for its SRV records.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct HopName {
    pub(crate) transport: Transport,
    pub(crate) host: Domain,
    pub(crate) port: Option<u16>,
}

/// The name or address, and perhaps port, by which a side reaches the gateway.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Advertise {
    pub(crate) as_written: String,
    pub(crate) host: String,
    pub(crate) port: Option<u16>,
}

impl Domain {
    pub(super) fn parse(text: &str) -> Result<Self, Fault> {
        match Host::with_port(text) {
            Some((Host::Name(name), None)) if is_domain_name(name) => Ok(Self(name.to_ascii_lowercase())),
            _ => Err(Fault::new("this is not a domain name")
                .with_remedy("write it like `police.example`; its subdomains are included, so no `*.` is needed")),
        }
    }

    pub(crate) fn holds(&self, host: &str) -> bool {
        let Some(start) = host.len().checked_sub(self.0.len()) else { return false };
        let (subdomain, domain) = host.as_bytes().split_at(start);
        domain.eq_ignore_ascii_case(self.0.as_bytes()) && matches!(subdomain, [] | [.., b'.'])
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}

impl Endpoint {
    pub(super) fn parse(text: &str) -> Result<Self, Fault> {
        let (transport, host, port) = split_endpoint(text)?;
        let address = host.ip().ok_or_else(|| Fault::new("this needs an IP address, not a name").with_remedy(FORM))?;
        Ok(Self { transport, address: SocketAddr::new(address, port.unwrap_or(transport.default_port())) })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.transport, self.address)
    }
}

impl NextHop {
    pub(super) fn parse(text: &str) -> Result<Self, Fault> {
        let (transport, Host::Name(name), port) = split_endpoint(text)? else {
            return Endpoint::parse(text).map(Self::Address);
        };
        let fault = |_| Fault::new("this is neither an address nor a domain name").with_remedy(FORM);
        Ok(Self::Name(HopName { transport, host: Domain::parse(name).map_err(fault)?, port }))
    }

    pub(crate) fn transport(&self) -> Transport {
        match self {
            Self::Address(Endpoint { transport, .. }) | Self::Name(HopName { transport, .. }) => *transport,
        }
    }

    pub(super) fn endpoint(&self) -> Option<Endpoint> {
        if let Self::Address(endpoint) = self { Some(*endpoint) } else { None }
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(endpoint) => endpoint.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

impl fmt::Display for HopName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.transport, self.host.as_str())?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl Advertise {
    pub(super) fn parse(text: &str) -> Result<Self, Fault> {
        let (host, port) = Host::with_port(text).ok_or_else(|| {
            Fault::new("this is not a host")
                .with_remedy("write a name or address, with a port if needed: `gw.example:5061`")
        })?;
        let host = host.to_string().to_ascii_lowercase();
        Ok(Self { as_written: port.map_or(host.clone(), |port| format!("{host}:{port}")), host, port })
    }
}

const FORM: &str = "write it like `udp://192.0.2.1:5060`, `tcp://192.0.2.1:5060` or `tls://[2001:db8::1]:5061`";

fn split_endpoint(text: &str) -> Result<(Transport, Host<'_>, Option<u16>), Fault> {
    let fault = |message: &str| Fault::new(message).with_remedy(FORM);
    let (scheme, rest) = text.split_once("://").ok_or_else(|| fault("the transport is missing"))?;
    let transport = Transport::of(scheme).ok_or_else(|| fault("the transport must be udp, tcp or tls"))?;
    match Host::with_port(rest) {
        Some((_, Some(0))) => Err(fault("the port cannot be 0")),
        Some((host, port)) => Ok((transport, host, port)),
        None => Err(fault("this is not an address and port")),
    }
}

/// `192.0.2.53`, or with a port.
pub(super) fn dns_server(text: &str) -> Result<SocketAddr, Fault> {
    let address = text.parse().or_else(|_| text.parse().map(|address| SocketAddr::new(address, 53)));
    address.ok().filter(|address| address.port() != 0).ok_or_else(|| {
        Fault::new("this is not a DNS server's address")
            .with_remedy("write it like `192.0.2.53` or `[2001:db8::53]:53`")
    })
}

/// `192.0.2.0/24`, or one address.
pub(super) fn network(text: &str) -> Result<IpNet, Fault> {
    let network = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        Fault::new("this is not a network").with_remedy("write it like `192.0.2.0/24`, `192.0.2.7` or `2001:db8::/32`")
    })?;
    if network.trunc() != network {
        let remedy =
            format!("write `{}` for the network, or `{}` for the one address", network.trunc(), network.addr());
        return Err(Fault::new("this could mean a network or one address in it").with_remedy(remedy));
    }
    Ok(network)
}

/// A SIP URI, with its scheme and host in lower case.
pub(super) fn sip_uri(text: &str) -> Result<String, Fault> {
    let uri = Uri::parse(text).filter(|uri| uri.is_sip() && uri.headers().is_none());
    uri.ok_or_else(|| Fault::new("this is not a SIP URI").with_remedy("write it like `sip:groups@gw.police.example`"))?;
    let user_start = text.find(':').map_or(0, |colon| colon + 1);
    let host_start = text.find('@').map_or(user_start, |at| at + 1);
    let host_end = text[host_start..].find(';').map_or(text.len(), |length| host_start + length);
    let mut uri = text.to_owned();
    uri[..user_start].make_ascii_lowercase();
    uri[host_start..host_end].make_ascii_lowercase();
    Ok(uri)
}

/// A mistyped address such as `10.0.0` must not pass for a name, which would hide nothing.
fn is_domain_name(name: &str) -> bool {
    let last_is_number = name.rsplit('.').next().is_some_and(|label| label.bytes().all(|octet| octet.is_ascii_digit()));
    !last_is_number && name.split('.').all(|label| !label.is_empty())
}
