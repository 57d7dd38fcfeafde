//! Putting a message on its way, and telling the workers when a connection has let them down.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use bytes::Bytes;
use mcptt_b2bua::Now;
use mcptt_config::Path;
use mcptt_sip::Transport;
use mcptt_sip::transaction::Loss;

use super::dial::dial;
use super::pool::Connection;
use super::shared::Net;

const SHORT_QUEUE: usize = 64 << 10;

impl Net {
    /// Sends without waiting. What cannot be sent is as good as lost, which transactions allow for.
    pub(super) fn send(self: &Arc<Self>, path: &Path, octets: Bytes) {
        self.send_as(path, octets, false);
    }

    /// With `may_go_unanswered`, silence after a request is not held against its connection.
    pub(crate) fn send_as(self: &Arc<Self>, path: &Path, octets: Bytes, may_go_unanswered: bool) {
        self.node.monitor.leaves(path, &octets);
        if path.transport == Transport::Udp {
            return self.send_datagram(path, &octets);
        }
        let config = self.config.load();
        let connection = self.pool.find(path).unwrap_or_else(|| dial(self, &config, path));
        // A connection that keeps up is spared the sum. The message itself does not count, so one of any size fits.
        if connection.queued.load(Relaxed) > SHORT_QUEUE
            && let Some(fullest) = self.pool.fullest_over(&connection.path.side, config.limits.send_queue_bytes)
        {
            tracing::warn!(side = %path.side, peer = %fullest.path.remote, "closing a connection whose peer does not read");
            fullest.close.notify_one();
        }
        connection.send(octets, may_go_unanswered);
    }

    fn send_datagram(&self, path: &Path, octets: &[u8]) {
        let socket = self.datagram_sockets.iter().find(|(address, _)| *address == path.local);
        // Straight to the kernel: tokio would refuse until it has seen the socket writable.
        let sent = socket.map(|(_, socket)| socket2::SockRef::from(&**socket).send_to(octets, &path.remote.into()));
        if let Some(Err(error)) = sent {
            tracing::warn!(side = %path.side, to = %path.remote, %error, "cannot send a datagram");
        }
    }

    /// Tells of the requests that `lost` was carrying, but for those that `heir` has taken over.
    ///
    /// The news must not overtake what the connection brought, or a request that was answered on it would fail.
    pub(super) async fn report_loss(&self, lost: &Arc<Connection>, loss: Loss, heir: Option<Arc<Connection>>) {
        let noticed = Instant::now();
        while lost.is_established.load(Relaxed)
            && self.desks.iter().any(|desk| desk.mail().inbox.holds_answer(&lost.path.side, noticed))
        {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        let (lost, sound) = (lost.clone(), Arc::new(self.pool.sound()));
        self.ask_each(move |shard| {
            let has_other = |path: &Path| {
                path.connection.is_some_and(|own| sound.contains(&own) && path.connection != lost.path.connection)
                    || heir.as_ref().is_some_and(|heir| heir.serves(path))
            };
            shard.connection_failed(Now::real(), &lost.path, loss, |path| lost.serves(path) && !has_other(path));
        })
        .await;
    }
}
