//! The test call's media ports. They hear and send as the relay's would, but lie outside `media.ports`.

use std::io;
use std::net::{IpAddr, SocketAddr};

use mcptt_config::{Face, MediaSettings, Side};
use mcptt_sim::Peer;
use mcptt_sim::body::Media;
use tokio::net::UdpSocket;

/// Speech, its RTCP, floor control, and one that keeps the next leg's speech even.
const PORTS_OF_A_LEG: u16 = 4;
/// For the caller and the listener.
pub(super) const PORTS: u16 = 2 * PORTS_OF_A_LEG;

/// One user's end of the call.
pub(super) struct Leg {
    pub(super) speech: Port,
    /// Held so that the partner's reports draw no ICMP error.
    _rtcp: UdpSocket,
    pub(super) floor: Port,
    /// What our offer says.
    pub(super) offer: Media,
    /// What the partner's answer says.
    pub(super) peer: Peer,
}

pub(super) struct Port {
    socket: UdpSocket,
    pub(super) local: SocketAddr,
    /// Where the partner's SDP wants this stream.
    pub(super) declared: Option<SocketAddr>,
    /// The source of the last good packet.
    pub(super) learnt: Option<SocketAddr>,
    /// A source that the relay would not hear.
    pub(super) stranger: Option<SocketAddr>,
    pub(super) refusal: Option<io::Error>,
}

impl Leg {
    /// The leg with this number, at `first` and the ports after it, or else wherever the system has room.
    pub(super) fn bind(settings: &MediaSettings, address: IpAddr, first: Option<u16>, number: u16) -> io::Result<Self> {
        let at = |first: u16| {
            let (speech, rtcp) = (Port::bind(address, first)?, Port::bind(address, first + 1)?);
            let floor = Port::bind(address, first + 2)?;
            let offer = Media {
                address: settings.shown(Face::Border, address),
                speech_port: speech.local.port(),
                floor_port: floor.local.port(),
                floor_ssrc: Some(rand::random()),
                ..Media::default()
            };
            Ok(Self { speech, _rtcp: rtcp.socket, floor, offer, peer: Peer::default() })
        };
        if let Some(first) = first {
            return at(first + number * PORTS_OF_A_LEG);
        }
        // Port 0 is no use here: the system might give one of the relay's.
        let start = rand::random_range(32_768..61_000u16);
        let firsts = (start..u16::MAX - PORTS).chain(1024..start).filter(|first| first % 2 == 0);
        let is_taken = |error: &io::Error| error.kind() == io::ErrorKind::AddrInUse;
        let mut tries = firsts.filter(|&first| is_apart(settings, first)).map(at);
        let found = tries.find(|tried: &io::Result<Self>| !tried.as_ref().is_err_and(is_taken));
        found.unwrap_or_else(|| Err(io::ErrorKind::AddrInUse.into()))
    }

    pub(super) fn connect(&mut self, peer: Peer) {
        (self.speech.declared, self.floor.declared, self.peer) = (peer.speech, peer.floor, peer);
    }
}

/// Whether [`PORTS`] ports from `first` exist, and none of them is the relay's.
pub(super) fn is_apart(settings: &MediaSettings, first: u16) -> bool {
    first.checked_add(PORTS - 1).is_some_and(|last| !(first..=last).any(|port| settings.ports.contains(&port)))
}

impl Port {
    fn bind(address: IpAddr, port: u16) -> io::Result<Self> {
        let local = SocketAddr::new(address, port);
        let socket = std::net::UdpSocket::bind(local)?;
        socket.set_nonblocking(true)?;
        let socket = UdpSocket::from_std(socket)?;
        Ok(Self { socket, local, declared: None, learnt: None, stranger: None, refusal: None })
    }

    /// Nothing goes outside `media_from`, whatever an SDP says.
    pub(super) fn destination(&self, side: &Side) -> Option<SocketAddr> {
        self.learnt.or(self.declared).filter(|address| side.allows_media(address.ip()))
    }

    pub(super) async fn send(&mut self, side: &Side, packet: &[u8]) {
        if let Some(destination) = self.destination(side) {
            self.refusal = self.socket.send_to(packet, destination).await.err();
        }
    }

    /// The next packet that the relay would hear, and its source. Nothing is lost if the wait is given up.
    pub(super) async fn receive(&mut self, side: &Side) -> (Vec<u8>, SocketAddr) {
        loop {
            let mut packet = Vec::with_capacity(1 << 16);
            let Ok((_, source)) = self.socket.recv_buf_from(&mut packet).await else {
                return std::future::pending().await;
            };
            // An address outside `media_from` is taken for one from behind a NAT.
            let fits = |declared: SocketAddr| declared.ip() == source.ip() || !side.allows_media(declared.ip());
            if side.allows_media(source.ip()) && self.declared.is_some_and(fits) {
                return (packet, source);
            }
            self.stranger = Some(source);
        }
    }
}
