//! The demo's two domains, and the record of what passed between their four elements.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use bytes::Bytes;
use mcptt_config::{Config, FLOOR_CS_ID, FreshKey, SideId};
use mcptt_crypto::{SrtcpKey, XmlKey};
use mcptt_node::{Gateway, LIBRARIES, Tap};
use mcptt_sim::logon::{Client, Logon};
use mcptt_sim::{Endpoint, Opened, Protection, Settings, System, xcap};
use mcptt_sip::{Limits, Message, Transport};
use mcptt_xml::BodyKind;

use super::cast::{ALICE, BOB, COVERT, POLICE_GATEWAY, STORM, enrol};
use crate::lab::{Lab, PARTNER_FOLDER, Ports, Site};
use crate::words::Failure;

pub(super) struct Stage {
    pub(super) police: System,
    pub(super) fire: System,
    /// The fire service's.
    pub(super) documents: xcap::Server,
    pub(super) lab: Lab,
    narrator: Narrator,
    wire: Arc<Mutex<Vec<Hop>>>,
    _gateways: [Gateway; 2],
    pub(super) folder: PathBuf,
}

/// Takes the demo's story, a line at a time.
pub(super) type Narrator = fn(std::fmt::Arguments<'_>);

/// Whether every message is kept, which a demo without an end cannot afford.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Recording {
    On,
    Off,
}

/// One message between neighbours. The columns are police server, its gateway, fire's gateway, fire server.
#[derive(Clone)]
pub(super) struct Hop {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) octets: Bytes,
    pub(super) message: Message,
}

impl Stage {
    pub(super) fn say(&self, line: std::fmt::Arguments<'_>) {
        (self.narrator)(line);
    }

    pub(super) fn build(recording: Recording, narrator: Narrator, parent: &Path) -> Result<Self, Failure> {
        // Another program may take a port between our look at it and the gateway's bind.
        let is_race = |failure: &Failure| {
            failure.downcast_ref().is_some_and(|e: &io::Error| e.kind() == io::ErrorKind::AddrInUse)
        };
        Self::try_build(recording, narrator, parent).or_else(|failure| {
            if is_race(&failure) { Self::try_build(recording, narrator, parent) } else { Err(failure) }
        })
    }

    fn try_build(recording: Recording, narrator: Narrator, parent: &Path) -> Result<Self, Failure> {
        let ports = || {
            io::Result::Ok(Ports {
                server: free_port()?,
                local: free_port()?,
                border: free_port()?,
                xcap_server: free_port()?,
                http_local: free_port()?,
                http_border: free_port()?,
                admin: free_port()?,
            })
        };
        let lab = Lab::new(ports()?, ports()?)?.with_kms();
        let folder = tempfile::tempdir_in(parent)?.keep();
        lab.write(&folder)?;

        let wire = Arc::default();
        let start = |place: &str, columns| -> Result<Gateway, Failure> {
            let (mut config, _) = Config::load(&folder.join(place).join("gateway.toml"), LIBRARIES)?;
            // All four elements share a thread, so on a busy machine a wait is no overload.
            config.timeouts.shed_after = std::time::Duration::from_secs(30);
            if recording == Recording::Off {
                return Ok(Gateway::start(config, None, None)?);
            }
            // The ladders show calls alone.
            config.timeouts.hop_probe = None;
            Ok(Gateway::start(config, Some(tap(&wire, columns)), None)?)
        };
        let gateways = [start("", [0, 1, 2])?, start(PARTNER_FOLDER, [3, 2, 1])?];
        let police = mcptt_sim::Config::new(&lab.police.domain).user(ALICE).user(COVERT);
        let fire = mcptt_sim::Config::new(&lab.fire.domain).user(BOB).group(STORM, &[ALICE, BOB]);
        let fire = fire.peer(&lab.police.domain, "sip:users@gw.police.example");
        let police = police.peer(&lab.fire.domain, "sip:users@gw.fire.example");
        let (police, fire) = enrol(police, fire);
        let (police, fire) = (system(&lab.police, police)?, system(&lab.fire, fire)?);
        let documents = xcap::Server::bind((Ipv4Addr::LOCALHOST, lab.fire.ports.xcap_server).into(), None)?;
        Ok(Self { police, fire, documents, lab, wire, narrator, _gateways: gateways, folder })
    }

    /// Alice's client gets its keys from the KMS, makes up a CSK and registers.
    pub(super) async fn log_on(&self) -> Result<Logon, Failure> {
        let kms = self.lab.police.kms.as_ref().ok_or("the police have no KMS")?;
        let logon = Client::of(kms, ALICE, &self.lab.police.identity())?.log_on()?;
        self.police.log_on(logon.clone(), POLICE_GATEWAY).await?;
        Ok(logon)
    }

