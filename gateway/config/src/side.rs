//! What `[local]` and each `[partner.NAME]` have in common.

use std::net::IpAddr;

use ipnet::IpNet;
use mcptt_crypto::UriBase64;
use mcptt_policy::Fault;
use mcptt_policy::reader::Table;
use mcptt_sip::Transport;

use crate::address::{Domain, Endpoint, HopName, NextHop, Scheme, network};
use crate::files::Source;
use crate::keys::KeyRing;
use crate::listeners::Listeners;
use crate::lists::some;
use crate::path::{Path, SideId};
use crate::tls::Tls;

/// One side's addresses, keys and protection.
#[derive(Clone)]
pub struct Side {
    pub id: SideId,
    /// Never empty.
    pub domains: Vec<Domain>,
    /// Where the gateway meets this side. Partners share the border's.
    pub listeners: Listeners,
    pub(crate) allow_from: Vec<IpNet>,
    pub media_from: Vec<IpNet>,
    pub next_hop: Vec<NextHop>,
    pub tls: Option<Tls>,
    pub protection: Protection,
    pub keys: KeyRing,
}

/// Which parts of TS 24.379 6.6 a side uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protection {
    pub confidentiality: bool,
    pub integrity: bool,
    pub floor_control: bool,
    pub uri_base64: UriBase64,
}

impl Side {
    pub fn allows(&self, address: IpAddr) -> bool {
        self.allow_from.iter().any(|network| network.contains(&address))
    }

    pub fn allows_media(&self, address: IpAddr) -> bool {
        self.media_from.iter().any(|network| network.contains(&address))
    }

    pub fn prefers_ipv4(&self) -> bool {
        let first_hop = self.next_hop.iter().find_map(NextHop::endpoint).map(|hop| hop.address.ip());
        first_hop.or(self.allow_from.first().map(IpNet::addr)).is_none_or(|address| address.is_ipv4())
    }

    pub fn hop_names(&self) -> impl Iterator<Item = &HopName> {
        self.next_hop.iter().filter_map(|hop| if let NextHop::Name(name) = hop { Some(name) } else { None })
    }

    /// TLS needs a certificate to check. A partner that has one may use nothing else.
    pub fn may_use(&self, transport: Transport) -> bool {
        match transport {
            Transport::Tls => self.tls.is_some(),
            Transport::Udp | Transport::Tcp => self.tls.is_none() || self.id == SideId::Local,
        }
    }

    /// The way to an address of this side, if the gateway has a socket for it.
    pub fn path_to(&self, to: Endpoint) -> Option<Path> {
        let local = self.listeners.source_for(to).filter(|_| self.may_use(to.transport))?.address;
        Some(Path { side: self.id.clone(), transport: to.transport, local, remote: to.address, connection: None })
    }

    /// The same, for an address that may lie outside `allow_from`.
    pub fn path_within(&self, to: Endpoint) -> Option<Path> {
        self.path_to(to).filter(|_| self.allows(to.address.ip()))
    }

    pub(crate) fn read(id: SideId, table: &mut Table<'_>, listeners: Listeners, source: &Source) -> Option<Self> {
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

impl Scheme {
    /// Those that DNS may choose from for this side, best first.
    pub fn transports(self, side: &Side) -> Vec<Transport> {
        let listens = |transport| side.listeners.listen.iter().any(|own| own.transport == transport);
        let all = [Transport::Tls, Transport::Tcp, Transport::Udp].into_iter();
        all.filter(|it| side.may_use(*it) && self.transport().map_or_else(|| listens(*it), |given| given == *it))
            .collect()
    }
}
