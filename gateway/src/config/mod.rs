//! The configuration: `gateway.toml`, the key file and the policy files, loaded into one immutable snapshot.

mod address;
mod cluster;
mod files;
mod gateway_file;
mod http;
mod key_file;
mod last_good;
mod limits;
mod media;
mod reload;
mod review;
mod review_dates;
mod side;
mod texts;
mod tls;
mod tls_files;
mod watching;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mcptt_policy::{Direction, Function, Load, Policy, Services};
use mcptt_sip::{Host, Transport, Uri};

pub(crate) use self::address::{Domain, Endpoint, HopName, NextHop, Scheme};
pub use self::files::Findings;
pub(crate) use self::files::decode;
pub(crate) use self::http::{Http, HttpHop, HttpLimits, HttpService, PartnerHttp, Url};
pub(crate) use self::key_file::load_rings;
pub(crate) use self::last_good::LastGood;
pub(crate) use self::limits::{Limits, Timeouts};
pub(crate) use self::media::MediaSettings;
pub(crate) use self::review_dates::ending;
pub(crate) use self::side::{Listeners, Side};
pub(crate) use self::texts::Shelf;
pub(crate) use self::tls::Tls;
pub(crate) use self::tls_files::admin_certificates;
pub(crate) use self::watching::AdminSettings;
use crate::hidden::Hidden;
use crate::seal::Seals;
use crate::side::{Origin, PartnerName, SideId};
use crate::tally::Tallies;

/// Everything that the operator's files say. A reload replaces it whole.
#[derive(Clone)]
pub struct Config {
    /// Of `gateway.toml`.
    pub(crate) path: PathBuf,
    pub(crate) texts: texts::Loaded,
    /// The gateway's own URI (TS 24.379 6.8.2), and its host.
    pub(crate) uri: String,
    pub(crate) host: String,
    pub(crate) local: Side,
    pub(crate) border: Listeners,
    /// In the order of their names.
    pub(crate) partners: Arc<[Partner]>,
    /// Partners that a reload has removed and that still have calls, each with the last configuration that had it.
    leaving: Vec<(PartnerName, Arc<Config>)>,
    pub(crate) psis: Arc<[Psi]>,
    pub(crate) http: Option<Arc<Http>>,
    /// None stands for the system's.
    pub(crate) dns_servers: Vec<std::net::SocketAddr>,
    pub(crate) hidden: Arc<Hidden>,
    pub(crate) show_media_addresses: bool,
    pub(crate) seals: Arc<Seals>,
    pub(crate) media: Option<MediaSettings>,
    /// The folder for what must survive a restart, and the keys that encrypt it.
    pub(crate) state: PathBuf,
    pub(crate) state_secrets: mcptt_store::Secrets,
    pub(crate) cluster: Option<mcptt_store::Cluster>,
    pub(crate) cluster_contact: Option<std::net::SocketAddr>,
    pub(crate) audit: Option<PathBuf>,
    pub(crate) admin: Option<AdminSettings>,
    pub(crate) hep: Option<watching::HepSettings>,
    pub(crate) limits: Limits,
    pub(crate) timeouts: Timeouts,
    pub(crate) workers: usize,
}

/// An interconnected MCPTT system.
pub(crate) struct Partner {
    pub(crate) name: PartnerName,
    pub(crate) side: Side,
    /// The URI of its own gateway, for requests that were addressed to ours.
    pub(crate) uri: String,
    pub(crate) policy: Policy,
    /// What it is using. Both outlive a reload.
    pub(crate) load: Arc<Load>,
    pub(crate) tallies: Arc<Tallies>,
    /// URIs that our servers use in place of the partner's PSIs (5.5.1), each with the PSI.
    pub(crate) psis: Vec<(String, String)>,
    pub(crate) may_assert: Vec<Domain>,
    pub(crate) pass_headers: Vec<String>,
    pub(crate) http: PartnerHttp,
}

/// A public service identity that partners may address, and the function behind it.
pub(crate) struct Psi {
    pub(crate) public: String,
    pub(crate) inside: String,
    pub(crate) function: Function,
    pub(crate) services: Option<Services>,
}

/// Which way a listener faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Face {
    Local,
    Border,
}

impl Face {
    pub(crate) const BOTH: [Self; 2] = [Self::Local, Self::Border];

    pub(crate) fn other(self) -> Self {
        if self == Self::Local { Self::Border } else { Self::Local }
    }

    /// The direction of what arrives at this face.
    pub(crate) fn sends(self) -> Direction {
        if self == Self::Local { Direction::Out } else { Direction::In }
    }
}

impl Config {
    /// Loads `gateway.toml` and every file that it names. The findings hold the warnings, or every fault.
    pub fn load(path: &Path) -> Result<(Self, Findings), Findings> {
        let mut findings = Findings::default();
        match gateway_file::load(path, &mut findings) {
            Some(config) if findings.errors() == 0 => Ok((config, findings)),
            _ => Err(findings),
        }
    }