    /// Every message so far, in order.
    pub(super) fn hops(&self) -> Vec<Hop> {
        self.wire.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// The body of a message, opened with the key of its link.
    pub(super) fn open(&self, hop: &Hop) -> Result<Opened, Failure> {
        let Lab { police, fire, shared } = &self.lab;
        let spk = |key, identity| Protection::symmetric(xml_key(key, identity));
        let alice = self.police.logon_of(ALICE).map(|logon| logon.protection().clone());
        let keys = match (hop.from, hop.to) {
            (1, 2) => vec![spk(shared, Some(POLICE_GATEWAY))],
            (2, 1) => vec![spk(shared, Some("sip:gw.fire.example"))],
            (0, _) | (_, 0) => alice.into_iter().chain([spk(&police.local, None)]).collect(),
            _ => vec![spk(&fire.local, None)],
        };
        let opened = keys.into_iter().find_map(|key| key.open(&hop.message).ok());
        Ok(opened.ok_or("a message does not open under the key of its link")?)
    }

    /// Searches all that crossed the border, and returns how many messages that were.
    pub(super) fn check_border(&self) -> Result<usize, Failure> {
        let crossed: Vec<_> = self.hops().into_iter().filter(Hop::is_on_border).collect();
        for hop in &crossed {
            let wire = String::from_utf8_lossy(&hop.octets).to_lowercase();
            let opened = self.open(hop)?;
            let clear: String = opened.parts.iter().map(|part| part.text().to_lowercase()).collect();
            if let Some(name) =
                ["core.police", "core.fire", "covert"].iter().find(|n| wire.contains(*n) || clear.contains(*n))
            {
                return Err(format!("`{name}` crossed the border").into());
            }
            // A subscription's filter has no encrypted form (docs/protection.md).
            let filters = opened.parts.iter().filter(|part| part.kind() == Some(BodyKind::SimpleFilter));
            let wire = filters.fold(wire, |wire, filter| wire.replace(&filter.text().to_lowercase(), ""));
            if let Some(identity) = [ALICE, BOB, STORM].iter().find(|identity| wire.contains(*identity)) {
                return Err(format!("{identity} crossed the border in clear").into());
            }
        }
        Ok(crossed.len())
    }
}

impl Hop {
    pub(super) fn is_on_border(&self) -> bool {
        matches!((self.from, self.to), (1, 2) | (2, 1))
    }
}

/// Records what a gateway sends, and what its own server sends to it. The other gateway records the rest.
fn tap(wire: &Arc<Mutex<Vec<Hop>>>, [server, gateway, partner]: [usize; 3]) -> Tap {
    let wire = wire.clone();
    Box::new(move |path, is_leaving, octets| {
        let (from, to) = match (is_leaving, &path.side) {
            (true, SideId::Local) => (gateway, server),
            (true, SideId::Partner(_)) => (gateway, partner),
            (false, SideId::Local) => (server, gateway),
            (false, SideId::Partner(_)) => return,
        };
        let octets = Bytes::copy_from_slice(octets);
        if let Ok(message) = Message::parse(octets.clone(), &Limits::default()) {
            wire.lock().unwrap_or_else(PoisonError::into_inner).push(Hop { from, to, octets: octets.clone(), message });
        }
    })
}

pub(super) fn system(site: &Site, config: mcptt_sim::Config) -> Result<System, Failure> {
    let address = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    let host = format!("as1.core.{}", site.domain);
    let settings = Settings { address: address(site.ports.server), host, ..Settings::default() };
    let endpoint = Endpoint::bind(settings, Protection::symmetric(xml_key(&site.local, None)))?;
    endpoint.set_next_hop(Transport::Udp, address(site.ports.local));
    let floor_key = SrtcpKey::new(site.local.id, &site.local.secret, &site.local.rand, FLOOR_CS_ID);
    Ok(System::start(endpoint, config.talking(Ipv4Addr::LOCALHOST, Some(floor_key))))
}

fn xml_key(key: &FreshKey, identity: Option<&str>) -> XmlKey {
    XmlKey::new(key.id, &key.secret, identity)
}

/// A port that is free for both UDP and TCP, below the range from which the system gives ports to connections.
fn free_port() -> io::Result<u16> {
    let is_free = |port: &u16| {
        let address = (Ipv4Addr::LOCALHOST, *port);
        TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok()
    };
    (0..100)
        .map(|_| rand::random_range(10_000..20_000))
        .find(is_free)
        .ok_or_else(|| io::Error::other("no port is free"))
}
