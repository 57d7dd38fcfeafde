//! What the HTTP proxy serves, and the URLs by which it is known.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_policy::reader::{Table, Value};
use mcptt_policy::{Fault, normalise_path};
use mcptt_sip::Host;
use sha2::{Digest, Sha256};

use crate::address::Domain;
use crate::path::Face;
use crate::side::Side;

/// The HTTP proxy's settings.
pub struct Http {
    pub listen: HttpListen,
    pub services: Vec<HttpService>,
    pub limits: HttpLimits,
    /// Of the settings on which it depends what a partner sees of a document.
    pub view_digest: [u8; 32],
}

/// All of `[http]` that needs a restart to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HttpListen {
    pub local: SocketAddr,
    pub border: SocketAddr,
}

/// A server of ours that partners may ask.
pub struct HttpService {
    pub(crate) public: Domain,
    pub inside: HttpHop,
    /// The path of its XCAP root, without a slash at the end. The public root has none, so rules and subscriptions agree.
    pub root: String,
    /// Further names by which the server calls itself in the URLs that it writes.
    pub(crate) inside_names: Vec<Domain>,
}

/// `http://192.0.2.1:8080`
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HttpHop {
    pub address: SocketAddr,
    pub is_secure: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct HttpLimits {
    /// Of one side, with unfinished handshakes.
    pub connections: usize,
    pub header_bytes: usize,
    /// As it arrives, and again after decompression.
    pub body_bytes: usize,
    /// For a request's head to arrive, counted from the end of the last response.
    pub idle: Duration,
    /// For a request's body to arrive.
    pub request: Duration,
    /// For all that is asked of the next hop on behalf of one request.
    pub response: Duration,
}

/// What the proxy knows of one partner.
pub struct PartnerHttp {
    pub next_hop: Option<HttpHop>,
    /// Of the policy file, on which it depends what the partner sees of a document.
    pub policy_digest: [u8; 32],
}

impl Http {
    pub fn service(&self, host: &str) -> Option<&HttpService> {
        self.services.iter().find(|service| service.public.as_str().eq_ignore_ascii_case(host))
    }

    /// The form that partners get of a URL at one of our services.
    pub fn public_url(&self, url: &str) -> Option<String> {
        let url = Url::parse(url)?;
        let exact = self.services.iter().filter(|service| url.socket() == Some(service.inside.address));
        let named = self.services.iter().filter(|service| service.inside_names.iter().any(|name| url.is_at(name)));
        exact.chain(named).find_map(|service| service.public_url(url.rest))
    }

    /// The way back from [`public_url`](Self::public_url).
    pub fn inside_url(&self, url: &str) -> Option<String> {
        let (HttpService { inside, root, .. }, rest) = self.split_public(url)?;
        Some(format!("{}://{}{root}{rest}", if inside.is_secure { "https" } else { "http" }, inside.address))
    }

    /// The service whose public name a URL has, and all that follows the name.
    pub fn split_public<'u>(&self, url: &'u str) -> Option<(&HttpService, &'u str)> {
        let url = Url::parse(url)?;
        Some((self.services.iter().find(|service| url.is_at(&service.public))?, url.rest))
    }
}

impl HttpListen {
    pub fn at(self, face: Face) -> SocketAddr {
        if face == Face::Local { self.local } else { self.border }
    }
}

impl HttpService {
    /// The public URL of a path at the server, if that is below its root.
    ///
    /// The scheme is `http`, since for `https` a client would ask its proxy for a tunnel. The proxies add TLS.
    pub fn public_url(&self, path: &str) -> Option<String> {
        let rest = path.strip_prefix(&self.root).filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))?;
        Some(format!("http://{}{rest}", self.public.as_str()))
    }
}

impl HttpHop {
    /// With the URL's path.
    pub(crate) fn parse(text: &str, side: &Side) -> Result<(Self, String), Fault> {
        let url = Url::parse(text);
        let path = url.as_ref().map_or("", |url| url.rest.trim_end_matches('/'));
        if !path.is_empty() && !normalise_path(path).is_ok_and(|normal| normal.encoded_document() == path) {
            return Err(Fault::new("this is not a plain path").with_remedy("write it like `/xcap-root`"));
        }
        let hop = url.and_then(|url| Some(Self { address: url.socket()?, is_secure: url.is_secure }));
        match hop.filter(|hop| hop.address.port() != 0) {
            None => Err(Fault::new("this needs a scheme and an IP address")
                .with_remedy("write it like `http://192.0.2.1:8080` or `https://[2001:db8::1]:8443`")),
            Some(hop) if hop.is_secure && side.tls.is_none() => Err(Fault::new("`https` needs the side's `tls` entry")
                .with_remedy("add `tls = { name = \"...\", ca = \"...\" }`")),
            Some(hop) => Ok((hop, path.to_owned())),
        }
    }
}

impl HttpLimits {
    pub(crate) fn read(table: &mut Table<'_>) -> Self {
        let mut seconds = |key, default| Duration::from_secs(table.optional(key).integer(1..=3600).unwrap_or(default));
        Self {
            idle: seconds("idle_seconds", 60),
            request: seconds("request_seconds", 30),
            response: seconds("response_seconds", 30),
            connections: table.optional("connections").integer(1..=1 << 16).unwrap_or(32),
            header_bytes: table.optional("header_bytes").integer(8 << 10..=1 << 20).unwrap_or(64 << 10),
            body_bytes: table.optional("body_bytes").integer(1024..=1 << 30).unwrap_or(8 << 20),
        }
    }
}

impl PartnerHttp {
    pub(crate) fn read(next_hop: Value<'_>, side: &Side, policy: &str) -> Self {
        let next_hop = next_hop.parse(|text| match HttpHop::parse(text, side)? {
            (_, path) if !path.is_empty() => Err(Fault::new("a proxy has no path").with_remedy("leave it out")),
            (hop, _) if hop.is_secure => Ok(hop),
            _ => Err(Fault::new("a partner's proxy is reached over TLS only").with_remedy("write `https://`")),
        });
        Self { next_hop, policy_digest: Sha256::digest(policy).into() }
    }
}

/// An `http` or `https` URL without a user.
pub struct Url<'a> {
    pub(crate) is_secure: bool,
    pub host: Host<'a>,
    pub(crate) port: Option<u16>,
    /// The path, query and fragment.
    pub rest: &'a str,
}

impl<'a> Url<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = text.split_once("://")?;
        let is_secure = scheme.eq_ignore_ascii_case("https");
        let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        let (host, port) = Host::with_port(authority)?;
        (is_secure || scheme.eq_ignore_ascii_case("http")).then_some(Self { is_secure, host, port, rest })
    }

    fn socket(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.host.ip()?, self.port.unwrap_or(if self.is_secure { 443 } else { 80 })))
    }

    fn is_at(&self, name: &Domain) -> bool {
        matches!(self.host, Host::Name(host) if host.eq_ignore_ascii_case(name.as_str()))
    }
}
