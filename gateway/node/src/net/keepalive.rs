//! Asking a quiet connection whether it still carries anything, and replacing one that does not.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use mcptt_sip::transaction::Loss;
use tokio::time::{sleep, timeout};

use super::pool::Connection;
use super::shared::Net;
use crate::hops::probing::options;

/// RFC 5626 4.4.1
const PING: Bytes = Bytes::from_static(b"\r\n\r\n");

/// Watches an open connection, and ends when it should be closed.
pub(super) async fn watch(net: &Arc<Net>, connection: &Arc<Connection>) -> io::Result<()> {
    let liveness = &connection.liveness;
    loop {
        let timeouts = net.config.load().timeouts;
        match (liveness.owing(), timeouts.keep_alive) {
            (Some(since), _) => await_answer(net, connection, since).await?,
            (None, None) => liveness.sent.notified().await,
            (None, Some(idle)) if timeout(idle, liveness.sent.notified()).await.is_ok() => {}
            _ if net.pool.is_surplus(connection) => {
                connection.forget_requests();
                return Ok(());
            }
            // It keeps a firewall's state, and draws a reset from one that has lost it.
            _ => connection.queue(PING),
        }
    }
}

/// The pauses count from now, so that a process which was itself held up does not blame its peer.
async fn await_answer(net: &Arc<Net>, connection: &Arc<Connection>, since: Instant) -> io::Result<()> {
    let (Connection { liveness, path, .. }, timeouts) = (&**connection, net.config.load().timeouts);
    let is_silent = || liveness.owing() == Some(since);
    let began = if liveness.state().has_answered { since } else { Instant::now() };
    sleep(timeouts.failover.saturating_sub(began.elapsed())).await;
    if !is_silent() {
        return Ok(());
    }
    // Some peers answer only the one, and some only the other.
    timeouts.keep_alive.iter().for_each(|_| connection.queue(PING));
    timeouts.hop_probe.iter().for_each(|_| connection.queue(options(&net.config.load(), path, "")));
    // Where new connections fare no better, it is the peer that is slow.
    let patience = timeouts.stall() * (1 << net.pool.stillborn(path).min(2));
    sleep(patience - timeouts.failover).await;

    if is_silent() {
        tracing::warn!(side = %path.side, peer = %path.remote, "a connection does not answer; trying another");
    }
    let stalled = Instant::now();
    while is_silent() {
        if liveness.stall(since) {
            // Every worker must hear of it, even if the connection closes meanwhile.
            let (net, connection) = (net.clone(), connection.clone());
            tokio::spawn(async move { net.report_loss(&connection, Loss::Silent, None).await });
        }
        if stalled.elapsed() > timeouts.message {
            return Err(io::Error::new(io::ErrorKind::TimedOut, "the peer does not answer"));
        }
        sleep(timeouts.failover).await;
    }
    Ok(())
}
