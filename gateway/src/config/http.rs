//! `[http]`, `[[http.service]]` and a partner's `http_next_hop`.

use std::net::SocketAddr;
use std::time::Duration;

use mcptt_policy::reader::{Table, Value};
use mcptt_policy::{Fault, normalise_path};
use mcptt_sip::Host;
use sha2::{Digest, Sha256};

use super::address::Domain;
use super::{Config, Face, Side};

/// The HTTP proxy's settings.
pub(crate) struct Http {
    pub(crate) listen: HttpListen,
    pub(crate) services: Vec<HttpService>,
    pub(crate) limits: HttpLimits,
    /// Of the settings on which it depends what a partner sees of a document.
    pub(crate) view_digest: [u8; 32],
}

/// All of `[http]` that needs a restart to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HttpListen {
    pub(crate) local: SocketAddr,
    pub(crate) border: SocketAddr,
}

/// A server of ours that partners may ask.
pub(crate) struct HttpService {
    pub(crate) public: Domain,
    pub(crate) inside: HttpHop,
    /// The path of its XCAP root, without a slash at the end. The public root has none, so rules and subscriptions agree.
    pub(crate) root: String,
    /// Further names by which the server calls itself in the URLs that it writes.
    inside_names: Vec<Domain>,
}

/// `http://192.0.2.1:8080`
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct HttpHop {
    pub(crate) address: SocketAddr,
    pub(crate) is_secure: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct HttpLimits {
    /// Of one side, with unfinished handshakes.
    pub(crate) connections: usize,
    pub(crate) header_bytes: usize,
    /// As it arrives, and again after decompression.
    pub(crate) body_bytes: usize,
    /// For a request's head to arrive, counted from the end of the last response.
    pub(crate) idle: Duration,
    /// For a request's body to arrive.
    pub(crate) request: Duration,
    /// For all that is asked of the next hop on behalf of one request.
    pub(crate) response: Duration,
}

/// What the proxy knows of one partner.
pub(crate) struct PartnerHttp {
    pub(crate) next_hop: Option<HttpHop>,
    /// Of the policy file, on which it depends what the partner sees of a document.
    pub(crate) policy_digest: [u8; 32],
}

impl Http {
    /// `config` is complete but for this table, and `hide` is that setting as it is written.
    pub(super) fn read(mut table: Table<'_>, config: &Config, hide: &[String]) -> Option<Self> {
        let (local, border) = (table.required("local").parse(socket), table.required("border").parse(socket));
        let limits = HttpLimits::read(&mut table);
        let mut services = Vec::new();
        for service in table.optional("service").tables() {
            services.extend(HttpService::read(service, config, &services));
        }
        if config.border.credentials.is_none() {
            let fault = Fault::new("partners reach the HTTP proxy over TLS, but [border] has no certificate");
            table.fault(fault.with_remedy("add `certificate` and `private_key` to [border]"));
        }
        let listen = HttpListen { local: local?, border: border? };
        if listen.local == listen.border {
            table.fault(Fault::new("`local` and `border` are the same").with_remedy("give each its own port"));
        }
        let psis = config.psis.iter().flat_map(|psi| [&psi.inside, &psi.public]);
        let facts =
            hide.iter().chain(psis).fold(Sha256::new(), |digest, fact| digest.chain_update(Sha256::digest(fact)));
        Some(Self { listen, services, limits, view_digest: facts.finalize().into() })
    }

    pub(crate) fn service(&self, host: &str) -> Option<&HttpService> {
        self.services.iter().find(|service| service.public.as_str().eq_ignore_ascii_case(host))
    }

    /// The form that partners get of a URL at one of our services.
    pub(crate) fn public_url(&self, url: &str) -> Option<String> {
        let url = Url::parse(url)?;
        let exact = self.services.iter().filter(|service| url.socket() == Some(service.inside.address));
        let named = self.services.iter().filter(|service| service.inside_names.iter().any(|name| url.is_at(name)));
        exact.chain(named).find_map(|service| service.public_url(url.rest))
    }

    /// The way back from [`public_url`](Self::public_url).
    pub(crate) fn inside_url(&self, url: &str) -> Option<String> {
        let (HttpService { inside, root, .. }, rest) = self.split_public(url)?;
        Some(format!("{}://{}{root}{rest}", if inside.is_secure { "https" } else { "http" }, inside.address))
    }

    /// The service whose public name a URL has, and all that follows the name.
    pub(crate) fn split_public<'u>(&self, url: &'u str) -> Option<(&HttpService, &'u str)> {
        let url = Url::parse(url)?;
        Some((self.services.iter().find(|service| url.is_at(&service.public))?, url.rest))
    }
}

impl HttpListen {
    pub(crate) fn at(self, face: Face) -> SocketAddr {
        if face == Face::Local { self.local } else { self.border }
    }
}

impl HttpService {
    /// The public URL of a path at the server, if that is below its root.
    ///
    /// The scheme is `http`, since for `https` a client would ask its proxy for a tunnel. The proxies add TLS.
    pub(crate) fn public_url(&self, path: &str) -> Option<String> {
        let rest = path.strip_prefix(&self.root).filter(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))?;
        Some(format!("http://{}{rest}", self.public.as_str()))
    }

    fn read(mut table: Table<'_>, config: &Config, earlier: &[Self]) -> Option<Self> {
        let public = table.required("public").parse(|text| match Domain::parse(text)? {
            name if config.hidden.is_in(name.as_str()) => {
                Err(Fault::new("partners must see this, but `hide` covers it")
                    .with_remedy("narrow `hide`, or give partners another name"))
            }
            name if earlier.iter().any(|service| service.public == name) => {
                Err(Fault::new("two services have this name").with_remedy("give each its own"))
            }
            name => Ok(name),
        });
        let inside = table.required("inside").parse(|text| HttpHop::parse(text, &config.local));
        let inside_names = table.optional("inside_names").parse_each(Domain::parse).unwrap_or_default();
        let (inside, root) = inside?;
        Some(Self { public: public?, inside, root, inside_names })
    }
}

impl HttpHop {
    /// With the URL's path.
    fn parse(text: &str, side: &Side) -> Result<(Self, String), Fault> {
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
    fn read(table: &mut Table<'_>) -> Self {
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
    pub(super) fn read(next_hop: Value<'_>, side: &Side, policy: &str) -> Self {
        let next_hop = next_hop.parse(|text| match HttpHop::parse(text, side)? {
            (_, path) if !path.is_empty() => Err(Fault::new("a proxy has no path").with_remedy("leave it out")),
            (hop, _) if hop.is_secure => Ok(hop),
            _ => Err(Fault::new("a partner's proxy is reached over TLS only").with_remedy("write `https://`")),
        });
        Self { next_hop, policy_digest: Sha256::digest(policy).into() }
    }
}

fn socket(text: &str) -> Result<SocketAddr, Fault> {
    let address = text.parse::<SocketAddr>().ok().filter(|address| address.port() != 0);
    address.ok_or_else(|| Fault::new("this is not an address and port").with_remedy("write it like `192.0.2.1:8080`"))
}

/// An `http` or `https` URL without a user.
pub(crate) struct Url<'a> {
    is_secure: bool,
    pub(crate) host: Host<'a>,
    port: Option<u16>,
    /// The path, query and fragment.
    pub(crate) rest: &'a str,
}

impl<'a> Url<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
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
