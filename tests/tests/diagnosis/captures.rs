//! `inspect` on captures.

use std::net::SocketAddr;

use etherparse::{IpFragOffset, IpNumber, Ipv4Header, PacketBuilder};
use mcptt_crypto::SrtcpKey;
use mcptt_sim::body::Info;
use mcptt_tests::Outcome;
use mcptt_tests::names::POLICE_GROUP;
use rand::{RngExt, SeedableRng};

use crate::lab::{Lab, OUR_KEYS, SHARED};
use crate::messages::protected;
use crate::{assert_advises, assert_says};

const HOST: [u8; 4] = [127, 0, 0, 1];

/// A protected call from `sip:USER@fire.example`.
fn call(lab: &Lab, user: &str) -> Vec<u8> {
    protected(lab.fire_key(), Info::group_call(&format!("sip:{user}@fire.example"), POLICE_GROUP)).into_bytes()
}

fn udp(payload: &[u8]) -> Vec<u8> {
    udp_between((HOST, 5071).into(), (HOST, 5061).into(), payload)
}

pub(crate) fn udp_between(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let (SocketAddr::V4(from), SocketAddr::V4(to)) = (from, to) else { panic!("not IPv4") };
    let (builder, mut packet) = (PacketBuilder::ipv4(from.ip().octets(), to.ip().octets(), 64), Vec::new());
    builder.udp(from.port(), to.port()).write(&mut packet, payload).unwrap();
    packet
}

fn fragments(payload: &[u8]) -> Vec<Vec<u8>> {
    let datagram = &udp(payload)[Ipv4Header::MIN_LEN..];
    let fragment = |(index, piece): (usize, &[u8])| {
        let mut header = Ipv4Header::new(piece.len() as u16, 64, IpNumber::UDP, HOST, HOST).unwrap();
        header.fragment_offset = IpFragOffset::try_new(index as u16 * 100).unwrap();
        (header.dont_fragment, header.more_fragments) = (false, (index + 1) * 800 < datagram.len());
        [&header.to_bytes()[..], piece].concat()
    };
    datagram.chunks(800).enumerate().map(fragment).collect()
}

/// Overlapping segments over IPv6, whose sequence numbers wrap.
fn segments(stream: &[u8]) -> Vec<Vec<u8>> {
    let host = std::net::Ipv6Addr::LOCALHOST.octets();
    let segment = |start: usize| {
        let (mut packet, sequence) = (Vec::new(), (u32::MAX - 1000).wrapping_add(start as u32));
        let builder = PacketBuilder::ipv6(host, host, 64).tcp(40000, 5061, sequence, 1000);
        builder.write(&mut packet, &stream[start..stream.len().min(start + 550)]).unwrap();
        packet
    };
    (0..stream.len()).step_by(500).map(segment).collect()
}

/// A big-endian pcap of bare IP packets.
pub(crate) fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap_of(101, packets)
}

fn pcap_of(link: u32, packets: &[Vec<u8>]) -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let record = |packet: &Vec<u8>| [words(&[0, 0, packet.len() as u32, packet.len() as u32]), packet.clone()].concat();
    [words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 1 << 16, link]), packets.iter().flat_map(record).collect()].concat()
}

async fn inspect(lab: &Lab, capture: &[u8]) -> Outcome {
    lab.write("capture", capture);
    lab.run(&["inspect", "capture", "--keys", OUR_KEYS]).await
}

/// One call in fragments and two in a stream, out of order and with repetitions.
fn jumble(lab: &Lab) -> Vec<Vec<u8>> {
    let mut stream = segments(&[call(lab, "two"), b"\r\n\r\n".to_vec(), call(lab, "three")].concat());
    stream.swap(0, 2);
    stream.push(stream[1].clone());
    let datagram: Vec<_> = fragments(&call(lab, "one")).into_iter().rev().collect();
    [datagram.clone(), vec![udp(b"not SIP")], stream, datagram].concat()
}

#[tokio::test]
async fn fragments_and_segments_are_put_together() {
    let lab = Lab::new().await;
    let outcome = inspect(&lab, &pcap(&jumble(&lab))).await.expect(0);
    assert_says(&outcome, &["sip:one@", "sip:two@", "sip:three@", "tcp [::1]:40000 > [::1]:5061", "ok: 3 messages"]);
    assert!(!outcome.stdout.contains("note:"), "{}", outcome.stdout);
}

#[tokio::test]
async fn what_is_missing_is_said_and_the_rest_is_read() {
    let lab = Lab::new().await;
    let mut packets = segments(&[call(&lab, "lost"), call(&lab, "kept")].concat());
    packets.remove(1);
    packets.extend(fragments(&call(&lab, "filtered")).into_iter().take(1));
    let outcome = inspect(&lab, &[pcap(&packets), vec![0; 5]].concat()).await.expect(0);
    assert_says(&outcome, &["sip:kept@", "ok: 1 message,", "stream is missing", "filter by host", "cut short"]);

    let tls = inspect(&lab, &pcap(&segments(&[22, 3, 1, 0, 0]))).await.expect(1);
    assert_says(&tls, &["there is TLS", "holds no SIP message"]);
}

