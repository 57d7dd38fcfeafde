//! TCP and TLS connections: accepting, reusing and serving them (RFC 3261 18, RFC 5923).

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use mcptt_config::{Endpoint, Face, Origin, Path};
use mcptt_sip::Transport;
use mcptt_sip::transaction::Loss;
use mcptt_transport::{PeerChain, Protocol, Scene, TlsFault, tune};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::keepalive;
use super::pool::{Connection, FAREWELL, Outbox, Role};
use super::read::{READ_SIZE, read};
use super::shared::Net;

/// Serves a connection that a listener has accepted.
pub(super) fn accept(net: &Arc<Net>, face: Face, listener: Endpoint, stream: TcpStream, remote: SocketAddr) {
    let config = net.config.load_full();
    let Some(claimed) = config.origin(face, listener.transport, remote.ip()) else {
        return tracing::debug!(from = %remote, %listener, "dropped: outside allow_from");
    };
    let side = claimed.first().clone();
    if !net.pool.begin_handshake(&side, &config) {
        return tracing::warn!(%side, from = %remote, "refused a connection: too many are open or unfinished");
    }
    let net = net.clone();
    tokio::spawn(async move {
        tune(&stream);
        let path = |origin: &Origin| Path {
            side: origin.first().clone(),
            transport: listener.transport,
            local: listener.address,
            remote,
            connection: None,
        };
        if listener.transport == Transport::Tcp {
            let (connection, outbox) = net.pool.add(path(&claimed), claimed, Role::Server);
            net.pool.end_handshake(&side);
            return serve(&net, stream, &connection, outbox, None).await;
        }
        let handshake =
            timeout(config.timeouts.connect, Protocol::Sip.accept(&config, face, remote.ip(), stream)).await;
        net.pool.end_handshake(&side);
        match handshake.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into())) {
            Ok(stream) => {
                let proof = PeerChain::of(&stream);
                let Some(origin) = Protocol::Sip.origin(&config, face, remote.ip(), &proof) else { return };
                let (connection, outbox) = net.pool.add(path(&origin), origin, Role::Server);
                drop(config);
                serve(&net, stream, &connection, outbox, Some(proof)).await;
            }
            Err(error) => {
                let side = TlsFault::within(&error).map_or(&side, |fault| &fault.side);
                tracing::warn!(%side, from = %remote, %error, "refused a TLS connection");
                net.handshakes.failed(remote.ip(), &error);
            }
        }
    });
}

pub(super) async fn serve(
    net: &Arc<Net>,
    stream: impl AsyncRead + AsyncWrite,
    connection: &Arc<Connection>,
    outbox: Outbox,
    proof: Option<PeerChain>,
) {
    if let Some(proof) = proof {
        net.handshakes.succeeded(connection, &proof);
        let _ = connection.proof.set(proof);
    }
    connection.is_established.store(true, Relaxed);
    // A reload may have come during the handshake.
    if !connection.is_proven(&net.config.load()) {
        connection.is_unproven.store(true, Relaxed);
        connection.close.notify_one();
    }
    let (reader, writer) = tokio::io::split(stream);
    let patience = net.config.load().timeouts.message;
    let reading = async {
        let outcome = read(net, reader, connection).await.inspect_err(|error| note_alert(net, connection, error));
        // The answers to its last requests may still be wanted, as when a peer has closed only its sending half.
        if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::InvalidData) {
            tokio::time::sleep(FAREWELL).await;
        }
        outcome
    };
    let outcome = tokio::select! {
        outcome = reading => outcome,
        outcome = write(writer, connection, outbox, patience) => outcome,
        outcome = keepalive::watch(net, connection) => outcome,
        () = connection.close.notified() => Ok(()),
    };
    let path = &connection.path;
    match outcome {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
            tracing::info!(side = %path.side, peer = %path.remote, %error, "a connection has failed");
        }
        _ => tracing::debug!(side = %path.side, peer = %path.remote, "a connection has closed"),
    }
    net.certificates.note(connection);
    net.pool.remove(connection);
    // What waited on a stalled connection has gone on already.
    if connection.has_sent.load(Relaxed) && connection.liveness.stalled_since().is_none() {
        net.report_loss(connection, Loss::Closed, None).await;
    }
}

/// Under TLS 1.3 a client hears only after its handshake that its certificate is refused.
fn note_alert(net: &Net, connection: &Connection, error: &io::Error) {
    let (config, path) = (net.config.load(), &connection.path);
    let is_client = connection.proof.get().is_some_and(|proof| proof.is_server);
    if let Some(tls) = config.side(&path.side).and_then(|side| side.tls.as_ref()).filter(|_| is_client)
        && let Some(fault) = (Scene { tls, is_incoming: false }).alert(error)
    {
        tracing::warn!(side = %path.side, to = %path.remote, transport = %path.transport, error = %fault, "cannot connect");
        net.handshakes.failed(path.remote.ip(), &io::Error::other(fault));
    }
}

/// Writes all that is waiting in one call. It gives up on a peer that has stopped reading, since every later
/// request, emergencies too, would be queued for it and lost.
async fn write(
    mut writer: impl AsyncWrite + Unpin,
    connection: &Connection,
    mut outbox: Outbox,
    patience: Duration,
) -> io::Result<()> {
    let stuck = |_| io::Error::new(io::ErrorKind::TimedOut, "the peer does not read");
    let (mut batch, mut joined) = (Vec::new(), Vec::new());
    while outbox.recv_many(&mut batch, 32).await > 0 {
        let length = batch.iter().map(Bytes::len).sum();
        if batch.len() > 1 && length <= 8 * READ_SIZE {
            joined.clear();
            batch.drain(..).for_each(|octets| joined.extend_from_slice(&octets));
            timeout(patience, writer.write_all(&joined)).await.map_err(stuck)??;
        }
        for octets in batch.drain(..) {
            timeout(patience, writer.write_all(&octets)).await.map_err(stuck)??;
        }
        timeout(patience, writer.flush()).await.map_err(stuck)??;
        connection.queued.fetch_sub(length, Relaxed);
    }
    Ok(())
}
