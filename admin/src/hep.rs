//! HEP version 3 over UDP, as Homer takes it.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use zeroize::Zeroizing;

use crate::{Packet, Transport, withhold};

/// Leaves room for the other chunks within one datagram.
const MAX_MESSAGE: usize = 64_000;
const MAX_PASSWORD: usize = 1024;

/// The generic chunk types.
#[derive(Clone, Copy)]
enum Chunk {
    Family = 1,
    Protocol = 2,
    SourceV4 = 3,
    DestinationV4 = 4,
    SourceV6 = 5,
    DestinationV6 = 6,
    SourcePort = 7,
    DestinationPort = 8,
    Seconds = 9,
    Microseconds = 10,
    PayloadType = 11,
    CaptureId = 12,
    Password = 14,
    Payload = 15,
}

const INET: u8 = 2;
const INET6: u8 = 10;
const TCP: u8 = 6;
const UDP: u8 = 17;
const SIP: u8 = 1;

/// Sends copies of SIP messages to a collector.
pub struct Hep {
    socket: UdpSocket,
    capture_id: u32,
    password: Option<Zeroizing<String>>,
    lost: AtomicU64,
}

impl Hep {
    /// Opens a socket towards `collector`. Nothing is sent yet.
    pub fn connect(collector: SocketAddr, capture_id: u32, password: Option<&str>) -> io::Result<Self> {
        if password.is_some_and(|password| password.len() > MAX_PASSWORD) {
            return Err(io::Error::other(format!("the HEP password is longer than {MAX_PASSWORD} octets")));
        }
        let any: IpAddr = if collector.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let socket = UdpSocket::bind((any, 0))?;
        socket.connect(collector)?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket, capture_id, password: password.map(|it| it.to_owned().into()), lost: 0.into() })
    }

    /// Sends a copy without access tokens. It never waits: what cannot be sent at once is counted as lost.
    pub fn send(&self, packet: Packet, message: &[u8]) {
        if self.socket.send(&self.encode(packet, &withhold::copy(message, MAX_MESSAGE))).is_err() {
            self.lost.fetch_add(1, Relaxed);
        }
    }

    /// How many copies could not be sent.
    pub fn lost(&self) -> u64 {
        self.lost.load(Relaxed)
    }

    fn encode(&self, packet: Packet, message: &[u8]) -> Vec<u8> {
        let mut out = Vec::with_capacity(message.len() + 256);
        out.extend(b"HEP3\0\0");
        let mut chunk = |kind: Chunk, value: &[u8]| {
            out.extend([0, kind as u16, value.len() as u16 + 6].map(u16::to_be_bytes).as_flattened());
            out.extend(value);
        };
        let (from, to) = if packet.is_leaving { (packet.local, packet.remote) } else { (packet.remote, packet.local) };
        if let (IpAddr::V4(from), IpAddr::V4(to)) = (from.ip().to_canonical(), to.ip().to_canonical()) {
            chunk(Chunk::Family, &[INET]);
            chunk(Chunk::SourceV4, &from.octets());
            chunk(Chunk::DestinationV4, &to.octets());
        } else {
            chunk(Chunk::Family, &[INET6]);
            chunk(Chunk::SourceV6, &v6(from.ip()).octets());
            chunk(Chunk::DestinationV6, &v6(to.ip()).octets());
        }
        chunk(Chunk::Protocol, &[if packet.transport == Transport::Udp { UDP } else { TCP }]);
        chunk(Chunk::SourcePort, &from.port().to_be_bytes());
        chunk(Chunk::DestinationPort, &to.port().to_be_bytes());
        chunk(Chunk::Seconds, &(packet.time.as_second() as u32).to_be_bytes());
        chunk(Chunk::Microseconds, &packet.time.subsec_microsecond().to_be_bytes());
        chunk(Chunk::PayloadType, &[SIP]);
        chunk(Chunk::CaptureId, &self.capture_id.to_be_bytes());
        if let Some(password) = &self.password {
            chunk(Chunk::Password, password.as_bytes());
        }
        chunk(Chunk::Payload, message);
        let length = out.len() as u16;
        out[4..6].copy_from_slice(&length.to_be_bytes());
        out
    }
}

pub(crate) fn v6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