#[tokio::test]
async fn the_addresses_say_who_sent_it() {
    let lab = Lab::new().await;
    lab.set(crate::lab::OURS, "local = { allow_from = ['127.0.0.8'], next_hop = ['udp://127.0.0.8:5060'] }");
    lab.write("capture", pcap(&[udp(&call(&lab, "bob"))]));
    assert_says(&lab.run(&["inspect", "capture"]).await.expect(0), &["packet 1, udp", "(received from fire)"]);
}

#[tokio::test]
async fn floor_control_under_another_cs_id_or_rand() {
    let lab = Lab::new().await;
    let (id, secret) = (lab.spk(OUR_KEYS, SHARED, "id").parse().unwrap(), lab.secret(OUR_KEYS, SHARED));
    let rand = hex::decode(lab.spk(OUR_KEYS, SHARED, "rand")).unwrap();
    let capture = |rand: &[u8], cs_id| {
        let mut packet = b"\x80\xcc\0\x02ssrcMCPT".to_vec();
        SrtcpKey::new(id, &secret, rand, cs_id).protect(&mut packet, 1).unwrap();
        pcap(&[udp(&packet)])
    };
    inspect(&lab, &capture(&rand, 6)).await.expect(0);
    assert_advises(inspect(&lab, &capture(&rand, 7)).await, "`cs_id = 7`");
    assert_advises(inspect(&lab, &capture(&[0; 16], 6)).await, "compare the `rand`");
}

#[tokio::test]
async fn a_damaged_capture_causes_no_panic() {
    let lab = Lab::new().await;
    let (packets, mut random) = (jumble(&lab), rand::rngs::StdRng::seed_from_u64(7));
    for _ in 0..20 {
        let mut packets = packets.clone();
        for packet in &mut packets {
            // Half of the damage is to the headers.
            let reach = if random.random() { packet.len().min(60) } else { packet.len() };
            if random.random_ratio(1, 4) {
                packet[random.random_range(0..reach)] = random.random();
            }
        }
        let outcome = inspect(&lab, &pcap(&packets)).await;
        assert!(matches!(outcome.status, Some(0 | 1)), "{outcome:?}");
    }
}

#[tokio::test]
#[ignore = "needs tshark"]
async fn what_wireshark_writes_is_read() {
    let lab = Lab::new().await;
    let tool = async |line: &str| {
        let mut words = line.split(' ');
        let mut command = tokio::process::Command::new(words.next().unwrap());
        Outcome::of(command.args(words).current_dir(lab.path(""))).await.expect(0)
    };
    // tshark completes the fragmented message in the same packet.
    lab.write("ours.pcap", pcap(&jumble(&lab)));
    let found = tool("tshark -r ours.pcap -d udp.port==5061,sip -Y sip&&udp -T fields -e frame.number").await;
    let first = format!("packet {},", found.stdout.lines().next().unwrap());
    for format in ["pcapng", "pcap", "nsecpcap", "modpcap"] {
        tool(&format!("editcap -F {format} ours.pcap theirs")).await;
        assert_says(&lab.run(&["inspect", "theirs", "--keys", OUR_KEYS]).await.expect(0), &[&first, "ok: 3 messages"]);
    }

    // Loopback, and the two forms of a capture on all of Linux's interfaces.
    for (link, header) in
        [(0, "02000000"), (113, "00000304000600000000000000000800"), (276, "0800000000000001030400060000000000000000")]
    {
        lab.write("linked", pcap_of(link, &[[hex::decode(header).unwrap(), udp(&call(&lab, "bob"))].concat()]));
        assert_says(&tool("tshark -r linked -d udp.port==5061,sip -w theirs -P").await, &["INVITE"]);
        assert_says(&lab.run(&["inspect", "theirs", "--keys", OUR_KEYS]).await.expect(0), &["sip:bob@fire.example"]);
    }

    let dump =
        |piece: &[u8]| format!("000000 {}\n", piece.iter().map(|octet| format!("{octet:02x} ")).collect::<String>());
    for (headers, length) in [("-u 5071,5061", 9000), ("-T 5071,5061", 700), ("-6 ::1,::1 -u 5071,5061", 9000)] {
        lab.write("dump", call(&lab, "bob").chunks(length).map(dump).collect::<String>());
        tool(&format!("text2pcap {headers} dump theirs")).await;
        assert_says(&lab.run(&["inspect", "theirs", "--keys", OUR_KEYS]).await.expect(0), &["sip:bob@fire.example"]);
    }
}
