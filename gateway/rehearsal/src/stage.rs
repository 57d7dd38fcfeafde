//! A real gateway on the understudy of the operator's configuration, with our servers and one partner around it.

use std::fs::File;
use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::path::Path;

use mcptt_certs::Authority;
use mcptt_config::{Config, HttpHop, NextHop, Props, Side};
use mcptt_node::Gateway;
use mcptt_sim::{Tls, xcap};
use serde::Deserialize;

use crate::actor::Actor;
use crate::marks::{ADDRESSES, Marks};
use crate::set_up::Pairing;

const GATEWAY: &str = "gateway.invalid";
/// Below the range from which the system gives ports to connections.
const PORTS: std::ops::Range<u16> = 10_000..20_000;
const MEDIA_PORTS: std::ops::Range<u16> = 20_000..29_000;

pub(crate) struct Stage<'a> {
    pub(crate) pairing: Pairing<'a>,
    pub(crate) marks: &'a Marks,
    /// The understudy.
    pub(crate) config: Config,
    pub(crate) address: IpAddr,
    pub(crate) ours: Actor,
    pub(crate) theirs: Actor,
    /// Our document servers and the partner's proxy.
    pub(crate) servers: Vec<(SocketAddr, xcap::Server)>,
    gateway: Gateway,
    audit: File,
}

/// A line of the audit file.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Decision {
    pub(crate) verdict: String,
    pub(crate) rule: String,
    pub(crate) reason: String,
    pub(crate) detail: String,
}

impl<'a> Stage<'a> {
    /// Its files go below `folder`.
    pub(crate) fn build(pairing: Pairing<'a>, marks: &'a Marks, users: &[&str], folder: &Path) -> io::Result<Self> {
        // Another program may take a port between our look at it and the bind.
        let mut attempts = std::iter::repeat_with(|| Self::try_build(pairing, marks, users, folder)).take(3);
        let is_race =
            |attempt: &io::Result<Self>| attempt.as_ref().is_err_and(|it| it.kind() == io::ErrorKind::AddrInUse);
        attempts.find(|attempt| !is_race(attempt)).unwrap_or_else(|| Err(io::ErrorKind::AddrInUse.into()))
    }

    fn try_build(pairing: Pairing<'a>, marks: &'a Marks, users: &[&str], folder: &Path) -> io::Result<Self> {
        let real = pairing.config;
        let address = ADDRESSES.into_iter().find(|address| !real.hidden.covers(*address));
        let address = address.ok_or_else(|| io::Error::other("`hide` leaves no loopback address to rehearse on"))?;
        let (folder, authority) =
            (tempfile::tempdir_in(folder)?.keep(), Authority::new("rehearsal").map_err(io::Error::other)?);
        let issue =
            |name: &str| authority.issue(name).and_then(|issued| issued.credentials()).map_err(io::Error::other);
        let mut taken = ports_of(real);
        let config = real.understudy(Props {
            address,
            port: &mut || free_port(real, address, &mut taken),
            media_port: media_port(real),
            folder: &folder,
            authority: &authority,
            credentials: issue(GATEWAY)?,
            policy: &|name| pairing.set_up.policy(name),
            users,
        })?;

        let trust = authority.trust(GATEWAY).map_err(io::Error::other)?;
        let actor = |side: &Side, host| {
            let tls =
                side.tls.as_ref().map(|tls| Tls::new(&issue(tls.trust.name())?, &trust).map_err(io::Error::other));
            Actor::bind(side, tls.transpose()?, host)
        };
        let partner = config.partner(&pairing.partner.name).ok_or(io::ErrorKind::NotFound)?;
        let ours = actor(&config.local, marks.hosts[0].as_str())?;
        let theirs = actor(&partner.side, partner.side.domains[0].as_str())?;
        let services = config.http.iter().flat_map(|http| &http.services).map(|service| (service.inside, &ours));
        let serve = |(hop, actor): (HttpHop, &Actor)| {
            Ok((hop.address, xcap::Server::bind(hop.address, actor.tls.clone().filter(|_| hop.is_secure))?))
        };
        let servers = services.chain(partner.http.next_hop.map(|hop| (hop, &theirs))).map(serve);
        let servers = servers.collect::<io::Result<_>>()?;
        let gateway = Gateway::start(config.clone(), None, None)?;
        let audit = File::open(config.audit.as_ref().ok_or(io::ErrorKind::NotFound)?)?;
        Ok(Self { pairing, marks, config, address, ours, theirs, servers, gateway, audit })
    }

    /// After this the gateway writes no more.
    pub(crate) async fn strike(self) {
        self.gateway.stop().await;
    }

    /// What the gateway has decided since the last call: its first refusal, or else its first permission.
    pub(crate) fn decision(&self) -> io::Result<Decision> {
        self.gateway.flush_audit();
        let mut text = String::new();
        (&self.audit).read_to_string(&mut text)?;
        let lines = text.lines().filter_map(|line| serde_json::from_str::<Decision>(line).ok());
        let (refused, allowed): (Vec<_>, Vec<_>) =
            lines.filter(|line| !line.verdict.is_empty()).partition(|line| line.verdict == "refused");
        Ok(refused.into_iter().chain(allowed).next().unwrap_or_default())
    }
}

/// A port that the live gateway or a neighbour has is left alone, even while it is stopped.
fn ports_of(real: &Config) -> Vec<u16> {
    let hops = real.sides().flat_map(|side| &side.next_hop).filter_map(NextHop::endpoint);
    let sip = real.local.listeners.listen.iter().chain(&real.border.listen).copied().chain(hops).map(|it| it.address);
    let http = real.http.iter().flat_map(|http| [http.listen.local, http.listen.border]);
    sip.chain(http).chain(real.admin.as_ref().map(|admin| admin.listen)).map(|address| address.port()).collect()
}

fn free_port(real: &Config, address: IpAddr, taken: &mut Vec<u16>) -> io::Result<u16> {
    let is_relays = |port: &u16| {
        real.media.as_ref().is_some_and(|it| it.ports.contains(port) && it.addresses.concat().contains(&address))
    };
    let is_free = |port: &u16| TcpListener::bind((address, *port)).is_ok() && UdpSocket::bind((address, *port)).is_ok();
    let mut ports =
        (0..200).map(|_| rand::random_range(PORTS)).filter(|port| !taken.contains(port) && !is_relays(port));
    let port =
        ports.find(is_free).ok_or_else(|| io::Error::other(format!("no port of {PORTS:?} is free at {address}")))?;
    taken.push(port);
    Ok(port)
}

/// Outside the live relay's range, if that leaves room.
fn media_port(real: &Config) -> u16 {
    let is_apart = |first: &u16| {
        real.media.as_ref().is_none_or(|it| first + Props::MEDIA_PORTS <= *it.ports.start() || first > it.ports.end())
    };
    let firsts = (0..100).map(|_| rand::random_range(MEDIA_PORTS) & !1);
    firsts.chain([64_000]).find(is_apart).unwrap_or(MEDIA_PORTS.start)
}
