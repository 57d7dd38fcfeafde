//! All that the operator's files say, and the questions that are asked of it.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use mcptt_policy::{Function, Load, Policy, Services};
use mcptt_sip::{Host, Transport, Uri};

use crate::address::{Domain, Endpoint};
use crate::cluster::ClusterSettings;
use crate::hidden::Hidden;
use crate::http::{Http, PartnerHttp};
use crate::kms::KmsSettings;
use crate::limits::{Limits, Timeouts};
use crate::listeners::Listeners;
use crate::media::MediaSettings;
use crate::names::Names;
use crate::path::{Face, Origin, PartnerName, SideId};
use crate::seal::{Seals, TopologySecrets};
use crate::side::Side;
use crate::tally::Tallies;
use crate::texts::Loaded;
use crate::watching::{AdminSettings, HepSettings};

/// Everything that the operator's files say. A reload replaces it whole.
#[derive(Clone)]
pub struct Config {
    /// Of `gateway.toml`.
    pub(crate) path: PathBuf,
    pub texts: Loaded,
    /// The gateway's own URI (TS 24.379 6.8.2), and its host.
    pub uri: String,
    pub host: String,
    pub local: Side,
    pub border: Listeners,
    /// In the order of their names.
    pub partners: Arc<[Partner]>,
    /// Partners that a reload has removed and that still have calls, each with the last configuration that had it.
    pub(crate) leaving: Vec<(PartnerName, Arc<Config>)>,
    pub psis: Arc<[Psi]>,
    pub(crate) names: Arc<OwnNames>,
    pub http: Option<Arc<Http>>,
    /// None stands for the system's.
    pub dns_servers: Vec<std::net::SocketAddr>,
    pub hidden: Arc<Hidden>,
    pub show_media_addresses: bool,
    pub seals: Arc<Seals>,
    pub media: Option<MediaSettings>,
    /// The folder for what must survive a restart.
    pub state: PathBuf,
    pub secrets: Arc<TopologySecrets>,
    pub cluster: Option<ClusterSettings>,
    pub audit: Option<PathBuf>,
    pub admin: Option<AdminSettings>,
    pub hep: Option<HepSettings>,
    pub kms: Option<Arc<KmsSettings>>,
    pub limits: Limits,
    pub timeouts: Timeouts,
    pub workers: usize,
}

/// Of `uri`, and of each of `psis`.
pub(crate) struct OwnNames {
    pub(crate) gateway: Names,
    pub(crate) public: Names,
    pub(crate) inside: Names,
}

/// An interconnected MCPTT system.
pub struct Partner {
    pub name: PartnerName,
    pub side: Side,
    /// The URI of its own gateway, for requests that were addressed to ours.
    pub uri: String,
    pub policy: Policy,
    /// What it is using. Both outlive a reload.
    pub load: Arc<Load>,
    pub tallies: Arc<Tallies>,
    /// URIs that our servers use in place of the partner's PSIs (5.5.1), each with the PSI.
    pub(crate) psis: Vec<(String, String)>,
    pub(crate) stand_ins: Names,
    pub(crate) may_assert: Vec<Domain>,
    pub pass_headers: Vec<String>,
    pub http: PartnerHttp,
}

/// A public service identity that partners may address, and the function behind it.
pub struct Psi {
    pub public: String,
    pub inside: String,
    pub function: Function,
    pub services: Option<Services>,
}

impl Config {
    /// Also one that [is leaving](Config::is_leaving).
    pub fn partner(&self, name: &PartnerName) -> Option<&Partner> {
        let at = self.partners.binary_search_by(|partner| partner.name.cmp(name));
        at.map_or_else(|_| self.former(name)?.partner(name), |at| Some(&self.partners[at]))
    }

    pub fn side(&self, id: &SideId) -> Option<&Side> {
        match id {
            SideId::Local => Some(&self.local),
            SideId::Partner(name) => self.partner(name).map(|partner| &partner.side),
        }
    }

