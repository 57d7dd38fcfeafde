//! What the sockets' tasks and the workers share, and how they hand each other work.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use arc_swap::{ArcSwap, ArcSwapOption};
use bytes::Bytes;
use mcptt_b2bua::{Incoming, Shard, Tables, shard_of};
use mcptt_config::{Config, Tally};
use mcptt_http::Fetcher;
use mcptt_store::KeyChanges;
use tokio::net::UdpSocket;
use tokio::sync::{Notify, oneshot};

use super::budget::Budget;
use super::handshakes::Handshakes;
use super::inbox::{self, Inbox};
use super::pool::Pool;
use super::revocation::Certificates;
use super::triage::Lane;
use crate::added_keys::AddedKeys;
use crate::logons::queue::Queues;
use crate::node::Node;

/// What the sockets' tasks and the workers share.
pub(crate) struct Net {
    pub(crate) config: Arc<ArcSwap<Config>>,
    pub(crate) node: Arc<Node>,
    pub(super) datagram_sockets: Vec<(SocketAddr, Arc<UdpSocket>)>,
    pub(crate) desks: Vec<Arc<Desk>>,
    pub(crate) pool: Pool,
    pub(super) budget: Budget,
    pub(super) certificates: Certificates,
    pub(super) fetcher: Fetcher,
    pub(crate) handshakes: Handshakes,
    /// The octets of the messages that wait for the store to say whose their dialog is.
    pub(super) claiming: Tally,
    /// Held while the configuration is being replaced.
    pub(crate) changing: Arc<tokio::sync::Mutex<AddedKeys>>,
    pub(crate) logons: Queues,
    pub(super) key_news: Mutex<VecDeque<KeyChanges>>,
    /// Why the last reload was refused.
    pub(crate) reload_error: ArcSwapOption<String>,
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

    pub(super) fn desk_for(&self, call_id: &str) -> &Arc<Desk> {
        &self.desks[shard_of(call_id, self.desks.len())]
    }

    /// Hands a message to the worker that owns its call, or gives it back if there is no room.
    pub(super) fn deliver(&self, incoming: Incoming, datagram: Option<Bytes>, config: &Config) -> Option<Incoming> {
        let (desk, lane) = (self.desk_for(inbox::call_id(&incoming)), Lane::of(&incoming, config));
        let refused = desk.mail().inbox.push(incoming, datagram, lane, Instant::now(), config);
        desk.ring();
        refused
    }
}

/// What others hand a worker.
#[derive(Default)]
pub(crate) struct Desk {
    mail: Mutex<Mail>,
    pub(super) bell: Notify,
}

#[derive(Default)]
pub(super) struct Mail {
    /// These come before any message or timer. Each has somebody waiting for it, or stands for calls that are held.
    pub(super) orders: VecDeque<Order>,
    pub(super) inbox: Inbox,
}

type Order = Box<dyn FnOnce(&mut Worker) + Send>;

pub(crate) struct Worker {
    pub(super) shard: Shard,
    pub(super) desk: Arc<Desk>,
    pub(super) net: Arc<Net>,
}

impl Desk {
    pub(super) fn mail(&self) -> MutexGuard<'_, Mail> {
        self.mail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn ring(&self) {
        self.bell.notify_one();
    }

    pub(super) fn order(&self, order: impl FnOnce(&mut Worker) + Send + 'static) {
        self.mail().orders.push_back(Box::new(order));
        self.ring();
    }
}
