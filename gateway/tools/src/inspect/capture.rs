//! From pcap and pcapng to datagrams and streams.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::IpAddr;

use bytes::Bytes;
use etherparse::defrag::IpDefragPool;
use etherparse::{EtherType, IpNumber, NetSlice, SlicedPacket, TcpSlice, UdpSlice};
use mcptt_sip::{Limits, Message, Transport};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapBlockOwned, PcapNGSlice};

use super::records::{Flow, Input, Place, Record, start_of_message};
use super::stream::Stream;

/// How many packets a datagram's next fragment may be away. This bounds the memory for reassembly.
const FRAGMENT_WINDOW: usize = 1024;

const DAMAGED: &str = "the file is damaged or cut short; what came before that place was read";

struct Reader<'a, F> {
    limits: &'a Limits,
    other: F,
    /// The number of the packet in hand.
    packet: usize,
    fragments: IpDefragPool<usize>,
    /// Octets of fragments that have become no datagram.
    loose: usize,
    streams: BTreeMap<Flow, Stream>,
    seen: HashSet<(Flow, Bytes)>,
    records: Vec<Record>,
    notes: BTreeSet<String>,
}

/// `None` if the file is no capture.
pub(super) fn read(file: &[u8], limits: &Limits, other: impl FnMut(Flow, &[u8])) -> Option<Input> {
    let mut reader = Reader {
        limits,
        other,
        packet: 0,
        fragments: IpDefragPool::new(),
        loose: 0,
        streams: BTreeMap::new(),
        seen: HashSet::new(),
        records: Vec::new(),
        notes: BTreeSet::new(),
    };
    reader.pcapng(file).or_else(|| reader.pcap(file))?;
    Some(reader.finish())
}

