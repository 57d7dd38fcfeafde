//! The thin shell around the core: sockets, connections and the workers that drive the shards.

mod connection;
mod csks;
mod dial;
mod handshakes;
mod inbox;
mod listen;
mod liveness;
mod pool;
mod read;
mod reload;
mod revocation;
mod send;
mod start;
mod state;
pub(crate) mod tls;
mod triage;
mod worker;

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use arc_swap::{ArcSwap, ArcSwapOption};
use mcptt_admin::Part;
use mcptt_store::KeyChanges;
use tokio::net::UdpSocket;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

pub(crate) use self::dial::{connect_from, tune};
use self::handshakes::Handshakes;
use self::listen::Listener;
use self::pool::Pool;
use self::revocation::Certificates;
use self::triage::Lane;
use self::worker::{Desk, Worker};
use crate::added_keys::AddedKeys;
use crate::admin::Admin;
use crate::b2bua::{Incoming, Now, Shard, Tables, shard_of};
use crate::config::Config;
use crate::http::Proxy;
use crate::monitor::Tap;
use crate::node::{Fallback, Node};
use crate::side::Path;
use crate::tally::Tally;

/// A running gateway. Dropping it stops it as a crash would; see [`Gateway::stop`].
pub struct Gateway {
    net: Arc<Net>,
    tasks: JoinSet<()>,
    _admin: Option<Admin>,
    _proxy: Option<Proxy>,
}

/// What the sockets' tasks and the workers share.
pub(crate) struct Net {
    pub(crate) config: Arc<ArcSwap<Config>>,
    pub(crate) node: Arc<Node>,
    datagram_sockets: Vec<(SocketAddr, Arc<UdpSocket>)>,
    desks: Vec<Arc<Desk>>,
    pool: Pool,
    certificates: Certificates,
    fetcher: crate::http::Fetcher,
    pub(crate) handshakes: Handshakes,
    /// The octets of the messages that wait for the store to say whose their dialog is.
    claiming: Tally,
    /// Held while the configuration is being replaced.
    pub(crate) changing: Arc<tokio::sync::Mutex<AddedKeys>>,
    key_news: Mutex<VecDeque<KeyChanges>>,
    /// Why the last reload was refused.
    pub(crate) reload_error: ArcSwapOption<String>,
}

impl Gateway {
    /// Opens every socket, takes up the saved calls, and starts serving on the current tokio runtime.
    pub fn start(config: Config) -> io::Result<Self> {
        Self::start_tapped(config, None)
    }

    pub(crate) fn start_tapped(config: Config, tap: Option<Tap>) -> io::Result<Self> {
        Self::start_with(config, tap, None)
    }

