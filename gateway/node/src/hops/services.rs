//! Which SRV records stand for a name, and over which transport (RFC 3263 4.1, RFC 2782). It asks nobody.

use std::cmp::Reverse;

use hickory_resolver::proto::rr::RData;
use mcptt_sip::Transport;

/// A set of SRV records.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Service {
    pub(super) name: String,
    pub(super) transport: Transport,
    /// That of its NAPTR record.
    pub(super) preference: u16,
}

/// An SRV record's target, or a name that has no SRV record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Server {
    /// The service's preference, and then the record's priority.
    pub(super) rank: (u16, u16),
    pub(super) weight: u16,
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) transport: Transport,
}

const MAX_SERVICES: usize = 8;
const MAX_SERVERS: usize = 16;

impl Service {
    /// Where the records are when no NAPTR record says so.
    pub(super) fn usual(host: &str, transport: Transport) -> Self {
        let labels = match transport {
            Transport::Udp => "_sip._udp",
            Transport::Tcp => "_sip._tcp",
            Transport::Tls => "_sips._tcp",
        };
        Self { name: format!("{labels}.{host}"), transport, preference: 0 }
    }

    /// What NAPTR records offer over these transports. The first order that has a match is the only one (RFC 3403 4.1).
    pub(super) fn offered(records: &[RData], transports: &[Transport]) -> Vec<Self> {
        let offer = |record: &RData| {
            let RData::NAPTR(naptr) = record else { return None };
            let transport = match &naptr.services.to_ascii_uppercase()[..] {
                b"SIP+D2U" => Transport::Udp,
                b"SIP+D2T" => Transport::Tcp,
                b"SIPS+D2T" => Transport::Tls,
                _ => return None,
            };
            let leads_to_srv =
                naptr.flags.eq_ignore_ascii_case(b"s") && naptr.regexp.is_empty() && !naptr.replacement.is_root();
            let name = naptr.replacement.to_lowercase().to_ascii();
            (leads_to_srv && transports.contains(&transport))
                .then_some((naptr.order, Self { name, transport, preference: naptr.preference }))
        };
        let mut offers: Vec<_> = records.iter().filter_map(offer).collect();
        let first = offers.iter().map(|(order, _)| *order).min();
        offers.retain(|(order, _)| Some(*order) == first);
        offers.sort_by_cached_key(|(_, it)| (it.preference, it.name.clone(), it.transport as u8));
        offers.into_iter().map(|(_, service)| service).take(MAX_SERVICES).collect()
    }

    pub(super) fn servers<'a>(&'a self, records: &'a [RData]) -> impl Iterator<Item = Server> + 'a {
        records.iter().filter_map(|record| match record {
            // The root as a target says that there is no such service.
            RData::SRV(srv) if !srv.target.is_root() && srv.port != 0 => Some(Server {
                rank: (self.preference, srv.priority),
                weight: srv.weight,
                host: srv.target.to_lowercase().to_ascii(),
                port: srv.port,
                transport: self.transport,
            }),
            _ => None,
        })
    }
}

impl Server {
    /// The name itself.
    pub(super) fn at(host: String, transport: Transport, port: Option<u16>) -> Self {
        Self { rank: (0, 0), weight: 0, host, port: port.unwrap_or(transport.default_port()), transport }
    }
}

/// Those that are to get the most requests, in an order that does not depend on that of the records.
pub(super) fn foremost(mut servers: Vec<Server>) -> Vec<Server> {
    servers.sort_by_cached_key(|it| (it.rank, Reverse(it.weight), it.host.clone(), it.port, it.transport as u8));
    servers.truncate(MAX_SERVERS);
    servers
}
