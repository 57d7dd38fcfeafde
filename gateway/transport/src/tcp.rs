//! TCP as the gateway sets it up.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpSocket, TcpStream};

/// No transaction waits longer than this with the default T1.
const USER_TIMEOUT: Duration = Duration::from_secs(32);
/// Connects from the address of one of our listeners, which is the one that the peer's `allow_from` names.
pub async fn connect_from(local: SocketAddr, remote: SocketAddr) -> io::Result<TcpStream> {
    let socket = if remote.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.bind(SocketAddr::new(local.ip(), 0))?;
    let stream = socket.connect(remote).await?;
    tune(&stream);
    Ok(stream)
}

/// No delay for small messages, and the kernel gives up on a peer that acknowledges nothing, with or without traffic.
pub fn tune(stream: &TcpStream) {
    let keepalive = socket2::TcpKeepalive::new().with_time(USER_TIMEOUT / 2).with_interval(USER_TIMEOUT / 8);
    let socket = socket2::SockRef::from(stream);
    let _ = (stream.set_nodelay(true), socket.set_tcp_keepalive(&keepalive));
    let _ = socket.set_tcp_user_timeout(Some(USER_TIMEOUT));
}
