//! What a stranger at the router would see, as tshark reads it.

use std::net::UdpSocket;

use super::daemon::keep;
use super::{Daemon, Router, until};
use crate::Signal;

const FILE: &str = "/tmp/outside.pcapng";

/// A running capture of the router's public side.
pub struct Capture<'a> {
    router: &'a Router,
    dumpcap: Daemon,
}

/// A finished capture.
pub struct Seen {
    /// For each packet, the values of [`Seen::FIELDS`].
    packets: Vec<Vec<String>>,
    /// The file, each packet's addresses as text, and the payloads once fragments and segments are put together.
    pieces: Vec<Vec<u8>>,
}

impl<'a> Capture<'a> {
    /// Returns once packets are being recorded.
    pub fn start(router: &'a Router) -> Self {
        let capture = Self {
            router,
            dumpcap: Daemon::start(&router.host, "dumpcap", &format!("dumpcap -q -i outside -w {FILE}")),
        };
        capture.mark("the capture begins");
        capture
    }

    /// Ends it, once all that has crossed so far is recorded.
    pub fn finish(mut self) -> Seen {
        self.mark("the capture ends");
        self.dumpcap.signal(Signal::INT);
        assert!(self.dumpcap.exited().success());
        assert!(self.dumpcap.log().contains("/0 (pcap:0/"), "the capture missed packets: {}", self.dumpcap.log());

        let host = &self.router.host;
        keep("outside.pcapng", &host.read(FILE));
        let table = host.sh(&format!("tshark -n -r {FILE} -T fields -e {}", Seen::FIELDS.join(" -e ")));
        let packets = table.lines().map(|line| line.split('\t').map(String::from).collect()).collect();
        let mut seen = Seen { packets, pieces: vec![host.read(FILE)] };
        let payloads = ["udp.payload", "tcp.reassembled.data"].into_iter().flat_map(|field| seen.values(field));
        let mut pieces: Vec<_> = payloads.map(|payload| hex::decode(payload).expect("hex from tshark")).collect();
        pieces.extend(seen.values("ip.addr").into_iter().map(Vec::from));
        seen.pieces.append(&mut pieces);
        seen
    }

    /// Sends a datagram to the discard port of the fire service's gateway until the file has it.
    fn mark(&self, text: &str) {
        let socket = self.router.host.within(|| UdpSocket::bind("198.51.100.1:0")).expect("a socket at the router");
        until(text, || {
            socket.send_to(text.as_bytes(), "198.51.100.2:9").expect("a datagram");
            holds(&self.router.host.read(FILE), text).then_some(())
        });
    }
}

impl Seen {
    /// The fields of tshark's that are kept.
    pub const FIELDS: [&str; 7] = [
        "ip.addr",
        "ip.len",
        "udp.payload",
        "tcp.reassembled.data",
        "sip.Method",
        "sip.Status-Code",
        "sdp.connection_info.address",
    ];

    /// Every value that one of those fields had.
    pub fn values(&self, field: &str) -> Vec<&str> {
        let column = Self::FIELDS.iter().position(|name| *name == field).expect(field);
        self.packets.iter().flat_map(|packet| packet[column].split_terminator(',')).collect()
    }

    /// Whether this text crossed, in either case, or is part of a packet's address.
    pub fn shows(&self, text: &str) -> bool {
        self.pieces.iter().any(|piece| holds(piece, text))
    }
}

fn holds(octets: &[u8], text: &str) -> bool {
    String::from_utf8_lossy(&octets.to_ascii_lowercase()).contains(&text.to_ascii_lowercase())
}