    pub(crate) fn start_with(mut config: Config, tap: Option<Tap>, fallback: Option<Fallback>) -> io::Result<Self> {
        let (listeners, unopened) = start::bind_all(&config)?;
        let shared = Arc::new(ArcSwap::from_pointee(config.clone()));
        let node = Arc::new(Node::start(&shared, tap, fallback)?);
        let mut added = AddedKeys::default();
        match node.store.as_ref().map(mcptt_store::Store::keys).transpose() {
            Ok(stored) => added.replace_all(&mut config.local.keys, stored.unwrap_or_default()),
            Err(error) => tracing::error!(%error, "starting without the CSKs that were added in service"),
        }
        let config = Arc::new(config);
        shared.store(config.clone());
        let net = Arc::new(Net {
            config: shared,
            node: node.clone(),
            datagram_sockets: listeners.iter().filter_map(Listener::datagram_socket).collect(),
            desks: (0..config.workers).map(|_| Arc::default()).collect(),
            pool: Pool::default(),
            certificates: Certificates::new(),
            fetcher: Default::default(),
            handshakes: Handshakes::default(),
            claiming: Tally::default(),
            changing: Arc::new(added.into()),
            key_news: Mutex::default(),
            reload_error: ArcSwapOption::empty(),
        });

        let mut tasks = JoinSet::new();
        let new_shard = |_| Shard::of_node(node.clone(), config.clone(), Now::real(), rand::random());
        let mut shards: Vec<_> = (0..config.workers).map(new_shard).collect();
        if let Some(store) = &node.store {
            state::resume(&net, store, &mut shards)?;
            if node.is_clustered || node.relay.is_some() {
                tasks.spawn(state::keep_house(net.clone(), store.clone()));
            }
        }
        // Only now: a set-up that cannot start, or a second process, must not replace the copy.
        node.keep_copy(&config);
        node.tend(&config);
        tasks.spawn(node.clone().keep_tending(net.config.clone()));
        for (shard, desk) in shards.into_iter().zip(&net.desks) {
            tasks.spawn(Worker { shard, desk: desk.clone(), net: net.clone() }.run());
        }
        let sender = net.clone();
        let send = Box::new(move |path: &Path, octets, is_answered: bool| sender.send_as(path, octets, !is_answered));
        tasks.spawn(crate::hops::watch(net.node.hops.clone(), net.config.clone(), send));
        for listener in listeners {
            tasks.spawn(listener.serve(net.clone()));
        }
        tasks.spawn(start::open_later(net.clone(), unopened));
        let admin = config.admin.clone().and_then(|settings| {
            let (net, lost) = (net.clone(), "there is no admin interface, console or /metrics");
            node.start_part(&mut tasks, (Part::Admin, lost), move || Admin::start(&settings, net.clone()))
        });
        let (shared, proxy_node) = (net.config.clone(), node.clone());
        let start_proxy = move || Proxy::start(&shared, &proxy_node);
        let proxy = node.start_part(&mut tasks, (Part::Http, "no document crosses"), start_proxy).flatten();
        Ok(Self { net, tasks, _admin: admin, _proxy: proxy })
    }

    /// Opens the audit file anew, and nothing else. It does not wait for the disk.
    pub(crate) fn reopen_audit(&self) {
        let node = self.net.node.clone();
        tokio::task::spawn_blocking(move || node.monitor.reopen());
    }

    pub(crate) fn node(&self) -> &Node {
        &self.net.node
    }

    /// How full the tables of all workers are.
    pub async fn tables(&self) -> Tables {
        self.net.tables().await
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.net.pool.close_all();
    }
}

impl Net {
    pub(crate) async fn tables(&self) -> Tables {
        self.ask_each(|shard| shard.tables()).await.into_iter().fold(Tables::default(), std::ops::Add::add)
    }

    pub(crate) fn connections(&self) -> usize {
        self.pool.len()
    }

    /// The messages that wait for a worker.
    pub(crate) fn waiting(&self) -> usize {
        self.desks.iter().map(|desk| desk.mail().inbox.len()).sum()
    }

    /// Runs `task` on every shard in turn, between two messages.
    pub(crate) async fn ask_each<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Shard) -> T + Clone + Send + 'static,
    ) -> Vec<T> {
        let mut answers = Vec::new();
        for desk in &self.desks {
            let ((reply, answer), task) = (oneshot::channel(), task.clone());
            desk.order(move |worker| {
                let mut outcome = None;
                worker.work(|shard| outcome = Some(task(shard)));
                let _ = reply.send(outcome);
            });
            answers.extend(answer.await.ok().flatten());
        }
        answers
    }

    fn desk_for(&self, call_id: &str) -> &Arc<Desk> {
        &self.desks[shard_of(call_id, self.desks.len())]
    }

    /// Hands a message to the worker that owns its call, or gives it back if there is no room.
    fn deliver(&self, incoming: Incoming, config: &Config) -> Option<Incoming> {
        let (desk, lane) = (self.desk_for(inbox::call_id(&incoming)), Lane::of(&incoming, config));
        let refused = desk.mail().inbox.push(incoming, lane, Instant::now(), config);
        desk.ring();
        refused
    }
}
