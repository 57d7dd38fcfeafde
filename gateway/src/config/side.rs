//! What `[local]` and each `[partner.NAME]` have in common.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use mcptt_certs::Credentials;
use mcptt_certs::file::Summary;
use mcptt_crypto::UriBase64;
use mcptt_policy::Fault;
use mcptt_policy::reader::{Table, Value};
use mcptt_sip::{Host, Transport};

use super::address::{Advertise, Domain, Endpoint, HopName, NextHop, network};
use super::files::Source;
use super::tls::Tls;
use super::tls_files::TlsFiles;
use crate::keys::KeyRing;
use crate::side::{Path, SideId};

/// One side's addresses, keys and protection.
#[derive(Clone)]
pub(crate) struct Side {
    pub(crate) id: SideId,
    /// Never empty.
    pub(crate) domains: Vec<Domain>,
    /// Where the gateway meets this side. Partners share the border's.
    pub(crate) listeners: Listeners,
    pub(crate) allow_from: Vec<IpNet>,
    pub(crate) media_from: Vec<IpNet>,
    pub(crate) next_hop: Vec<NextHop>,
    pub(crate) tls: Option<Tls>,
    pub(crate) protection: Protection,
    pub(crate) keys: KeyRing,
}

/// The sockets of `[local]` or `[border]`.
#[derive(Clone, Default)]
pub(crate) struct Listeners {
    pub(crate) listen: Vec<Endpoint>,
    pub(crate) advertise: Option<Advertise>,
    pub(crate) credentials: Option<Credentials>,
    /// What was made of `certificate`, if this table names one.
    pub(super) chain: Option<Summary>,
    /// The file of the private key, if this table names one.
    pub(super) key_path: Option<PathBuf>,
}

/// Which parts of TS 24.379 6.6 a side uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Protection {
    pub(crate) confidentiality: bool,
    pub(crate) integrity: bool,
    pub(crate) floor_control: bool,
    pub(crate) uri_base64: UriBase64,
}

impl Side {
    pub(crate) fn allows(&self, address: IpAddr) -> bool {
        self.allow_from.iter().any(|network| network.contains(&address))
    }

    pub(crate) fn allows_media(&self, address: IpAddr) -> bool {
        self.media_from.iter().any(|network| network.contains(&address))
    }

    pub(crate) fn prefers_ipv4(&self) -> bool {
        let first_hop = self.next_hop.iter().find_map(NextHop::endpoint).map(|hop| hop.address.ip());
        first_hop.or(self.allow_from.first().map(IpNet::addr)).is_none_or(|address| address.is_ipv4())
    }

    pub(crate) fn hop_names(&self) -> impl Iterator<Item = &HopName> {
        self.next_hop.iter().filter_map(|hop| if let NextHop::Name(name) = hop { Some(name) } else { None })
    }

    /// TLS needs a certificate to check. A partner that has one may use nothing else.
    pub(crate) fn may_use(&self, transport: Transport) -> bool {
        match transport {
            Transport::Tls => self.tls.is_some(),
            Transport::Udp | Transport::Tcp => self.tls.is_none() || self.id == SideId::Local,
        }
    }

    /// The way to an address of this side, if the gateway has a socket for it.
    pub(crate) fn path_to(&self, to: Endpoint) -> Option<Path> {
        let local = self.listeners.source_for(to).filter(|_| self.may_use(to.transport))?.address;
        Some(Path { side: self.id.clone(), transport: to.transport, local, remote: to.address, connection: None })
    }

    /// The same, for an address that may lie outside `allow_from`.
    pub(crate) fn path_within(&self, to: Endpoint) -> Option<Path> {
        self.path_to(to).filter(|_| self.allows(to.address.ip()))
    }

    pub(super) fn read(id: SideId, table: &mut Table<'_>, listeners: Listeners, source: &Source) -> Option<Self> {
        let domains = some(table.required("domains"), Domain::parse);
        let allow_from = some(table.required("allow_from"), network);
        let media_from = some(table.optional("media_from"), network).or_else(|| allow_from.clone());
        let next_hop = table.required("next_hop");
        let tls_value = table.optional("tls");
        let tls = tls_value.table().map(|tls| Tls::read(&id, tls, &listeners, source));
        let protection = Protection::read(table);
        let hops = some(next_hop, NextHop::parse);
        let side = Self {
            id,
            domains: domains?,
            listeners,
            allow_from: allow_from?,
            media_from: media_from?,
            next_hop: hops?,
            tls: tls.map_or(Some(None), |tls| tls.map(Some))?,
            protection,
            keys: KeyRing::default(),
        };
        for (hop, value) in side.next_hop.iter().zip(next_hop.list()?) {
            side.check_hop(hop).unwrap_or_else(|fault| value.fault(fault));
        }
        Some(side)
    }

