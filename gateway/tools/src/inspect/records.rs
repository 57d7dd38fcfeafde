//! The messages that a file holds, and where each was found.

use std::fmt;
use std::net::SocketAddr;

use bytes::Bytes;
use mcptt_sip::{Fault, Message, Transport};
use memchr::memmem;

#[derive(Default)]
pub(super) struct Input {
    pub(super) records: Vec<Record>,
    /// The file's content, if that is an I_MESSAGE by itself.
    pub(super) upload: Option<Bytes>,
    /// What could not be read, and why.
    pub(super) notes: Vec<String>,
}

pub(super) struct Record {
    pub(super) place: Option<Place>,
    pub(super) message: Result<Message, Fault>,
}

/// One direction between two sockets.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Flow {
    pub(super) transport: Transport,
    pub(super) from: SocketAddr,
    pub(super) to: SocketAddr,
}

/// Where a message is in a capture.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// The packet that completed it, counted from 1.
    pub(super) packet: usize,
    pub(super) flow: Flow,
}

/// Where the first start line begins. A body before it need not have ended its last line.
pub(super) fn start_of_message(octets: &[u8]) -> Option<usize> {
    memmem::find_iter(octets, "SIP/2.0").find_map(|at| match (&octets[..at], &octets[at + 7..]) {
        (_, [b' ', b'1'..=b'6', b'0'..=b'9', b'0'..=b'9', b' ', ..]) => Some(at),
        ([before @ .., b' '], [b'\r' | b'\n', ..]) => {
            let space = before.iter().rposition(u8::is_ascii_whitespace).filter(|&space| before[space] == b' ')?;
            let method = before[..space].iter().rev().take_while(|octet| octet.is_ascii_uppercase()).count();
            (method > 0).then_some(space - method)
        }
        _ => None,
    })
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} > {}", self.transport, self.from, self.to)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "packet {}, {}", self.packet, self.flow)
    }
}
