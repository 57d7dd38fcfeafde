//! Reading messages from a connection, within bounds on their size and on the time that they take.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use mcptt_b2bua::Incoming;
use mcptt_border::panics;
use mcptt_sip::{Fault, Frame, Framer, Malformed, Message, Method};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout, timeout_at};

use super::budget::{self, HUGE};
use super::pool::Connection;
use super::shared::Net;
use super::triage::LARGE;

pub(super) const READ_SIZE: usize = 16 << 10;
const FULL_PAUSE: Duration = Duration::from_millis(2);

pub(super) async fn read(net: &Net, mut reader: impl AsyncRead + Unpin, connection: &Connection) -> io::Result<()> {
    let (limits, patience) = {
        let config = net.config.load();
        (config.limits, config.timeouts.message)
    };
    let (mut framer, mut buffer) = (Framer::new(limits.sip), BytesMut::new());
    let (arriving, mut room, mut deadline) = (net.pool.arriving(&connection.path.side), None, None);
    let mut share = None;
    let panicked = || {
        net.node.monitor.metrics.panicked();
        io::Error::other("a panic")
    };
    loop {
        while let Some(frame) = panics::contain(|| framer.next(&mut buffer)).ok_or_else(panicked)? {
            match frame {
                Frame::Message(mut message) => {
                    share.take().into_iter().for_each(|share| budget::charge(&mut message, share));
                    deliver(net, connection, Ok(message)).await;
                }
                Frame::Malformed(malformed) => deliver(net, connection, Err(malformed)).await,
                Frame::Lost(malformed) => {
                    deliver(net, connection, Err(malformed)).await;
                    return Err(io::Error::new(io::ErrorKind::InvalidData, "the end of a message cannot be found"));
                }
                Frame::Ping => pong(connection),
            }
            (deadline, share) = (None, None);
            if room.take().is_some() {
                // Or this connection would keep the large allocation for good.
                buffer = BytesMut::from(&buffer[..]);
            }
        }
        if let Some(length) = framer.awaited_body().filter(|length| *length > LARGE && room.is_none()) {
            room = arriving.take(length, limits.receive_queue_bytes);
            if room.is_some() {
                if length > HUGE {
                    // The wait is not the sender's slowness.
                    (share, deadline) = (await_room(net, connection, length).await, None);
                }
                buffer.reserve(length - buffer.len());
            } else if let Some(refused) =
                framer.refuse_body(Fault::TooLarge(limits.receive_queue_bytes, "octets arriving at once"))
            {
                deliver(net, connection, Err(refused)).await;
                continue;
            }
        }
        if buffer.capacity() - buffer.len() < READ_SIZE / 4 && room.is_none() {
            buffer.reserve(READ_SIZE);
        }
        let (read, is_mid_message) = (reader.read_buf(&mut buffer), framer.is_mid_message());
        let length = if is_mid_message {
            match timeout_at(*deadline.get_or_insert_with(|| Instant::now() + patience), read).await {
                Ok(Ok(length @ 1..)) => length,
                Ok(Err(error)) if error.kind() != io::ErrorKind::UnexpectedEof => return Err(error),
                unfinished => {
                    // Its sender may be waiting for an answer.
                    if let Some(refused) = panics::contain(|| framer.give_up(&buffer)).flatten() {
                        deliver(net, connection, Err(refused)).await;
                    }
                    let why = if unfinished.is_ok() {
                        "a message was cut short"
                    } else {
                        "a message took too long to arrive"
                    };
                    return Err(io::Error::new(io::ErrorKind::InvalidData, why));
                }
            }
        } else {
            deadline = None;
            read.await?
        };
        if length == 0 {
            return Ok(());
        }
        // A pong (RFC 5626 4.4.1). Two of them would be the peer's own ping.
        if !is_mid_message && buffer.starts_with(b"\r\n") && !buffer.starts_with(b"\r\n\r\n") {
            connection.liveness.hear();
        }
    }
}

async fn await_room(net: &Net, connection: &Connection, length: usize) -> Option<OwnedSemaphorePermit> {
    let mut room = std::pin::pin!(net.budget.room_for(length));
    loop {
        match timeout(FULL_PAUSE, &mut room).await {
            Ok(share) => return share,
            // Its answers may be among what we are not reading.
            Err(_) => connection.liveness.hear(),
        }
    }
}

/// Waits while the worker has no room, which slows the sender down.
async fn deliver(net: &Net, connection: &Connection, message: Result<Message, Malformed>) {
    if connection.is_unproven.load(Relaxed) {
        return;
    }
    let path = &connection.path;
    message.iter().for_each(|message| net.node.monitor.arrived(path, message));
    match &message {
        Ok(Message::Request(request)) if request.method != Method::ACK => {
            let alias = || Some(request.headers.via()?.reply_address(path.transport, path.remote));
            connection.alias.get_or_init(|| alias().unwrap_or(path.remote));
        }
        Ok(_) => connection.liveness.hear(),
        Err(_) => {}
    }
    let mut incoming = Incoming { origin: connection.origin.clone(), path: path.clone(), message };
    loop {
        let Some(refused) = net.deliver(incoming, None, &net.config.load()) else { return };
        incoming = refused;
        // Its answers may be among what we are not reading.
        connection.liveness.hear();
        tokio::time::sleep(FULL_PAUSE).await;
    }
}

/// Answers a keep-alive (RFC 5626 4.4.1), unless much else is waiting to be sent.
fn pong(connection: &Connection) {
    if connection.queued.load(Relaxed) <= READ_SIZE {
        connection.queue(Bytes::from_static(b"\r\n"));
    }
}