    /// Also one that [is leaving](Config::is_leaving).
    pub(crate) fn partner(&self, name: &PartnerName) -> Option<&Partner> {
        let at = self.partners.binary_search_by(|partner| partner.name.cmp(name));
        at.map_or_else(|_| self.former(name)?.partner(name), |at| Some(&self.partners[at]))
    }

    pub(crate) fn side(&self, id: &SideId) -> Option<&Side> {
        match id {
            SideId::Local => Some(&self.local),
            SideId::Partner(name) => self.partner(name).map(|partner| &partner.side),
        }
    }

    /// The side that a call with this partner has at a face.
    pub(crate) fn side_at(&self, face: Face, partner: &PartnerName) -> Option<&Side> {
        if face == Face::Local { Some(&self.local) } else { self.partner(partner).map(|partner| &partner.side) }
    }

    pub(crate) fn sides(&self) -> impl Iterator<Item = &Side> {
        std::iter::once(&self.local).chain(self.partners.iter().map(|partner| &partner.side))
    }

    pub(crate) fn listeners(&self, face: Face) -> &Listeners {
        match face {
            Face::Local => &self.local.listeners,
            Face::Border => &self.border,
        }
    }

    pub(crate) fn listeners_towards(&self, side: &SideId) -> &Listeners {
        self.listeners(if *side == SideId::Local { Face::Local } else { Face::Border })
    }

    /// The sides of a listener that may send from this address over this transport.
    pub(crate) fn sides_at(&self, face: Face, transport: Transport, address: IpAddr) -> impl Iterator<Item = &Side> {
        let faces = move |side: &&Side| (side.id == SideId::Local) == (face == Face::Local);
        let leaving = self.leaving().map(|partner| &partner.side);
        self.sides().chain(leaving).filter(faces).filter(move |side| side.may_use(transport) && side.allows(address))
    }

    /// Who a sender over UDP or TCP is.
    pub(crate) fn origin(&self, face: Face, transport: Transport, address: IpAddr) -> Option<Origin> {
        Origin::of(self.sides_at(face, transport, address).map(|side| side.id.clone()))
    }

    /// The side whose domain holds this host. Where domains nest, the longest decides.
    pub(crate) fn owner_of(&self, host: &str) -> Option<&Side> {
        let claims = self.sides().flat_map(|side| side.domains.iter().map(move |domain| (domain, side)));
        claims.filter(|(domain, _)| domain.holds(host)).max_by_key(|(domain, _)| domain.len()).map(|(_, side)| side)
    }

    /// Whether the partner may name an identity at this host as its own.
    pub(crate) fn may_speak_for(&self, partner: &Partner, host: &str) -> bool {
        self.former(&partner.name).unwrap_or(self).owner_of(host).is_some_and(|side| side.id == partner.side.id)
            || partner.may_assert.iter().any(|domain| domain.holds(host))
    }

    /// Whether a URI names the gateway itself: its `uri`, or with no user part any of its names and addresses.
    pub(crate) fn is_gateway(&self, uri: &Uri<'_>) -> bool {
        let is_ours = |host: Host<'_>| {
            let is_named = matches!(host, Host::Name(name) if name.eq_ignore_ascii_case(&self.host));
            is_named || [&self.local.listeners, &self.border].iter().any(|listeners| listeners.answer_to(host))
        };
        names(&self.uri, uri) || uri.user().is_none() && uri.host().is_some_and(is_ours)
    }

    /// Whether a URI names one of the gateway's sockets, with whatever user part a monitor may put before it.
    pub(crate) fn is_listener(&self, uri: &Uri<'_>) -> bool {
        let mut own = self.local.listeners.listen.iter().chain(&self.border.listen);
        let port = |own: &Endpoint| uri.port().unwrap_or(own.transport.default_port());
        own.any(|own| uri.host().and_then(Host::ip) == Some(own.address.ip()) && port(own) == own.address.port())
    }

    pub(crate) fn psi_by_public(&self, uri: &Uri<'_>) -> Option<&Psi> {
        self.psis.iter().find(|psi| names(&psi.public, uri))
    }

    pub(crate) fn psi_by_inside(&self, uri: &Uri<'_>) -> Option<&Psi> {
        self.psis.iter().find(|psi| names(&psi.inside, uri))
    }

    /// The partner and its PSI for which our servers use this URI.
    pub(crate) fn partner_psi(&self, uri: &Uri<'_>) -> Option<(&Partner, &str)> {
        self.partners.iter().find_map(|partner| {
            partner.psis.iter().find(|(ours, _)| names(ours, uri)).map(|(_, theirs)| (partner, theirs.as_str()))
        })
    }

    /// The host of the sealed URIs that are handed to this side.
    pub(crate) fn sealed_host<'a>(&'a self, side: &'a Side) -> &'a str {
        side.listeners.advertise.as_ref().map_or(&self.host, |advertise| &advertise.as_written)
    }
}

fn names(configured: &str, uri: &Uri<'_>) -> bool {
    Uri::parse(configured).is_some_and(|configured| configured.names_same(uri))
}
