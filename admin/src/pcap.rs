//! Messages as a capture file for Wireshark.
//!
//! The link type is Wireshark's "upper PDU", in which each packet names its protocol, addresses and ports. So what came
//! over TLS or on an unusual port is decoded as SIP too, and no TCP stream has to be made up.

use std::net::IpAddr;

use crate::Transport;
use crate::hep::v6;
use crate::pages::Stored;

const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION: u32 = 0x0002_0004;
const SNAPSHOT_LENGTH: u32 = 1 << 18;
const UPPER_PDU: u32 = 252;

#[derive(Clone, Copy)]
enum Tag {
    End = 0,
    Protocol = 12,
    SourceV4 = 20,
    DestinationV4 = 21,
    SourceV6 = 22,
    DestinationV6 = 23,
    PortType = 24,
    SourcePort = 25,
    DestinationPort = 26,
}

const TCP: u32 = 2;
const UDP: u32 = 3;

pub(crate) fn file<'a>(messages: impl Iterator<Item = Stored<'a>>) -> Vec<u8> {
    let mut file = [MAGIC, VERSION, 0, 0, SNAPSHOT_LENGTH, UPPER_PDU].map(u32::to_be_bytes).concat();
    for Stored { packet, octets, length } in messages {
        let mut tags = Vec::<u8>::new();
        let mut tag = |tag: Tag, value: &[u8]| {
            tags.extend([tag as u16, value.len() as u16].map(u16::to_be_bytes).as_flattened());
            tags.extend(value);
        };
        let (from, to) = if packet.is_leaving { (packet.local, packet.remote) } else { (packet.remote, packet.local) };
        tag(Tag::Protocol, b"sip\0");
        if let (IpAddr::V4(from), IpAddr::V4(to)) = (from.ip().to_canonical(), to.ip().to_canonical()) {
            tag(Tag::SourceV4, &from.octets());
            tag(Tag::DestinationV4, &to.octets());
        } else {
            tag(Tag::SourceV6, &v6(from.ip()).octets());
            tag(Tag::DestinationV6, &v6(to.ip()).octets());
        }
        tag(Tag::PortType, &if packet.transport == Transport::Udp { UDP } else { TCP }.to_be_bytes());
        tag(Tag::SourcePort, &u32::from(from.port()).to_be_bytes());
        tag(Tag::DestinationPort, &u32::from(to.port()).to_be_bytes());
        tag(Tag::End, &[]);
        let (seconds, microseconds) = (packet.time.as_second() as u32, packet.time.subsec_microsecond() as u32);
        let [kept, whole] = [octets.len(), length].map(|length| (tags.len() + length) as u32);
        file.extend([seconds, microseconds, kept, whole].map(u32::to_be_bytes).as_flattened());
        file.extend(tags);
        let start = file.len();
        file.extend(octets);
        part_credentials(&mut file[start..]);
    }
    file
}

/// Wireshark gives up on a message whose credentials are one word, as withheld ones are. This makes them two.
fn part_credentials(message: &mut [u8]) {
    const NAME: &[u8] = b"authorization";
    let withheld: Vec<_> = memchr::memmem::find_iter(message, b":****").collect();
    for colon in withheld {
        let name = message[..colon].trim_ascii_end();
        if name[name.len().saturating_sub(NAME.len())..].eq_ignore_ascii_case(NAME) {
            message[colon..colon + 5].copy_from_slice(b": * *");
        }
    }
}
