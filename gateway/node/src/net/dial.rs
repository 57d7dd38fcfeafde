//! Making a connection.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use mcptt_config::{Config, Path};
use mcptt_sip::Transport;
use mcptt_sip::transaction::Loss;
use mcptt_transport::{PeerChain, Protocol, Scene, connect_from, is_revoked};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsStream;

use super::connection::serve;
use super::pool::{Connection, Outbox, Role};
use super::shared::Net;

enum Stream {
    Plain(TcpStream),
    Secure(Box<TlsStream<TcpStream>>),
}

const MOST_SYNS: usize = 8;

/// Begins a connection. Messages wait in its outbox meanwhile.
pub(super) fn dial(net: &Arc<Net>, config: &Arc<Config>, path: &Path) -> Arc<Connection> {
    let (net, config) = (net.clone(), config.clone());
    let is_full = net.pool.count(&path.side) >= config.limits.connections.saturating_mul(2);
    let (connection, outbox) = net.pool.add(path.clone(), path.side.clone().into(), Role::Client);
    let handle = connection.clone();
    tokio::spawn(async move {
        let (path, timeouts) = (&connection.path, config.timeouts);
        // A firewall that lets only UDP through must not hold a large request up for long.
        let limit =
            if is_beside_udp(&net, &config, path) { timeouts.connect.min(timeouts.stall()) } else { timeouts.connect };
        let mut has_tcp = false;
        let outcome = match is_full {
            true => Ok(Err(io::Error::other("too many connections are open"))),
            false => timeout(limit, connect(&config, path, &mut has_tcp)).await,
        };
        let peer = config.side(&path.side).and_then(|side| side.tls.as_ref()).filter(|_| has_tcp && outcome.is_err());
        let silence = peer.map(|tls| Scene { tls, is_incoming: false }.explain(io::ErrorKind::TimedOut.into(), None));
        drop(config);
        let (error, loss) = match outcome {
            Ok(Ok(Stream::Plain(stream))) => return serve(&net, stream, &connection, outbox, None).await,
            Ok(Ok(Stream::Secure(stream))) => {
                let proof = PeerChain::of(&stream);
                return serve(&net, stream, &connection, outbox, Some(proof)).await;
            }
            Ok(Err(error)) => (error, Loss::Refused),
            Err(_) => (silence.unwrap_or(io::ErrorKind::TimedOut.into()), Loss::TimedOut(limit)),
        };
        tracing::warn!(side = %path.side, to = %path.remote, transport = %path.transport, %error, "cannot connect");
        net.handshakes.failed(path.remote.ip(), &error);
        if is_revoked(&error) {
            net.doubt_restored_calls(path).await;
        }
        // The one that this was to replace may only be slow, or be the only way through a NAT.
        let heir = net.pool.stalled(path).inspect(|heir| heir.liveness.reprieve());
        net.pool.remove(&connection);
        if let Some(heir) = &heir {
            hand_over(outbox, heir);
        }
        net.report_loss(&connection, loss, heir).await;
    });
    handle
}

async fn connect(config: &Config, path: &Path, has_tcp: &mut bool) -> io::Result<Stream> {
    let stream = race(path, config.timeouts.failover * 2).await?;
    *has_tcp = true;
    if path.transport != Transport::Tls {
        return Ok(Stream::Plain(stream));
    }
    let peer = config.side(&path.side).and_then(|side| side.tls.as_ref());
    let peer = peer.ok_or_else(|| io::Error::other("the side has no `tls` entry"))?;
    Ok(Stream::Secure(Box::new(Protocol::Sip.connect(peer, stream).await?)))
}

/// The kernel repeats a SYN ever more slowly, so a link that has just come back would wait for it.
async fn race(path: &Path, pause: Duration) -> io::Result<TcpStream> {
    let mut attempts = FuturesUnordered::new();
    loop {
        if attempts.len() < MOST_SYNS {
            attempts.push(connect_from(path.local, path.remote));
        }
        if let Ok(Some(outcome)) = timeout(pause, attempts.next()).await {
            return outcome;
        }
    }
}

/// Whether this is TCP to a side whose next hops take UDP, so that a request has that to fall back on.
fn is_beside_udp(net: &Net, config: &Config, path: &Path) -> bool {
    path.transport == Transport::Tcp
        && config.side(&path.side).is_none_or(|side| net.node.scouts.hops.are_all_udp(side))
}

fn hand_over(mut outbox: Outbox, heir: &Connection) {
    outbox.close();
    while let Ok(octets) = outbox.try_recv() {
        heir.send(octets, false);
    }
}
