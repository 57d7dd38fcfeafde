//! How the last TLS handshakes with each side's machines went, for `status` and the metrics.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::{SignedDuration, Timestamp};
use mcptt_config::{SideId, ending};
use mcptt_transport::{PeerChain, TlsFault};

use super::pool::Connection;

const MOST_PER_SIDE: usize = 16;
/// A failure that is not repeated is shown for this long.
const SHOWN_FOR: SignedDuration = SignedDuration::from_hours(1);
/// A machine that has made no handshake for this long, while another has, counts as retired.
const RETIRED_AFTER: SignedDuration = SignedDuration::from_hours(7 * 24);

#[derive(Default)]
pub(crate) struct Handshakes {
    failures: Latest<TlsFault>,
    expiries: Latest<Timestamp>,
}

/// An address, and whether it was that end which connected.
type Peer = (IpAddr, bool);
/// The oldest first.
type Entries<T> = Vec<(Peer, Timestamp, T)>;

struct Latest<T>(Mutex<HashMap<SideId, Entries<T>>>);

impl Handshakes {
    pub(super) fn failed(&self, address: IpAddr, error: &io::Error) {
        // A health check opens a connection and closes it.
        if let Some(fault) = TlsFault::within(error).filter(|fault| !(fault.is_silence && fault.is_incoming)) {
            self.failures.replace(&fault.side, (address, fault.is_incoming), Some(fault.clone()));
        }
    }

    pub(super) fn succeeded(&self, connection: &Connection, proof: &PeerChain) {
        let (peer, expires) = ((connection.path.remote.ip(), !proof.is_server), proof.expires());
        for side in connection.origin.sides() {
            self.failures.replace(side, peer, None);
            if self.expiries.replace(side, peer, expires) != expires
                && let Some(ending) = expires.and_then(|end| ending(end, Timestamp::now()))
            {
                tracing::warn!(%side, peer = %peer.0, "the peer's certificate {ending}");
            }
        }
    }

    /// Each failure that no success has followed.
    pub(crate) fn failures(&self) -> Vec<String> {
        let (sides, now) = (self.failures.lock(), Timestamp::now());
        let recent = sides.values().flatten().filter(|(_, time, _)| now.duration_since(*time) < SHOWN_FOR);
        let show = |((address, is_incoming), time, fault): &(Peer, Timestamp, TlsFault)| {
            format!("{}, {} {address}, at {time:.0}: {fault}", fault.side, if *is_incoming { "from" } else { "to" })
        };
        let mut failures: Vec<_> = recent.map(show).collect();
        failures.sort();
        failures
    }

    /// When the first of the certificates that a side presents expires.
    pub(crate) fn expiry(&self, side: &SideId) -> Option<Timestamp> {
        let sides = self.expiries.lock();
        let entries = sides.get(side)?;
        let (_, newest, _) = entries.last()?;
        entries.iter().filter(|(_, time, _)| newest.duration_since(*time) < RETIRED_AFTER).map(|(.., end)| *end).min()
    }
}

impl<T> Latest<T> {
    fn replace(&self, side: &SideId, peer: Peer, new: Option<T>) -> Option<T> {
        let mut sides = self.lock();
        let entries = sides.entry(side.clone()).or_default();
        let old = entries.iter().position(|(known, ..)| *known == peer).map(|at| entries.remove(at).2);
        entries.extend(new.map(|new| (peer, Timestamp::now(), new)));
        entries.drain(..entries.len().saturating_sub(MOST_PER_SIDE));
        old
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<SideId, Entries<T>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}
