//! Finding the revoked certificates that calls may have run under. A call outlives its connections, so the
//! certificates of closed ones are remembered.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use mcptt_b2bua::Revocation;
use mcptt_config::{Config, SideId};
use mcptt_transport::PeerChain;

use super::pool::Connection;

/// When each certificate was last in use.
pub(crate) struct Certificates {
    last_used: Mutex<HashMap<Presented, Timestamp>>,
    /// What was used before this, by the calls that have been restored, is not known.
    pub(super) since: Timestamp,
}

type Presented = (SideId, IpAddr, PeerChain);

const MOST_PER_SIDE: usize = 256;

impl Certificates {
    pub(crate) fn new() -> Self {
        Self { last_used: Mutex::default(), since: Timestamp::now() }
    }

    /// Notes that a connection's certificate has been in use up to now.
    pub(super) fn note(&self, connection: &Connection) {
        let (Some(proof), mut last_used) = (connection.proof.get(), self.last_used()) else { return };
        for side in connection.origin.sides() {
            last_used.insert((side.clone(), connection.path.remote.ip(), proof.clone()), Timestamp::now());
            let of_side = last_used.iter().filter(|((of, ..), _)| of == side);
            if of_side.clone().count() > MOST_PER_SIDE
                && let Some(oldest) = of_side.min_by_key(|(_, time)| **time).map(|(oldest, _)| oldest.clone())
            {
                last_used.remove(&oldest);
            }
        }
    }

    pub(super) fn take_revoked(&self, config: &Config) -> Vec<Revocation> {
        let is_revoked = |(side, _, proof): &Presented, _: &mut _| {
            config.side(side).and_then(|side| side.tls.as_ref()).is_some_and(|tls| proof.is_revoked(&tls.trust))
        };
        self.last_used()
            .extract_if(is_revoked)
            .map(|((side, address, _), until)| Revocation { side, address, until })
            .collect()
    }

    fn last_used(&self) -> MutexGuard<'_, HashMap<Presented, Timestamp>> {
        self.last_used.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