    fn check_hop(&self, hop: &NextHop) -> Result<(), Fault> {
        // A name may stand for any address that is allowed.
        let places: Vec<_> = match hop {
            NextHop::Address(endpoint) => vec![*endpoint],
            NextHop::Name(name) => {
                let anywhere = |transport| {
                    let within = move |network: &IpNet| Endpoint { transport, address: (network.addr(), 0).into() };
                    self.allow_from.iter().map(within)
                };
                name.scheme.transports(self).into_iter().flat_map(anywhere).collect()
            }
        };
        let (message, remedy) = match hop.transport() {
            Some(Transport::Tls) if self.tls.is_none() => {
                ("a TLS next hop needs a `tls` entry", "add `tls = { name = \"...\", ca = \"...\" }`")
            }
            Some(transport) if !self.may_use(transport) => {
                ("a partner with a `tls` entry is reached over TLS only", "write `tls://`, or remove `tls`")
            }
            _ if hop.endpoint().is_some_and(|place| !self.allows(place.address.ip())) => {
                ("this next hop is outside `allow_from`, so its answers would be dropped", "add it to `allow_from`")
            }
            _ if places.iter().all(|place| self.path_to(*place).is_none()) && !self.listeners.listen.is_empty() => {
                ("no `listen` address can reach this next hop", "add one of the same transport and address family")
            }
            _ => return Ok(()),
        };
        Err(Fault::new(message).with_remedy(remedy))
    }
}

impl Listeners {
    /// The listener that messages for `to` leave from. A TCP connection needs only its address.
    pub(crate) fn source_for(&self, to: Endpoint) -> Option<Endpoint> {
        let of_family = || self.listen.iter().filter(|own| own.address.is_ipv4() == to.address.is_ipv4());
        let plain = || of_family().find(|own| own.transport == Transport::Udp && to.transport == Transport::Tcp);
        of_family().find(|own| own.transport == to.transport).or_else(plain).copied()
    }

    /// `host:port` for Via and Record-Route on messages that leave from `local`.
    pub(crate) fn name_of(&self, local: SocketAddr) -> String {
        match &self.advertise {
            Some(advertise) => format!("{}:{}", advertise.host, advertise.port.unwrap_or(local.port())),
            None => local.to_string(),
        }
    }

    pub(super) fn answer_to(&self, host: Host<'_>) -> bool {
        self.listen.iter().any(|own| host.ip() == Some(own.address.ip()))
            || self.advertise.as_ref().is_some_and(|advertise| advertise.host.eq_ignore_ascii_case(&host.to_string()))
    }

    /// `fallback` serves a table that has no certificate of its own.
    pub(super) fn read(table: &mut Table<'_>, fallback: Option<&Credentials>, source: &Source) -> Self {
        let listen_value = table.required("listen");
        let listen = some(listen_value, Endpoint::parse).unwrap_or_default();
        let advertise_value = table.optional("advertise");
        let (certificate, key) = (table.optional("certificate"), table.optional("private_key"));
        if listen.iter().any(|own| own.address.ip().is_unspecified()) && !advertise_value.is_present() {
            let fault = Fault::new("peers cannot send to the address that stands for all interfaces");
            listen_value.fault(fault.with_remedy("listen on one address, or set `advertise`"));
        }
        let needs_credentials = listen.iter().any(|own| own.transport == Transport::Tls) && fallback.is_none();
        let files = TlsFiles::ours(table, source);
        let identity = files.identity(certificate, key);
        let credentials = match (certificate.is_present(), key.is_present()) {
            (true, _) => identity
                .as_ref()
                .and_then(|identity| identity.credentials().map_err(|error| files.report(certificate, &error)).ok()),
            (false, false) if !needs_credentials => fallback.cloned(),
            (false, _) => {
                let remedy = "name its file, and the key's in `private_key` unless it is the same";
                table.fault(Fault::new("TLS needs a `certificate`").with_remedy(remedy));
                None
            }
        };
        Self {
            listen,
            advertise: advertise_value.parse(Advertise::parse),
            credentials,
            chain: identity.map(|identity| identity.summary().clone()),
            key_path: source.path_of(if key.is_present() { key } else { certificate }),
        }
    }
}

impl Protection {
    fn read(table: &mut Table<'_>) -> Self {
        const ALL: [(&str, usize); 3] = [("confidentiality", 0), ("integrity", 1), ("floor-control", 2)];
        let listed = table.optional("protection").each(|item| item.one_of(&ALL));
        let [confidentiality, integrity, floor_control] =
            ALL.map(|(_, index)| listed.as_ref().is_none_or(|listed| listed.contains(&index)));
        let alphabets = [("url-safe", UriBase64::UrlSafe), ("standard", UriBase64::Standard)];
        let uri_base64 = table.optional("uri_base64").one_of(&alphabets).unwrap_or(UriBase64::UrlSafe);
        Self { confidentiality, integrity, floor_control, uri_base64 }
    }
}

/// A list that may not be empty.
pub(super) fn some<T>(value: Value<'_>, parse: impl FnMut(&str) -> Result<T, Fault>) -> Option<Vec<T>> {
    let items = value.parse_each(parse)?;
    if items.is_empty() {
        value.fault(Fault::new(format!("`{}` is empty", value.key())).with_remedy("give at least one"));
        return None;
    }
    Some(items)
}

/// One string, or a list that may not be empty.
pub(super) fn one_or_more<T>(value: Value<'_>, mut parse: impl FnMut(&str) -> Result<T, Fault>) -> Option<Vec<T>> {
    if value.is_list() { some(value, parse) } else { value.parse(&mut parse).map(|one| vec![one]) }
}
