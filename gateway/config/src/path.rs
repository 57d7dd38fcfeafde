//! The names of the gateway's sides, and the ways that lead to them.
//!
//! `mcptt-gateway` exports these types. What is `#[doc(hidden)]` is no part of its interface.

use std::collections::BTreeSet;
use std::fmt;
use std::net::SocketAddr;
use std::sync::{Mutex, PoisonError};

use mcptt_policy::Direction;
use mcptt_sip::Transport;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::address::Endpoint;

/// The name of a partner in the configuration.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct PartnerName(&'static str);

/// Our own system, or one partner.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum SideId {
    /// `[local]`
    Local,
    /// `[partner.NAME]`
    Partner(PartnerName),
}

/// The sides that a sender's address and certificate prove. There is at least one; there are more only where
/// partners share an address and no certificate tells them apart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Origin(SmallVec<[SideId; 1]>);

/// Names a TCP or TLS connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ConnectionId(pub u64);

/// A way to a side.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Path {
    /// Who is at the other end.
    pub side: SideId,
    /// The transport.
    pub transport: Transport,
    /// The listening address that the message leaves from.
    pub local: SocketAddr,
    /// Where it goes.
    pub remote: SocketAddr,
    /// A connection to use in place of one to `remote`, for as long as it is open.
    #[serde(skip)]
    pub connection: Option<ConnectionId>,
}

impl PartnerName {
    /// The name of `[partner.NAME]`. Each distinct one is kept for good, as a label of metrics.
    pub fn new(name: &str) -> Self {
        static KNOWN: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        let name = known.get(name).copied().unwrap_or_else(|| String::leak(name.to_owned()));
        known.insert(name);
        Self(name)
    }

    /// The name.
    pub fn as_str(&self) -> &'static str {
        self.0
    }
}

impl SideId {
    /// `local`, or the partner's name.
    pub fn as_str(&self) -> &'static str {
        match self {
            Self::Local => "local",
            Self::Partner(name) => name.as_str(),
        }
    }

    #[doc(hidden)]
    pub fn partner(&self) -> Option<&PartnerName> {
        match self {
            Self::Local => None,
            Self::Partner(name) => Some(name),
        }
    }

    /// The direction of what this side sends.
    #[doc(hidden)]
    pub fn sends(&self) -> Direction {
        if *self == Self::Local { Direction::Out } else { Direction::In }
    }
}

impl Origin {
    /// These sides, if there is any.
    pub fn of(sides: impl IntoIterator<Item = SideId>) -> Option<Self> {
        Some(Self(sides.into_iter().collect())).filter(|origin| !origin.0.is_empty())
    }

    #[doc(hidden)]
    pub fn first(&self) -> &SideId {
        &self.0[0]
    }

    #[doc(hidden)]
    pub fn sides(&self) -> impl Iterator<Item = &SideId> {
        self.0.iter()
    }

    #[doc(hidden)]
    pub fn proves(&self, side: &SideId) -> bool {
        self.0.contains(side)
    }
}

impl From<SideId> for Origin {
    fn from(side: SideId) -> Self {
        Self(SmallVec::from_buf([side]))
    }
}

impl Path {
    #[doc(hidden)]
    pub fn endpoint(&self) -> Endpoint {
        Endpoint { transport: self.transport, address: self.remote }
    }

    /// Whether what is sent along both may take one connection.
    #[doc(hidden)]
    pub fn shares_connection(&self, other: &Self) -> bool {
        self.leads_where(other) || self.connection.is_some() && self.connection == other.connection
    }

    /// Whether both reach the same socket of the same side.
    #[doc(hidden)]
    pub fn leads_where(&self, other: &Self) -> bool {
        self.remote == other.remote && self.transport == other.transport && self.side == other.side
    }
}

impl mcptt_sip::transaction::Path for Path {
    fn is_reliable(&self) -> bool {
        self.transport.is_reliable()
    }
}

/// Only seals and saved state are read, and both are authenticated first.
impl<'de> Deserialize<'de> for PartnerName {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        compact_str::CompactString::deserialize(input).map(|name| Self::new(&name))
    }
}

impl fmt::Display for PartnerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Display for SideId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

pub fn opposite(direction: Direction) -> Direction {
    match direction {
        Direction::In => Direction::Out,
        Direction::Out => Direction::In,
    }
}

/// Which way a listener faces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Face {
    Local,
    Border,
}

impl Face {
    pub const BOTH: [Self; 2] = [Self::Local, Self::Border];

    pub fn other(self) -> Self {
        if self == Self::Local { Self::Border } else { Self::Local }
    }

    /// The direction of what arrives at this face.
    pub fn sends(self) -> Direction {
        if self == Self::Local { Direction::Out } else { Direction::In }
    }
}
