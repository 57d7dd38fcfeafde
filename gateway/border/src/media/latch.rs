//! Who is heard on one port, and where its packets go (RFC 7362).

use std::net::SocketAddr;

use mcptt_config::Side;
use serde::{Deserialize, Serialize};

/// Where an SDP says that its sender receives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Declared {
    /// There is no SDP yet, or it gives a host name.
    #[default]
    Unknown,
    /// The address is all zeros, as RFC 2543 puts a call on hold.
    Nowhere,
    At(SocketAddr),
}

/// The far end of one port.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Latch {
    declared: Declared,
    /// The source of the first packet that was accepted.
    learnt: Option<SocketAddr>,
    /// The last address that was declared. It outlasts a hold.
    named: Option<SocketAddr>,
    /// The address that the end has moved from, or that of the fork that lost.
    left: Option<SocketAddr>,
    /// The source before that move. A NAT may go on using it, or it may send only a late packet.
    former: Option<SocketAddr>,
}

impl Latch {
    /// Takes a new SDP. A changed address opens the latch again.
    pub(super) fn declare(&mut self, declared: Declared, side: &Side) {
        let before = std::mem::replace(&mut self.declared, declared);
        let named = match declared {
            _ if before == declared => return,
            Declared::Nowhere => return,
            Declared::Unknown => None,
            Declared::At(address) => Some(address),
        };
        match std::mem::replace(&mut self.named, named) {
            Some(old) if Some(old) != named => (self.left, self.former) = (named.and(Some(old)), self.learnt.take()),
            // Packets may overtake the answer. They count if the answer bears them out.
            _ => self.learnt = self.learnt.filter(|learnt| could_be(declared, *learnt, side)),
        }
    }

    /// Whether a packet from `source` is the end's. The declared address always is, so nobody can get in before it.
    pub(super) fn hears(&self, source: SocketAddr, side: &Side) -> bool {
        let is_open = self.learnt.is_none_or(|learnt| Some(learnt) == self.former && Some(learnt) != self.named);
        side.allows_media(source.ip())
            && (self.declared == Declared::At(source)
                || self.learnt == Some(source)
                || is_open && self.left != Some(source) && could_be(self.declared, source, side))
    }

    /// Notes the source of a packet that has passed every check, and says whether that changes where packets go.
    pub(super) fn close_on(&mut self, source: SocketAddr) -> bool {
        self.learnt.replace(source).map_or(self.declared != Declared::At(source), |before| before != source)
    }

    pub(super) fn destination(&self, side: &Side) -> Option<SocketAddr> {
        let destination = match self.declared {
            Declared::Nowhere => None,
            Declared::Unknown => self.learnt,
            Declared::At(address) => self.learnt.or(Some(address)),
        };
        destination.filter(|address| side.allows_media(address.ip()))
    }
}

/// A NAT changes the port. It changes the address too if that lies outside `media_from`, as a private one does.
fn could_be(declared: Declared, source: SocketAddr, side: &Side) -> bool {
    match declared {
        Declared::At(address) => address.ip() == source.ip() || !side.allows_media(address.ip()),
        Declared::Unknown | Declared::Nowhere => true,
    }
}
