//! Listening sockets. A sender outside every `allow_from` gets no answer.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mcptt_b2bua::Incoming;
use mcptt_border::panics;
use mcptt_config::{Endpoint, Face, Path};
use mcptt_sip::{Message, Transport};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, UdpSocket};

use super::connection;
use super::shared::Net;

pub(crate) struct Listener {
    face: Face,
    endpoint: Endpoint,
    socket: Bound,
}

enum Bound {
    Datagram(Arc<UdpSocket>),
    Stream(TcpListener),
}

/// Room for a group call's burst of INVITEs. The kernel may grant less (`net.core.rmem_max`).
const SOCKET_BUFFER: usize = 8 << 20;

impl Listener {
    pub(super) fn bind(face: Face, endpoint: Endpoint) -> io::Result<Self> {
        let is_stream = endpoint.transport.is_reliable();
        let socket = Socket::new(
            Domain::for_address(endpoint.address),
            if is_stream { Type::STREAM } else { Type::DGRAM },
            None,
        )?;
        socket.set_nonblocking(true)?;
        if endpoint.address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        let socket = if is_stream {
            socket.set_reuse_address(true)?;
            socket.bind(&endpoint.address.into())?;
            socket.listen(1024)?;
            Bound::Stream(TcpListener::from_std(socket.into())?)
        } else {
            let _ = (socket.set_recv_buffer_size(SOCKET_BUFFER), socket.set_send_buffer_size(SOCKET_BUFFER));
            socket.bind(&endpoint.address.into())?;
            Bound::Datagram(Arc::new(UdpSocket::from_std(socket.into())?))
        };
        Ok(Self { face, endpoint, socket })
    }

    pub(crate) fn datagram_socket(&self) -> Option<(SocketAddr, Arc<UdpSocket>)> {
        match &self.socket {
            Bound::Datagram(socket) => Some((self.endpoint.address, socket.clone())),
            Bound::Stream(_) => None,
        }
    }

    pub(super) async fn serve(self, net: Arc<Net>) {
        match &self.socket {
            Bound::Datagram(socket) => self.receive(socket, &net).await,
            Bound::Stream(listener) => self.accept(listener, &net).await,
        }
    }

    async fn receive(&self, socket: &UdpSocket, net: &Net) {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let Ok((length, remote)) = socket.recv_from(&mut buffer).await else { continue };
            let config = net.config.load();
            let Some(origin) = config.origin(self.face, Transport::Udp, remote.ip()) else {
                tracing::debug!(from = %remote, listener = %self.endpoint, "dropped: outside allow_from");
                continue;
            };
            // A keep-alive.
            if buffer[..length].iter().all(|octet| octet.is_ascii_whitespace() || *octet == 0) {
                continue;
            }
            let (side, local) = (origin.first().clone(), self.endpoint.address);
            let path = Path { side, transport: Transport::Udp, local, remote, connection: None };
            net.node.monitor.datagram_arrived(&path, &buffer[..length]);
            let octets = Bytes::copy_from_slice(&buffer[..length]);
            let deliver = || {
                let message = Message::parse(octets.clone(), &config.limits.sip);
                net.deliver(Incoming { origin, path, message }, Some(octets), &config)
            };
            match panics::contain(deliver) {
                // Its sender repeats it.
                Some(Some(_)) => net.node.monitor.metrics.shed("full"),
                Some(None) => {}
                None => net.node.monitor.metrics.panicked(),
            }
        }
    }

    async fn accept(&self, listener: &TcpListener, net: &Arc<Net>) {
        loop {
            match listener.accept().await {
                Ok((stream, remote)) => connection::accept(net, self.face, self.endpoint, stream, remote),
                Err(error) => {
                    // Out of descriptors, most likely, which trying again at once would not cure.
                    tracing::warn!(listener = %self.endpoint, %error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(50)).await;
                }
            }
        }
    }
}
