//! Starting, reloading and stopping.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use mcptt_admin::Part;
use mcptt_b2bua::{Now, Shard, Tables};
use mcptt_config::{Config, Path, Tally};
use mcptt_http::{Proxy, Sink};
use mcptt_media::Relay;
use tokio::task::JoinSet;

use super::budget::Budget;
use super::handshakes::Handshakes;
use super::listen::Listener;
use super::pool::Pool;
use super::reload::Reloaded;
use super::revocation::Certificates;
use super::shared::{Net, Worker};
use super::start;
use super::state::{self, FLUSH_PATIENCE};
use crate::added_keys::AddedKeys;
use crate::admin::Admin;
use crate::hops::watch::watch;
use crate::logons::queue::Queues;
use crate::monitor::Tap;
use crate::node::{Fallback, Node};

/// A running gateway. Dropping it stops it as a crash would; see [`Gateway::stop`].
pub struct Gateway {
    net: Arc<Net>,
    tasks: JoinSet<()>,
    _admin: Option<Admin>,
    _proxy: Option<Proxy>,
}

impl Gateway {
    /// Opens every socket, takes up the saved calls, and starts serving on the current tokio runtime.
    pub fn start(mut config: Config, tap: Option<Tap>, fallback: Option<Fallback>) -> io::Result<Self> {
        let (listeners, unopened) = start::bind_all(&config)?;
        let shared = Arc::new(ArcSwap::from_pointee(config.clone()));
        let node = Arc::new(Node::start(&shared, tap, fallback)?);
        let mut added = AddedKeys::default();
        match node.store.keys() {
            Ok(stored) => added.replace_all(&mut config.local.keys, stored),
            Err(error) => tracing::error!(%error, "starting without the CSKs that were added in service"),
        }
        let config = Arc::new(config);
        shared.store(config.clone());
        let (logons, examined) = Queues::start(&node, &shared)?;
        let net = Arc::new(Net {
            config: shared,
            node: node.clone(),
            datagram_sockets: listeners.iter().filter_map(Listener::datagram_socket).collect(),
            desks: (0..config.workers).map(|_| Arc::default()).collect(),
            pool: Pool::default(),
            budget: Budget::new()?,
            certificates: Certificates::new(),
            fetcher: Default::default(),
            handshakes: Handshakes::default(),
            claiming: Tally::default(),
            changing: Arc::new(added.into()),
            logons,
            key_news: Mutex::default(),
            reload_error: ArcSwapOption::empty(),
        });

        let mut tasks = JoinSet::new();
        let new_shard = |_| Shard::new(config.clone(), node.surroundings(), Now::real(), rand::random());
        let mut shards: Vec<_> = (0..config.workers).map(new_shard).collect();
        state::resume(&net, &mut shards)?;
        if node.is_clustered || node.relay.is_some() {
            tasks.spawn(state::keep_house(net.clone()));
        }
        // Only now: a set-up that cannot start, or a second process, must not replace the copy.
        node.keep_copy(&config);
        node.tend(&config);
        tasks.spawn(node.clone().keep_tending(net.config.clone()));
        for (shard, desk) in shards.into_iter().zip(&net.desks) {
            tasks.spawn(Worker { shard, desk: desk.clone(), net: net.clone() }.run());
        }
        tasks.spawn(net.clone().learn(examined));
        let sender = net.clone();
        let send = Box::new(move |path: &Path, octets, is_answered: bool| sender.send_as(path, octets, !is_answered));
        tasks.spawn(watch(node.scouts.clone(), net.config.clone(), send));
        for listener in listeners {
            tasks.spawn(listener.serve(net.clone()));
        }
        tasks.spawn(start::open_later(net.clone(), unopened));
        let admin = config.admin.clone().and_then(|settings| {
            let (net, lost) = (net.clone(), "there is no admin interface, console or /metrics");
            node.start_part(&mut tasks, (Part::Admin, lost), move || Admin::start(&settings, net.clone()))
        });
        let (shared, watching) = (net.config.clone(), node.clone());
        let sink: Sink = Arc::new(move |decision, record| {
            watching.monitor.metrics.decided_http(decision);
            watching.monitor.write(record);
        });
        let start_proxy = move || Proxy::start(&shared, &sink);
        let proxy = node.start_part(&mut tasks, (Part::Http, "no document crosses"), start_proxy).flatten();
        Ok(Self { net, tasks, _admin: admin, _proxy: proxy })
    }

    /// Opens the audit file anew, and nothing else. It does not wait for the disk.
    pub fn reopen_audit(&self) {
        let node = self.net.node.clone();
        tokio::task::spawn_blocking(move || node.monitor.reopen());
    }

    /// Writes what the audit file is still owed. It waits for the disk.
    pub fn flush_audit(&self) {
        self.net.node.monitor.audit.iter().for_each(mcptt_admin::Audit::flush);
    }

    pub fn relay(&self) -> Option<&Relay> {
        self.net.node.relay.as_deref()
    }

    /// How full the tables of all workers are.
    pub async fn tables(&self) -> Tables {
        self.net.tables().await
    }

    pub async fn reload(&self) -> Reloaded {
        self.net.reload().await
    }
}

/// For the last answers to leave on their connections.
const LAST_WORDS: Duration = Duration::from_millis(50);

impl Gateway {
    /// Saves every call and subscription for the next process or another node, and stops. It takes a few seconds at most.
    pub async fn stop(mut self) {
        self.net.node.set_draining(true);
        let saving = async {
            self.net.ask_each(|shard| shard.prepare_to_stop(Now::real())).await;
            tokio::time::sleep(LAST_WORDS).await;
            self.net.ask_each(|shard| shard.save_now(Now::real())).await;
        };
        let _ = tokio::time::timeout(FLUSH_PATIENCE, saving).await;
        self.tasks.shutdown().await;
        let node = self.net.node.clone();
        let leaving = tokio::task::spawn_blocking(move || {
            node.store.leave();
            node.monitor.flush();
        });
        let _ = tokio::time::timeout(2 * FLUSH_PATIENCE, leaving).await;
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.net.pool.close_all();
        self.net.node.monitor.history.iter().for_each(|history| history.close());
    }
}
