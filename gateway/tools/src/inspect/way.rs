//! Whether the gateway sent a message or received it, and who was at the other end.

use std::fmt;
use std::net::SocketAddr;

use mcptt_config::{Config, Key, Side};
use mcptt_sip::header::{FROM, TO};
use mcptt_sip::{Message, Uri};

use super::records::Place;

/// As much as is known of a message's way.
#[derive(Clone, Default)]
pub struct Way {
    pub(super) is_sent: Option<bool>,
    /// The sides that the other end may be. With none, it may be any.
    pub(super) sides: Vec<String>,
}

impl Way {
    pub fn from_side(side: &str) -> Self {
        Self { is_sent: Some(false), sides: vec![side.to_owned()] }
    }

    pub fn sent() -> Self {
        Self { is_sent: Some(true), sides: Vec::new() }
    }

    /// By the topmost Via, which is the gateway's in the requests that it sends and in the responses to them.
    pub(super) fn of(message: &Message, place: Option<Place>, config: Option<&Config>) -> Self {
        let (Some(config), Some(via)) = (config, message.headers().via()) else { return Self::default() };
        let sent_by = format!("{}:{}", via.host, via.port.unwrap_or(5060));
        let is_ours = config.sides().any(|Side { listeners, .. }| {
            listeners.listen.iter().any(|own| listeners.name_of(own.address).eq_ignore_ascii_case(&sent_by))
        });
        let is_sent = is_ours == matches!(message, Message::Request(_));
        let Some(Place { flow, .. }) = place else { return Self { is_sent: Some(is_sent), sides: Vec::new() } };
        let (near, far) = if is_sent { (flow.from, flow.to) } else { (flow.to, flow.from) };
        let sides = config.sides().filter(|side| side.allows(far.ip()));
        let (met, others): (Vec<_>, Vec<_>) = sides.partition(|side| is_met_at(side, near));
        let sides = if met.is_empty() { others } else { met };
        Self { is_sent: Some(is_sent), sides: sides.iter().map(|side| side.id.to_string()).collect() }
    }

    pub(super) fn admits(&self, side: &str) -> bool {
        self.sides.is_empty() || self.sides.iter().any(|name| name == side)
    }

    /// Where nothing else tells, the gateway sent what comes from a host nearer to `ours` than to `theirs`.
    pub(super) fn is_sent_under(&self, key: &Key, message: &Message) -> bool {
        self.is_sent.unwrap_or_else(|| {
            let sender = sender_host(message).unwrap_or_default();
            let shared_labels = |identity: Option<&str>| {
                let identity = identity.unwrap_or_default();
                let host = Uri::parse(identity).and_then(|uri| uri.host()).map_or(identity.into(), |h| h.to_string());
                host.rsplit('.').zip(sender.rsplit('.')).take_while(|(a, b)| a.eq_ignore_ascii_case(b)).count()
            };
            shared_labels(key.recipe.ours.as_deref()) > shared_labels(key.recipe.theirs.as_deref())
        })
    }
}

/// The host in the sender's own address: From in a request, and To in a response.
pub(super) fn sender_host(message: &Message) -> Option<String> {
    let header = if matches!(message, Message::Request(_)) { FROM } else { TO };
    Some(message.headers().address(header)?.uri.host()?.to_string())
}

pub(super) fn is_met_at(side: &Side, address: SocketAddr) -> bool {
    side.listeners.listen.iter().any(|own| own.address == address)
}

impl fmt::Display for Way {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.is_sent, &self.sides[..]) {
            (None, _) => Ok(()),
            (Some(true), [side]) => write!(f, " (sent to {side})"),
            (Some(false), [side]) => write!(f, " (received from {side})"),
            (Some(true), _) => f.write_str(" (sent)"),
            (Some(false), _) => f.write_str(" (received)"),
        }
    }
}
