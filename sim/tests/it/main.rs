//! Endpoints and systems that talk directly to each other.
#![allow(clippy::unwrap_used)]

mod endpoint;
mod floor;
mod logon;
mod media;
mod protection;
mod refusals;
mod system;
mod talk;
mod tshark;

use std::net::{IpAddr, Ipv4Addr};

use mcptt_certs::Authority;
use mcptt_crypto::{KeyId, SrtcpKey, XmlKey, Xpk};
use mcptt_sim::body::{Info, Media};
use mcptt_sim::{Config, Draft, Endpoint, Protection, Settings, Tls};
use mcptt_sip::{Method, Request, Transport};

const ALICE: &str = "sip:alice@police.example";
const CAROL: &str = "sip:carol@police.example";
const BOB: &str = "sip:bob@fire.example";
const OPS: &str = "sip:ops@fire.example";
const POLICE_PF: &str = "sip:pf@as2.core.police.example";
const FIRE_PF: &str = "sip:pf@as2.core.fire.example";
const FIRE_CF: &str = "sip:cf@as1.core.fire.example";
const LOCALHOST: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

fn key(id: u32, secret: u8, identity: &str) -> XmlKey {
    XmlKey::new(KeyId::new(id), &Xpk::new([secret; 16]), Some(identity))
}

fn floor_key(secret: u8) -> Option<SrtcpKey> {
    Some(SrtcpKey::new(KeyId::new(0x3000_0001), &Xpk::new([secret; 16]), &[5; 16], 6))
}

/// One end's view of an SPK that is derived anew for each direction.
fn spk(ours: &str, theirs: &str) -> Protection {
    Protection::new(key(0x3000_0001, 1, ours), key(0x3000_0001, 1, theirs))
}

/// The police's and the fire service's endpoints, each the other's next hop.
fn pair(transport: Transport, settings: Settings) -> (Endpoint, Endpoint) {
    let authority = Authority::new("lab").unwrap();
    let bind = |ours: &str, theirs: &str| {
        let credentials = authority.issue(ours).unwrap().credentials().unwrap();
        let tls = Tls::new(&credentials, &authority.trust(theirs).unwrap()).unwrap();
        let tls = (transport == Transport::Tls).then_some(tls);
        Endpoint::bind(Settings { tls, host: format!("core.{ours}"), ..settings.clone() }, spk(ours, theirs)).unwrap()
    };
    let (police, fire) = (bind("police.example", "fire.example"), bind("fire.example", "police.example"));
    police.set_next_hop(transport, fire.address());
    fire.set_next_hop(transport, police.address());
    (police, fire)
}

fn police_config() -> Config {
    Config::new("police.example").user(ALICE).user(CAROL)
}

fn fire_config() -> Config {
    Config::new("fire.example").user(BOB).group(OPS, &[ALICE, CAROL, BOB]).peer("police.example", POLICE_PF)
}

fn invite(from: &Endpoint, psi: &str, info: Info) -> Draft<Request> {
    from.mcptt_request(Method::INVITE, POLICE_PF, psi).part(Media::default().offer()).part(info)
}
