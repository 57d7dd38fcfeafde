//! A configuration that judges as the real one does, and can touch nothing that is real.
//!
//! Every struct here is written out in full, with no `..` and no clone of the whole. So a new setting does not compile
//! until somebody has said what stands in for it.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mcptt_certs::{Authority, Credentials};
use mcptt_crypto::KeyKind;
use mcptt_policy::Policy;
use mcptt_sip::Transport;

use crate::address::{Endpoint, NextHop};
use crate::http::{Http, HttpHop, HttpListen, HttpService, PartnerHttp};
use crate::key::{FreshKey, Key, Recipe, User};
use crate::keys::KeyRing;
use crate::limits::Timeouts;
use crate::listeners::Listeners;
use crate::media::MediaSettings;
use crate::names::Names;
use crate::path::{Face, PartnerName};
use crate::seal::{Seals, TopologySecrets};
use crate::side::Side;
use crate::snapshot::{Config, Partner};
use crate::tls::Tls;

/// What stands in for a site's addresses, files and certificates.
pub struct Props<'a> {
    /// The only address that is listened on, sent to or let in. It must be a loopback address.
    pub address: IpAddr,
    /// Gives another free port each time.
    pub port: &'a mut dyn FnMut() -> io::Result<u16>,
    /// The first of [`Props::MEDIA_PORTS`] ports for the relay.
    pub media_port: u16,
    /// For the state and the audit file.
    pub folder: &'a Path,
    /// Every side's certificate must come from it.
    pub authority: &'a Authority,
    pub credentials: Credentials,
    /// A partner's policy, read once more.
    pub policy: &'a dyn Fn(&PartnerName) -> io::Result<Policy>,
    /// Our users. Where the site has CSKs, they count as logged on.
    pub users: &'a [&'a str],
}

/// A busy machine is no fault of the files.
const PATIENCE: Duration = Duration::from_secs(30);

impl Config {
    /// The same names, rules, protection and limits, with other addresses, secrets and files.
    pub fn understudy(&self, mut props: Props<'_>) -> io::Result<Self> {
        if !props.address.is_loopback() {
            return Err(io::Error::other("a rehearsal runs on loopback only"));
        }
        let (inner, border) = (props.listeners(&self.local.listeners)?, props.listeners(&self.border)?);
        let mut local = props.side(&self.local, inner)?;
        if self.kms.is_some() || self.local.keys.csks_by_user().next().is_some() {
            for user in props.users {
                let recipe = Recipe::new(rand::random(), Some(user), Some(user), Some(rand::random()), None);
                local.keys.add(Key { user: Some(User::new(user)), ..recipe.key(FreshKey::new(KeyKind::Csk).id) });
            }
        }
        let secrets = TopologySecrets { current: rand::random::<[u8; 32]>().into(), previous: Vec::new() };
        Ok(Self {
            path: props.folder.join("gateway.toml"),
            texts: Default::default(),
            uri: self.uri.clone(),
            host: self.host.clone(),
            local,
            partners: self.partners.iter().map(|real| props.partner(real, &border)).collect::<io::Result<_>>()?,
            border,
            leaving: Vec::new(),
            psis: self.psis.clone(),
            names: self.names.clone(),
            http: self.http.as_deref().map(|real| props.http(real)).transpose()?.map(Arc::new),
            // No next hop has a name, so nothing is looked up. Were anything, it would stay on this machine.
            dns_servers: vec![props.socket()?],
            hidden: self.hidden.clone(),
            show_media_addresses: self.show_media_addresses,
            seals: Seals::new(secrets.current(), &[]).into(),
            media: self.media.as_ref().map(|real| props.media(real)),
            state: props.folder.join("state"),
            secrets: secrets.into(),
            cluster: None,
            audit: Some(props.folder.join("audit.jsonl")),
            admin: None,
            hep: None,
            kms: None,
            limits: self.limits,
            timeouts: Timeouts {
                sip: Default::default(),
                connect: PATIENCE,
                failover: PATIENCE,
                hop_probe: None,
                keep_alive: None,
                message: PATIENCE,
                call_probe: self.timeouts.call_probe,
                shed_after: PATIENCE,
            },
            workers: 1,
        })
    }
}