impl<F: FnMut(Flow, &[u8])> Reader<'_, F> {
    fn pcap(&mut self, file: &[u8]) -> Option<()> {
        let (mut rest, header) = pcap_parser::parse_pcap_header(file).ok()?;
        let parse = match (header.is_modified_format(), header.is_bigendian()) {
            (true, _) => pcap_parser::parse_pcap_frame_modified,
            (false, true) => pcap_parser::parse_pcap_frame_be,
            (false, false) => pcap_parser::parse_pcap_frame,
        };
        while let Ok((after, frame)) = parse(rest) {
            self.frame(header.network, frame.data, frame.origlen);
            rest = after;
        }
        if !rest.is_empty() {
            self.note(DAMAGED);
        }
        Some(())
    }

    fn pcapng(&mut self, file: &[u8]) -> Option<()> {
        let mut links = Vec::new();
        for block in PcapNGSlice::from_slice(file).ok()? {
            let Ok(PcapBlockOwned::NG(block)) = block else {
                self.note(DAMAGED);
                break;
            };
            let (interface, data, length) = match &block {
                Block::EnhancedPacket(packet) => (packet.if_id as usize, packet.packet_data(), packet.origlen),
                Block::SimplePacket(packet) => (0, packet.packet_data(), packet.origlen),
                Block::SectionHeader(_) => {
                    links.clear();
                    continue;
                }
                Block::InterfaceDescription(interface) => {
                    links.push(interface.linktype);
                    continue;
                }
                _ => continue,
            };
            self.frame(links.get(interface).copied().unwrap_or(Linktype(-1)), data, length);
        }
        Some(())
    }

    fn frame(&mut self, link: Linktype, data: &[u8], length: u32) {
        self.packet += 1;
        if data.len() < length as usize {
            self.note("packets were cut short when they were captured; capture them whole (`-s 0`)");
        }
        let after = |length| data.get(length..).unwrap_or_default();
        let cooked = |at: usize, length| {
            let protocol = after(at).first_chunk().map_or(0, |octets| u16::from_be_bytes(*octets));
            SlicedPacket::from_ether_type(EtherType(protocol), after(length))
        };
        let packet = match link {
            Linktype::ETHERNET => SlicedPacket::from_ethernet(data),
            Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 => SlicedPacket::from_ip(data),
            Linktype::NULL | Linktype::LOOP => SlicedPacket::from_ip(after(4)),
            Linktype::LINUX_SLL => cooked(14, 16),
            Linktype::LINUX_SLL2 => cooked(0, 20),
            _ => return self.note(format!("packets of link type {} cannot be read", link.0)),
        };
        if let Ok(packet) = packet {
            self.ip(&packet);
        }
    }

    fn ip(&mut self, packet: &SlicedPacket<'_>) {
        let (from, to, payload): (IpAddr, IpAddr, _) = match &packet.net {
            Some(NetSlice::Ipv4(ip)) => (ip.header().source().into(), ip.header().destination().into(), ip.payload()),
            Some(NetSlice::Ipv6(ip)) => (ip.header().source().into(), ip.header().destination().into(), ip.payload()),
            _ => return,
        };
        if !payload.fragmented {
            return self.transport(from, to, payload.ip_number, payload.payload);
        }
        let now = self.packet;
        self.loose += payload.payload.len();
        self.fragments.retain(|last| now - last < FRAGMENT_WINDOW);
        if let Ok(Some(whole)) = self.fragments.process_sliced_packet(packet, now, ()) {
            self.loose = self.loose.saturating_sub(whole.payload.len());
            self.transport(from, to, whole.ip_number, &whole.payload);
        }
    }

    fn transport(&mut self, from: IpAddr, to: IpAddr, protocol: IpNumber, payload: &[u8]) {
        let flow = |transport, source, target| Flow { transport, from: (from, source).into(), to: (to, target).into() };
        if protocol == IpNumber::UDP
            && let Ok(udp) = UdpSlice::from_slice(payload)
        {
            self.datagram(flow(Transport::Udp, udp.source_port(), udp.destination_port()), udp.payload());
        } else if protocol == IpNumber::TCP
            && let Ok(tcp) = TcpSlice::from_slice(payload)
        {
            let flow = flow(Transport::Tcp, tcp.source_port(), tcp.destination_port());
            // Two ports may serve one connection after another.
            if tcp.syn()
                && let Some(earlier) = self.streams.remove(&flow)
            {
                self.end(flow, earlier);
            }
            if !tcp.payload().is_empty() {
                let sequence = tcp.sequence_number().wrapping_add(tcp.syn().into());
                self.streams.entry(flow).or_default().add(self.packet, sequence, tcp.payload());
            }
        }
    }

    /// A message that is sent again is shown once.
    fn datagram(&mut self, flow: Flow, payload: &[u8]) {
        if start_of_message(payload.trim_ascii_start()) != Some(0) {
            return (self.other)(flow, payload);
        }
        let octets = Bytes::copy_from_slice(payload);
        if self.seen.insert((flow, octets.clone())) {
            let message = Message::parse(octets, self.limits).map_err(|malformed| malformed.fault);
            self.records.push(Record { place: Some(Place { packet: self.packet, flow }), message });
        }
    }

    fn end(&mut self, flow: Flow, stream: Stream) {
        if stream.is_tls() {
            return self.note("there is TLS, which cannot be read; `probe` tests a partner through it");
        }
        let (messages, is_whole) = stream.messages(self.limits);
        if !is_whole {
            self.note(format!("{flow}: part of the stream is missing, and with it at least one message"));
        }
        let record = |(packet, message)| Record { place: Some(Place { packet, flow }), message };
        self.records.extend(messages.into_iter().map(record));
    }

    fn note(&mut self, note: impl Into<String>) {
        self.notes.insert(note.into());
    }

    fn finish(mut self) -> Input {
        std::mem::take(&mut self.streams).into_iter().for_each(|(flow, stream)| self.end(flow, stream));
        if self.loose > 0 {
            self.note(
                "IP fragments were left over; a capture filter by port misses all but the first, so filter by host",
            );
        }
        self.records.sort_by_key(|record| record.place.map(|place| place.packet));
        Input { records: self.records, notes: self.notes.into_iter().collect(), upload: None }
    }
}
