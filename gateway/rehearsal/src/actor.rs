//! The simulated element that stands in for our servers, or for a partner.

use std::io;
use std::time::Duration;

use jiff::Timestamp;
use mcptt_config::{Holder, Key, NextHop, Side};
use mcptt_crypto::{SrtcpKey, XmlKey};
use mcptt_policy::Identity;
use mcptt_sim::{Endpoint, Protection, Settings, Tls};
use mcptt_sip::Transport;

/// Only a trial that fails waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Actor {
    endpoint: Endpoint,
    side: Side,
    /// For HTTP too.
    pub(crate) tls: Option<Tls>,
}

/// An actor under the key of one scene.
pub(crate) struct Role {
    pub(crate) endpoint: Endpoint,
    pub(crate) floor_key: Option<SrtcpKey>,
}

impl Actor {
    /// Listens where the gateway has this side's next hop. `host` is the name that it gives away.
    pub(crate) fn bind(side: &Side, tls: Option<Tls>, host: &str) -> io::Result<Self> {
        let unreachable = || io::Error::other(format!("`{}` has no way to the gateway", side.id));
        let hop = side.next_hop.iter().find_map(NextHop::endpoint).ok_or_else(unreachable)?;
        let is_secure = hop.transport == Transport::Tls;
        let alike = side.listeners.listen.iter().filter(|own| (own.transport == Transport::Tls) == is_secure);
        let gateway = alike.max_by_key(|own| own.transport == hop.transport).ok_or_else(unreachable)?;
        let settings = Settings {
            address: hop.address,
            tls: tls.clone().filter(|_| is_secure),
            host: host.into(),
            patience: PATIENCE,
            // All of it is searched.
            transcript: usize::MAX,
            ..Settings::default()
        };
        let endpoint = Endpoint::bind(settings, Protection::none()).map_err(|error| match error {
            mcptt_sim::Error::Socket(error) => error,
            other => io::Error::other(other),
        })?;
        endpoint.set_next_hop(gateway.transport, gateway.address);
        Ok(Self { endpoint, side: side.clone(), tls })
    }

    pub(crate) fn transcript(&self) -> mcptt_sim::Transcript {
        self.endpoint.transcript()
    }

    /// Under the side's SPK, or with none under the CSK of `user`. `is_own` knows the side's names from ours.
    pub(crate) fn role(&self, user: Option<&str>, is_own: impl Fn(&Key) -> bool) -> Role {
        let (keys, now, wishes) = (&self.side.keys, Timestamp::now(), self.side.protection);
        let user = user.map(Identity::new);
        let csk = || keys.current(Some(Holder::any_of(user.as_ref()?)), now);
        // Nobody has told the other end that its key is out of date.
        let Some(key) = keys.current(None, now).or_else(csk).or(keys.spks().last()) else {
            return Role { endpoint: self.endpoint.clone(), floor_key: None };
        };
        let recipe = &key.recipe;
        let derive = |identity: &Option<Box<str>>| XmlKey::new(key.id, &recipe.secret, identity.as_deref());
        let (sending, receiving) =
            if is_own(key) { (&recipe.ours, &recipe.theirs) } else { (&recipe.theirs, &recipe.ours) };
        let mut protection =
            Protection::new(derive(sending), derive(receiving)).with(wishes.confidentiality, wishes.integrity);
        protection.uri_base64 = wishes.uri_base64;
        let floor = recipe.floor.filter(|_| wishes.floor_control);
        let floor_key = floor.map(|(rand, cs_id)| SrtcpKey::new(key.id, &recipe.secret, &rand, cs_id));
        Role { endpoint: self.endpoint.under(&protection), floor_key }
    }
}
