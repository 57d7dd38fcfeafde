//! The forms in which the files name domains, networks, sockets and URIs.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use mcptt_policy::Fault;
use mcptt_sip::{Host, Transport, Uri};

/// A domain name, in lower case. It stands for its subdomains too.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Domain(String);

/// `udp://192.0.2.1:5060`
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    pub transport: Transport,
    pub address: SocketAddr,
}

/// One entry of `next_hop`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NextHop {
    Address(Endpoint),
    Name(HopName),
}

/// `tls://gw.fire.example` or `sip:gw.fire.example`. Without a port it stands for its SRV records.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct HopName {
    pub scheme: Scheme,
    pub host: Domain,
    pub port: Option<u16>,
}

/// What a next hop's entry says of its transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scheme {
    Given(Transport),
    /// NAPTR records choose it.
    Sip,
    /// It is TLS, and NAPTR records say where.
    Sips,
}

/// The name or address, and perhaps port, by which a side reaches the gateway.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Advertise {
    pub(crate) as_written: String,
    pub host: String,
    pub(crate) port: Option<u16>,
}

impl Domain {
    pub(crate) fn parse(text: &str) -> Result<Self, Fault> {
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

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}

impl Endpoint {
    pub(crate) fn parse(text: &str) -> Result<Self, Fault> {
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

impl Scheme {
    pub(crate) fn transport(self) -> Option<Transport> {
        match self {
            Self::Given(transport) => Some(transport),
            Self::Sip => None,
            Self::Sips => Some(Transport::Tls),
        }
    }
}

impl NextHop {
    pub(crate) fn parse(text: &str) -> Result<Self, Fault> {
        let (scheme, host, port) = match Uri::parse(text).filter(|uri| uri.is_sip() && !text.contains("://")) {
            Some(uri) => split_uri(text, &uri)?,
            None => split_endpoint(text)
                .map(|(transport, host, port)| (Scheme::Given(transport), host, port))
                .map_err(|fault| fault.with_remedy(HOP_FORM))?,
        };
        // An address or a port leaves DNS no choice (RFC 3263 4.1).
        let transport = scheme.transport().unwrap_or(Transport::Udp);
        if let Some(address) = host.ip() {
            let address = SocketAddr::new(address, port.unwrap_or(transport.default_port()));
            return Ok(Self::Address(Endpoint { transport, address }));
        }
        let fault = |_| Fault::new("this is neither an address nor a domain name").with_remedy(HOP_FORM);
        let scheme = if port.is_some() { Scheme::Given(transport) } else { scheme };
        Ok(Self::Name(HopName { scheme, host: Domain::parse(&host.to_string()).map_err(fault)?, port }))
    }

    /// `None` if DNS chooses it.
    pub fn transport(&self) -> Option<Transport> {
        match self {
            Self::Address(endpoint) => Some(endpoint.transport),
            Self::Name(name) => name.scheme.transport(),
        }
    }

    pub fn endpoint(&self) -> Option<Endpoint> {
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
        match self.scheme {
            Scheme::Given(transport) => write!(f, "{transport}://")?,
            Scheme::Sip => f.write_str("sip:")?,
            Scheme::Sips => f.write_str("sips:")?,
        }
        f.write_str(self.host.as_str())?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl Advertise {
    pub(crate) fn parse(text: &str) -> Result<Self, Fault> {
        let (host, port) = Host::with_port(text).ok_or_else(|| {
            Fault::new("this is not a host")
                .with_remedy("write a name or address, with a port if needed: `gw.example:5061`")
        })?;
        let host = host.to_string().to_ascii_lowercase();
        Ok(Self { as_written: port.map_or(host.clone(), |port| format!("{host}:{port}")), host, port })
    }
}

const FORM: &str = "write it like `udp://192.0.2.1:5060`, `tcp://192.0.2.1:5060` or `tls://[2001:db8::1]:5061`";

const HOP_FORM: &str =
    "write it like `udp://192.0.2.1:5060` or `tls://gw.example`, or like `sip:gw.example` to let DNS choose";

/// A next hop in the form of a SIP URI. `lr` is taken, since such a URI is often copied from a Route.
fn split_uri<'a>(text: &str, uri: &Uri<'a>) -> Result<(Scheme, Host<'a>, Option<u16>), Fault> {
    let fault = |message: &str| Fault::new(message).with_remedy(HOP_FORM);
    let host = uri.host().filter(|_| !text.contains(['@', '?']));
    let host = host.ok_or_else(|| fault("a next hop is a host, with no user and no headers"))?;
    if uri.port() == Some(0) {
        return Err(fault("the port cannot be 0"));
    }
    let text = text.to_ascii_lowercase();
    let is_secure = text.starts_with("sips:");
    let mut scheme = if is_secure { Scheme::Sips } else { Scheme::Sip };
    for parameter in text.split(';').skip(1).filter(|parameter| *parameter != "lr") {
        let name = parameter.strip_prefix("transport=").filter(|_| !matches!(scheme, Scheme::Given(_)));
        let name = name.ok_or_else(|| fault("a next hop takes no parameter but one `transport`"))?;
        scheme = match Transport::of(name).ok_or_else(|| fault("the transport must be udp, tcp or tls"))? {
            Transport::Udp if is_secure => return Err(fault("`sips:` cannot go over UDP")),
            _ if is_secure => Scheme::Given(Transport::Tls),
            transport => Scheme::Given(transport),
        };
    }
    Ok((scheme, host, uri.port()))
}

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
pub(crate) fn dns_server(text: &str) -> Result<SocketAddr, Fault> {
    let address = text.parse().or_else(|_| text.parse().map(|address| SocketAddr::new(address, 53)));
    address.ok().filter(|address| address.port() != 0).ok_or_else(|| {
        Fault::new("this is not a DNS server's address")
            .with_remedy("write it like `192.0.2.53` or `[2001:db8::53]:53`")
    })
}

/// `192.0.2.0/24`, or one address.
pub(crate) fn network(text: &str) -> Result<IpNet, Fault> {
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
pub(crate) fn sip_uri(text: &str) -> Result<String, Fault> {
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
