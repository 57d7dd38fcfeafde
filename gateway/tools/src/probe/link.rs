//! A SIP client on one socket. It keeps the socket's own errors, which are most of a diagnosis.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use bytes::BytesMut;
use mcptt_config::{Config, Path};
use mcptt_sip::header::{CONTACT, VIA};
use mcptt_sip::transaction::{Layer, Timing};
use mcptt_sip::{Dialog, Frame, Framer, Limits, Message, Method, Request, Response, Status};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout_at;
use tokio_rustls::TlsStream;

/// How long a test call may ring before it is cancelled.
const RINGING: Duration = Duration::from_secs(10);
/// How long it may take to read what has come already.
const CATCHING_UP: Duration = Duration::from_millis(50);

trait Duplex: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Duplex for T {}

pub(super) enum Socket {
    Datagram(UdpSocket),
    Plain(TcpStream),
    Secure(Box<TlsStream<TcpStream>>),
}

enum Carrier {
    Datagram(UdpSocket),
    Stream(Box<dyn Duplex>),
}

pub(super) struct Link {
    socket: Carrier,
    path: Path,
    /// `host:port`, for Via and Contact.
    sent_by: String,
    layer: Layer<Path, ()>,
    /// The longest that a request takes, whatever the peer does.
    patience: Duration,
    limits: Limits,
    framer: Framer,
    unread: BytesMut,
    /// The partner has sent a BYE.
    is_hung_up: bool,
}

impl Link {
    pub(super) fn new(socket: Socket, path: Path, sent_by: String, config: &Config) -> Self {
        let (timing, limits) = (Timing { ringing: RINGING, ..config.timeouts.sip }, config.limits.sip);
        let (layer, patience) = (Layer::new(timing), RINGING + 2 * timing.timeout());
        let socket = match socket {
            Socket::Datagram(socket) => Carrier::Datagram(socket),
            Socket::Plain(stream) => Carrier::Stream(Box::new(stream)),
            Socket::Secure(stream) => Carrier::Stream(stream),
        };
        let (framer, unread) = (Framer::new(limits), BytesMut::new());
        Self { socket, path, sent_by, layer, patience, limits, framer, unread, is_hung_up: false }
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// Sends a request, and waits for its final response. An INVITE gets its Contact here, and its ACK.
    pub(super) async fn request(&mut self, mut request: Request) -> io::Result<Response> {
        let is_invite = request.method == Method::INVITE;
        if is_invite {
            let uri = format!("sip:probe@{};transport={}", self.sent_by, self.path.transport);
            request.headers.push(CONTACT, mcptt_sim::mcptt::contact(&uri, false));
        }
        self.add_via(&mut request);
        let began = Instant::now();
        let id = self.layer.request(began, &request, self.path.clone(), ());
        let (mut is_ringing, end) = (false, began + self.patience);
        while Instant::now() < end {
            // A peer that has closed may have said why, so a failed write leaves the verdict to the read.
            let sent = timeout_at(end.into(), self.flush()).await.unwrap_or(Ok(()));
            let deadline = self.layer.next_deadline().map_or(end, |deadline| deadline.min(end));
            let received = timeout_at(deadline.into(), self.receive()).await.unwrap_or(Ok(None))?;
            sent?;
            if let Some(response) = received
                && self.layer.receive_response(Instant::now(), &response) == Some((id, ()))
            {
                if is_invite && response.status.is_success() {
                    let mut ack = Dialog::as_client(&response).ack(request.sequence());
                    self.add_via(&mut ack);
                    self.layer.acknowledge(id, &ack, self.path.clone());
                }
                if response.status.is_final() {
                    return self.flush().await.map(|()| response);
                }
                is_ringing = is_invite;
            }
            self.layer.handle_timeout(Instant::now());
            // An INVITE that was ringing has been cancelled, and its final response is still to come.
            if self.layer.poll_event().is_some() && !std::mem::take(&mut is_ringing) {
                break;
            }
        }
        Err(io::Error::new(ErrorKind::TimedOut, format!("{} waited {} s", request.method, began.elapsed().as_secs())))
    }

    /// Whether the partner has ended a call, by what has come so far.
    pub(super) async fn is_hung_up(&mut self) -> bool {
        let end = Instant::now() + CATCHING_UP;
        while Instant::now() < end && matches!(timeout_at(end.into(), self.receive()).await, Ok(Ok(_))) {}
        self.is_hung_up
    }

    fn add_via(&self, request: &mut Request) {
        let (transport, sent_by) = (self.path.transport.via_name(), &self.sent_by);
        request.headers.push_front(VIA, format!("SIP/2.0/{transport} {sent_by};branch=z9hG4bK{};rport", token()));
    }

    async fn flush(&mut self) -> io::Result<()> {
        while let Some((_, octets)) = self.layer.poll_transmit() {
            match &mut self.socket {
                Carrier::Datagram(socket) => drop(socket.send(&octets).await?),
                Carrier::Stream(stream) => {
                    stream.write_all(&octets).await?;
                    stream.flush().await?;
                }
            }
        }
        Ok(())
    }

    /// The next thing that comes, if it is a response. Nothing is lost if the wait is given up.
    async fn receive(&mut self) -> io::Result<Option<Response>> {
        let message = match &mut self.socket {
            Carrier::Datagram(socket) => {
                let mut datagram = Vec::with_capacity(1 << 16);
                socket.recv_buf(&mut datagram).await?;
                Message::parse(datagram.into(), &self.limits)
            }
            Carrier::Stream(stream) => loop {
                if !self.framer.is_mid_message() && matches!(self.unread[..], [21 | 22, 3, ..]) {
                    return Err(io::Error::new(ErrorKind::Unsupported, "the partner answers in TLS"));
                }
                match self.framer.next(&mut self.unread) {
                    Some(Frame::Message(message)) => break Ok(message),
                    Some(Frame::Malformed(malformed) | Frame::Lost(malformed)) => break Err(malformed),
                    Some(Frame::Ping) => return Ok(None),
                    None => self.unread.reserve(8192),
                }
                if stream.read_buf(&mut self.unread).await? == 0 {
                    return Err(io::Error::new(ErrorKind::UnexpectedEof, "the partner closed the connection"));
                }
            },
        };
        match message {
            Ok(Message::Response(response)) => Ok(Some(response)),
            Ok(Message::Request(request)) => {
                if request.method == Method::BYE {
                    self.is_hung_up = true;
                    self.layer.send(self.path.clone(), request.response(Status::OK).to_bytes());
                }
                Ok(None)
            }
            Err(fault) => Err(io::Error::new(ErrorKind::InvalidData, format!("the answer is not good SIP: {fault}"))),
        }
    }
}

pub(super) fn token() -> String {
    format!("{:016x}", rand::random::<u64>())
}