    /// The side that a call with this partner has at a face.
    pub fn side_at(&self, face: Face, partner: &PartnerName) -> Option<&Side> {
        if face == Face::Local { Some(&self.local) } else { self.partner(partner).map(|partner| &partner.side) }
    }

    pub fn sides(&self) -> impl Iterator<Item = &Side> {
        std::iter::once(&self.local).chain(self.partners.iter().map(|partner| &partner.side))
    }

    pub fn listeners(&self, face: Face) -> &Listeners {
        match face {
            Face::Local => &self.local.listeners,
            Face::Border => &self.border,
        }
    }

    pub fn listeners_towards(&self, side: &SideId) -> &Listeners {
        self.listeners(if *side == SideId::Local { Face::Local } else { Face::Border })
    }

    /// The sides of a listener that may send from this address over this transport.
    pub fn sides_at(&self, face: Face, transport: Transport, address: IpAddr) -> impl Iterator<Item = &Side> {
        let faces = move |side: &&Side| (side.id == SideId::Local) == (face == Face::Local);
        let leaving = self.leaving().map(|partner| &partner.side);
        self.sides().chain(leaving).filter(faces).filter(move |side| side.may_use(transport) && side.allows(address))
    }

    /// Who a sender over UDP or TCP is.
    pub fn origin(&self, face: Face, transport: Transport, address: IpAddr) -> Option<Origin> {
        Origin::of(self.sides_at(face, transport, address).map(|side| side.id.clone()))
    }

    /// The side whose domain holds this host. Where domains nest, the longest decides.
    pub fn owner_of(&self, host: &str) -> Option<&Side> {
        let claims = self.sides().flat_map(|side| side.domains.iter().map(move |domain| (domain, side)));
        claims.filter(|(domain, _)| domain.holds(host)).max_by_key(|(domain, _)| domain.len()).map(|(_, side)| side)
    }

    /// Whether the partner may name an identity at this host as its own.
    pub fn may_speak_for(&self, partner: &Partner, host: &str) -> bool {
        self.former(&partner.name).unwrap_or(self).owner_of(host).is_some_and(|side| side.id == partner.side.id)
            || partner.may_assert.iter().any(|domain| domain.holds(host))
    }

    /// Whether a URI names the gateway itself: its `uri`, or with no user part any of its names and addresses.
    pub fn is_gateway(&self, uri: &Uri<'_>) -> bool {
        let is_ours = |host: Host<'_>| {
            let is_named = matches!(host, Host::Name(name) if name.eq_ignore_ascii_case(&self.host));
            is_named || [&self.local.listeners, &self.border].iter().any(|listeners| listeners.answer_to(host))
        };
        self.names.gateway.find(uri).is_some() || uri.user().is_none() && uri.host().is_some_and(is_ours)
    }

    /// Whether a URI names one of the gateway's sockets, with whatever user part a monitor may put before it.
    pub fn is_listener(&self, uri: &Uri<'_>) -> bool {
        let mut own = self.local.listeners.listen.iter().chain(&self.border.listen);
        let port = |own: &Endpoint| uri.port().unwrap_or(own.transport.default_port());
        own.any(|own| uri.host().and_then(Host::ip) == Some(own.address.ip()) && port(own) == own.address.port())
    }

    pub fn psi_by_public(&self, uri: &Uri<'_>) -> Option<&Psi> {
        self.psis.get(self.names.public.find(uri)?)
    }

    pub fn psi_by_inside(&self, uri: &Uri<'_>) -> Option<&Psi> {
        self.psis.get(self.names.inside.find(uri)?)
    }

    /// The partner and its PSI for which our servers use this URI.
    pub fn partner_psi(&self, uri: &Uri<'_>) -> Option<(&Partner, &str)> {
        self.partners
            .iter()
            .find_map(|partner| Some((partner, partner.psis.get(partner.stand_ins.find(uri)?)?.1.as_str())))
    }

    /// The host of the sealed URIs that are handed to this side.
    pub fn sealed_host<'a>(&'a self, side: &'a Side) -> &'a str {
        side.listeners.advertise.as_ref().map_or(&self.host, |advertise| &advertise.as_written)
    }
}