impl Props<'_> {
    pub const MEDIA_PORTS: u16 = 256;

    fn socket(&mut self) -> io::Result<SocketAddr> {
        Ok(SocketAddr::new(self.address, (self.port)()?))
    }

    /// One for each transport that the real ones have.
    fn listeners(&mut self, real: &Listeners) -> io::Result<Listeners> {
        let (plain, secure) = (self.socket()?, self.socket()?);
        let all = [(Transport::Udp, plain), (Transport::Tcp, plain), (Transport::Tls, secure)];
        let used = all.into_iter().filter(|(transport, _)| real.listen.iter().any(|own| own.transport == *transport));
        let listen = used.map(|(transport, address)| Endpoint { transport, address }).collect();
        Ok(Listeners::at(listen, self.credentials.clone()))
    }

    fn side(&mut self, real: &Side, listeners: Listeners) -> io::Result<Side> {
        let tls = real.tls.as_ref().map(|tls| self.authority.trust(tls.trust.name()));
        let tls = tls.transpose().map_err(io::Error::other)?;
        let usable = listeners.listen.iter().map(|own| own.transport).filter(|transport| real.may_use(*transport));
        let transport = real.next_hop.iter().filter_map(NextHop::transport).chain(usable).next();
        let hop = Endpoint { transport: transport.unwrap_or(Transport::Udp), address: self.socket()? };
        let mut keys = KeyRing::default();
        for key in real.keys.spks() {
            let Recipe { ours, theirs, floor, .. } = &key.recipe;
            let (rand, cs_id) = floor.map(|(_, cs_id)| (rand::random(), cs_id)).unzip();
            let recipe = Recipe::new(rand::random(), ours.as_deref(), theirs.as_deref(), rand, cs_id);
            keys.add(Key { from: key.from, until: key.until, ..recipe.key(key.id) });
        }
        Ok(Side {
            id: real.id.clone(),
            domains: real.domains.clone(),
            listeners,
            allow_from: vec![self.address.into()],
            media_from: vec![self.address.into()],
            next_hop: vec![NextHop::Address(hop)],
            tls: tls.map(|trust| Tls { side: real.id.clone(), trust, ours: self.credentials.clone() }),
            protection: real.protection,
            keys,
        })
    }

    fn partner(&mut self, real: &Partner, border: &Listeners) -> io::Result<Partner> {
        let next_hop = real.http.next_hop.map(|hop| self.hop(hop)).transpose()?;
        Ok(Partner {
            name: real.name.clone(),
            side: self.side(&real.side, border.clone())?,
            uri: real.uri.clone(),
            policy: (self.policy)(&real.name)?,
            load: Default::default(),
            tallies: Default::default(),
            psis: real.psis.clone(),
            stand_ins: Names::of(real.psis.iter().map(|(ours, _)| ours)),
            may_assert: real.may_assert.clone(),
            pass_headers: real.pass_headers.clone(),
            http: PartnerHttp { next_hop, policy_digest: real.http.policy_digest },
        })
    }

    fn hop(&mut self, real: HttpHop) -> io::Result<HttpHop> {
        Ok(HttpHop { address: self.socket()?, is_secure: real.is_secure })
    }

    fn http(&mut self, real: &Http) -> io::Result<Http> {
        let listen = HttpListen { local: self.socket()?, border: self.socket()? };
        let service = |real: &HttpService| {
            Ok(HttpService {
                public: real.public.clone(),
                inside: self.hop(real.inside)?,
                root: real.root.clone(),
                inside_names: real.inside_names.clone(),
            })
        };
        let services = real.services.iter().map(service).collect::<io::Result<_>>()?;
        Ok(Http { listen, services, limits: real.limits, view_digest: real.view_digest })
    }

    /// A range that is too small stays so.
    fn media(&self, real: &MediaSettings) -> MediaSettings {
        // Each address has the whole range, and here both faces share one.
        let pools = if real.address(Face::Local, None) == real.address(Face::Border, None) { 1 } else { 2 };
        let ports = u16::try_from(2 * pools * real.pairs().count()).unwrap_or(u16::MAX).min(Self::MEDIA_PORTS);
        MediaSettings {
            addresses: [vec![self.address], vec![self.address]],
            advertise: None,
            ports: self.media_port..=self.media_port.saturating_add(ports.saturating_sub(1)),
            emergency_reserve: real.emergency_reserve,
            pause: Duration::ZERO,
            threads: 1,
        }
    }
}
