//! The table of TCP and TLS connections.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use mcptt_config::{Config, ConnectionId, Origin, Path, SideId, Tally};
use mcptt_transport::PeerChain;
use tokio::sync::{Notify, mpsc};

use super::liveness::Liveness;

/// The open connections. Senders read a snapshot and take no lock.
#[derive(Default)]
pub(crate) struct Pool {
    open: ArcSwap<HashMap<ConnectionId, Arc<Connection>>>,
    /// Held while the snapshot is replaced. It counts each side's unfinished handshakes.
    handshakes: Mutex<HashMap<SideId, usize>>,
    serial: AtomicU64,
    arriving: Mutex<HashMap<SideId, Tally>>,
}

pub(super) struct Connection {
    pub(super) path: Path,
    pub(super) origin: Origin,
    role: Role,
    /// Where a peer that has connected says that it listens (RFC 5923).
    pub(super) alias: OnceLock<SocketAddr>,
    pub(super) is_established: AtomicBool,
    pub(super) liveness: Liveness,
    /// Bounded by `queued`, since a count of messages says little about memory.
    outbox: mpsc::UnboundedSender<Bytes>,
    pub(super) queued: AtomicUsize,
    /// Whether transactions may be waiting for an answer on it.
    pub(super) has_sent: AtomicBool,
    pub(super) close: Notify,
    /// What the peer presented, once a TLS handshake is done.
    pub(super) proof: OnceLock<PeerChain>,
    /// A reload has taken its side's trust away. Nothing more is read from it.
    pub(super) is_unproven: AtomicBool,
}

/// Our part in making a connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Client,
    Server,
}

pub(super) type Outbox = mpsc::UnboundedReceiver<Bytes>;

/// How long a connection that is being closed may take to deliver its last messages.
pub(super) const FAREWELL: Duration = Duration::from_millis(500);

impl Pool {
    pub(super) fn len(&self) -> usize {
        self.open.load().len()
    }

    /// The octets of the side's large bodies that are on their way in.
    pub(super) fn arriving(&self, side: &SideId) -> Tally {
        self.arriving.lock().unwrap_or_else(PoisonError::into_inner).entry(side.clone()).or_default().clone()
    }

    pub(crate) fn close_all(&self) {
        self.open.load().values().for_each(|connection| connection.close.notify_one());
    }

    /// Closes each connection that this configuration would not have accepted, as for a revoked certificate.
    pub(super) fn close_unproven(&self, config: &Config) {
        let is_unproven =
            |connection: &Arc<Connection>| !connection.is_proven(config) || connection.is_outdated(config);
        for connection in self.all().into_iter().filter(is_unproven) {
            tracing::warn!(side = %connection.path.side, peer = %connection.path.remote, "closing a connection that has lost its trust");
            connection.is_unproven.store(true, Relaxed);
            if config.side(&connection.path.side).is_some() {
                connection.close.notify_one();
                continue;
            }
            // The BYEs for a removed partner's calls are on their way.
            tokio::spawn(async move {
                tokio::time::sleep(FAREWELL).await;
                // Their answers were not read, which is no reason to repeat them if the partner is back by now.
                connection.forget_requests();
                connection.close.notify_one();
            });
        }
    }

    pub(super) fn all(&self) -> Vec<Arc<Connection>> {
        self.open.load().values().cloned().collect()
    }

    /// The path's own connection, or else the best other that has not shared the fate of a stalled one.
    pub(super) fn find(&self, path: &Path) -> Option<Arc<Connection>> {
        let open = self.open.load();
        let own = path.connection.and_then(|id| open.get(&id));
        let other = || {
            let serving = || open.values().filter(|one| one.is_trusted() && one.serves(path));
            let silence = serving().filter_map(|one| one.liveness.stalled_since()).max();
            serving().filter(|one| one.liveness.is_sound(silence)).min_by_key(|one| one.rank())
        };
        own.filter(|own| own.is_trusted() && own.liveness.is_sound(None)).or_else(other).cloned()
    }

    /// The best of the stalled connections that serve a path.
    pub(super) fn stalled(&self, path: &Path) -> Option<Arc<Connection>> {
        let open = self.open.load();
        let stalled = open.values().filter(|one| one.serves(path) && one.liveness.stalled_since().is_some());
        stalled.filter(|one| one.is_trusted()).min_by_key(|one| one.rank()).cloned()
    }

    /// How many connections along a path have stalled without ever answering.
    pub(super) fn stillborn(&self, path: &Path) -> usize {
        self.open.load().values().filter(|one| one.serves(path) && one.liveness.is_stillborn()).count()
    }

    /// Whether we made it in place of one that has since recovered.
    pub(super) fn is_surplus(&self, connection: &Arc<Connection>) -> bool {
        let chosen = || self.find(&Path { connection: None, ..connection.path.clone() });
        connection.role == Role::Client && chosen().is_some_and(|chosen| !Arc::ptr_eq(&chosen, connection))
    }

    /// The connections that carry their own paths' messages.
    pub(super) fn sound(&self) -> HashSet<ConnectionId> {
        let open = self.open.load();
        open.iter().filter(|(_, one)| one.is_trusted() && one.liveness.is_sound(None)).map(|(id, _)| *id).collect()
    }

