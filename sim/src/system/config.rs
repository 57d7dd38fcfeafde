//! Who and what a system has.

use std::collections::BTreeMap;
use std::net::IpAddr;

use mcptt_crypto::SrtcpKey;
use mcptt_sip::Uri;

use crate::Protection;
use crate::body::Media;

/// The functions, users and groups of a [`System`](crate::System). Identities are compared as they are written.
#[derive(Clone, Debug)]
pub struct Config {
    /// The participating function's PSI. Its host is in that function's Contacts.
    pub participating: String,
    /// The controlling function's PSI. Its host is in the session identities.
    pub controlling: String,
    /// What its session descriptions say. A system that talks takes only `origin` and `floor_ssrc` from here.
    pub media: Media,
    /// With this, its calls have speech and floor control.
    pub talk: Option<Talk>,
    /// The `<mc-org>` of the alerts that it passes on.
    pub organisation: String,
    /// The users that it serves, each perhaps with a CSK.
    pub users: BTreeMap<String, Option<Protection>>,
    /// The groups that it controls, with their members, who are all affiliated at the start.
    pub groups: BTreeMap<String, Vec<String>>,
    /// The PSI of the participating function for the users of each other domain.
    pub peers: BTreeMap<String, String>,
}

/// How a system talks.
#[derive(Clone, Debug)]
pub struct Talk {
    /// Where each leg binds its ports.
    pub address: IpAddr,
    /// What protects floor control to and from other systems. Without it that is clear.
    pub key: Option<SrtcpKey>,
    /// Whether its users ask for the floor as they place or upgrade a call (6.4).
    pub implicit_request: bool,
}

impl Config {
    /// A system with its functions at `sip:pf@as2.core.DOMAIN` and `sip:cf@as1.core.DOMAIN`.
    pub fn new(domain: &str) -> Self {
        Self {
            participating: format!("sip:pf@as2.core.{domain}"),
            controlling: format!("sip:cf@as1.core.{domain}"),
            media: Media { origin: format!("mrf.core.{domain}"), ..Media::default() },
            talk: None,
            organisation: domain.into(),
            users: BTreeMap::new(),
            groups: BTreeMap::new(),
            peers: BTreeMap::new(),
        }
    }

    /// Adds a user whom the system's SPK protects.
    pub fn user(mut self, id: &str) -> Self {
        self.users.insert(id.into(), None);
        self
    }

    /// Adds a user whose own requests go under a CSK. So must those for the user, if the system has no SPK.
    pub fn user_with_csk(mut self, id: &str, csk: Protection) -> Self {
        self.users.insert(id.into(), Some(csk));
        self
    }

    /// Adds a group, whose members may be of any system.
    pub fn group(mut self, id: &str, members: &[&str]) -> Self {
        self.groups.insert(id.into(), members.iter().map(|&member| member.into()).collect());
        self
    }

    /// Says at which PSI the users of another domain are reached.
    pub fn peer(mut self, domain: &str, participating: &str) -> Self {
        self.peers.insert(domain.into(), participating.into());
        self
    }

    /// Gives its calls speech and floor control on this address, with implicit floor requests.
    pub fn talking(mut self, address: impl Into<IpAddr>, key: Option<SrtcpKey>) -> Self {
        self.talk = Some(Talk { address: address.into(), key, implicit_request: true });
        self
    }

    pub(super) fn psi_for(&self, user: &str) -> Option<&str> {
        self.peers.get(&host_of(user)).map(String::as_str)
    }
}

pub(crate) fn host_of(uri: &str) -> String {
    Uri::parse(uri).and_then(|uri| uri.host()).map(|host| host.to_string()).unwrap_or_default()
}
