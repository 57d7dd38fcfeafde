//! Finding the revoked certificates that calls may have run under. A call outlives its connections, so the
//! certificates of closed ones are remembered.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

use super::Net;
use super::pool::Connection;
use super::tls::Proof;
use crate::b2bua::{Breach, Now};
use crate::config::Config;
use crate::side::{Path, SideId};

/// When each certificate was last in use.
pub(super) struct Certificates {
    last_used: Mutex<HashMap<Presented, Timestamp>>,
    /// What was used before this, by the calls that have been restored, is not known.
    since: Timestamp,
}

type Presented = (SideId, IpAddr, Proof);

const MOST_PER_SIDE: usize = 256;

impl Certificates {
    pub(super) fn new() -> Self {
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

    fn take_revoked(&self, config: &Config) -> Vec<Breach> {
        let is_revoked = |(side, _, proof): &Presented, _: &mut _| {
            config.side(side).and_then(|side| side.tls.as_ref()).is_some_and(|tls| proof.is_revoked(&tls.trust))
        };
        self.last_used()
            .extract_if(is_revoked)
            .map(|((side, address, _), until)| Breach { side, address, until })
            .collect()
    }

    fn last_used(&self) -> MutexGuard<'_, HashMap<Presented, Timestamp>> {
        self.last_used.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Net {
    /// Closes the connections that this configuration does not trust, and tells the workers of revocations.
    pub(super) async fn withdraw_trust(&self, config: &Config) {
        self.pool.all().iter().for_each(|connection| self.certificates.note(connection));
        self.pool.close_unproven(config);
        for breach in self.certificates.take_revoked(config) {
            tracing::warn!(side = %breach.side, peer = %breach.address, "a certificate that has been in use is revoked");
            self.report_breach(breach).await;
        }
    }

    /// A peer that we have called presents a revoked certificate, as it will have done before the gateway started.
    pub(super) async fn doubt_restored_calls(&self, path: &Path) {
        let (side, address) = (path.side.clone(), path.remote.ip());
        self.report_breach(Breach { side, address, until: self.certificates.since }).await;
    }

    async fn report_breach(&self, breach: Breach) {
        self.ask_each(move |shard| shard.take_breach(Now::real(), &breach)).await;
    }
}