    pub(super) fn count(&self, side: &SideId) -> usize {
        self.open.load().values().filter(|connection| connection.path.side == *side).count()
    }

    /// The side's connection with most waiting to be sent, if they have more than `limit` between them.
    pub(super) fn fullest_over(&self, side: &SideId, limit: usize) -> Option<Arc<Connection>> {
        let open = self.open.load();
        let queues = open.values().filter(|one| one.path.side == *side).map(|one| (one, one.queued.load(Relaxed)));
        let is_over = queues.clone().map(|(_, queued)| queued).sum::<usize>() > limit;
        is_over.then(|| queues.max_by_key(|(_, queued)| *queued))?.map(|(fullest, _)| fullest.clone())
    }

    pub(super) fn begin_handshake(&self, side: &SideId, config: &Config) -> bool {
        let mut handshakes = self.handshakes.lock().unwrap_or_else(PoisonError::into_inner);
        let unfinished = handshakes.entry(side.clone()).or_default();
        let has_room =
            *unfinished < config.limits.handshakes && self.count(side) + *unfinished < config.limits.connections;
        *unfinished += usize::from(has_room);
        has_room
    }

    pub(super) fn end_handshake(&self, side: &SideId) {
        let mut handshakes = self.handshakes.lock().unwrap_or_else(PoisonError::into_inner);
        handshakes.entry(side.clone()).and_modify(|unfinished| *unfinished -= 1);
    }

    pub(super) fn add(&self, path: Path, origin: Origin, role: Role) -> (Arc<Connection>, Outbox) {
        let id = ConnectionId(self.serial.fetch_add(1, Relaxed));
        let (sender, outbox) = mpsc::unbounded_channel();
        let (alias, is_established, queued, has_sent, close, proof, is_unproven) = Default::default();
        let connection = Arc::new(Connection {
            path: Path { connection: Some(id), ..path },
            origin,
            role,
            alias,
            is_established,
            liveness: Liveness::new(),
            outbox: sender,
            queued,
            has_sent,
            close,
            proof,
            is_unproven,
        });
        self.change(|open| drop(open.insert(id, connection.clone())));
        (connection, outbox)
    }

    pub(super) fn remove(&self, connection: &Connection) {
        self.change(|open| drop(connection.path.connection.and_then(|id| open.remove(&id))));
    }

    fn change(&self, change: impl FnOnce(&mut HashMap<ConnectionId, Arc<Connection>>)) {
        let _only_writer = self.handshakes.lock().unwrap_or_else(PoisonError::into_inner);
        let mut open = HashMap::clone(&self.open.load());
        change(&mut open);
        self.open.store(Arc::new(open));
    }
}

impl Connection {
    /// Queues a message, and has the connection watched for the answer.
    pub(super) fn send(&self, octets: Bytes, may_go_unanswered: bool) {
        self.has_sent.store(true, Relaxed);
        if self.liveness.admits(&octets, may_go_unanswered) {
            self.queue(octets);
        }
    }

    pub(super) fn queue(&self, octets: Bytes) {
        self.queued.fetch_add(octets.len(), Relaxed);
        if self.outbox.send(octets).is_err() {
            tracing::debug!(side = %self.path.side, peer = %self.path.remote, "a message met a closing connection");
        }
    }

    /// Its end will have no request sent again.
    pub(super) fn forget_requests(&self) {
        self.has_sent.store(false, Relaxed);
    }

    /// Whether it can carry what is sent along `path`. A peer's new connection stands in for its earlier ones only.
    pub(super) fn serves(&self, path: &Path) -> bool {
        let is_alias = path.connection.is_some() && self.alias.get() == Some(&path.remote);
        self.path.connection == path.connection
            || (self.path.remote == path.remote || is_alias)
                && (self.path.transport, self.path.local.ip()) == (path.transport, path.local.ip())
                && self.origin.proves(&path.side)
    }

    fn is_trusted(&self) -> bool {
        !self.is_unproven.load(Relaxed)
    }

    /// Lower is better: one that is open, then the oldest of ours, then the peer's newest.
    fn rank(&self) -> impl Ord + use<> {
        let serial = self.path.connection.map_or(0, |id| id.0);
        let is_ours = self.role == Role::Client;
        (!self.is_established.load(Relaxed), !is_ours, if is_ours { serial } else { !serial })
    }

    /// Whether its partner is leaving, and another now has the address, as after a change of name.
    fn is_outdated(&self, config: &Config) -> bool {
        let is_leaving = |id: &SideId| config.leaving().any(|partner| partner.side.id == *id);
        self.origin.sides().all(is_leaving)
            && config.partners.iter().any(|partner| partner.side.allows(self.path.remote.ip()))
    }

    pub(super) fn is_proven(&self, config: &Config) -> bool {
        self.origin.sides().all(|id| {
            config.side(id).is_some_and(|side| {
                let is_trusted = |proof: &PeerChain| side.tls.as_ref().is_some_and(|tls| proof.satisfies(&tls.trust));
                side.allows(self.path.remote.ip())
                    && side.may_use(self.path.transport)
                    && self.proof.get().is_none_or(is_trusted)
            })
        })
    }
}
