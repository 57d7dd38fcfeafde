//! CPU for a relayed packet beside rtpengine, and the delay of floor control among speech.

use std::collections::VecDeque;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use mcptt_crypto::{KeyId, SrtcpKey, Xpk};
use mcptt_sim::floor::{self, Field};
use mcptt_sip::Transport;
use mcptt_sip::sdp::Sdp;
use mcptt_tests::keys::{FIRE_SPK, Key, LOCAL_SPK};
use mcptt_tests::{Network, Place};

use crate::end::{udp, wait};
use crate::figures::{RUNS, Spread, each, percentile};
use crate::load::Then;
use crate::messages::{CALLEE_MEDIA, CALLER_MEDIA, FLOOR_PORT, Kind, SPEECH_PORT, bodies, sdp};
use crate::subject::{Extras, FLOOR_RAND, Process, Subject};

const PACKETS_PER_SECOND: usize = 50;
const SECONDS: usize = 5;

/// One socket sends every stream, and one receives them.
struct Speech {
    sender: UdpSocket,
    receiver: UdpSocket,
    sent: usize,
}

pub(crate) fn packets() {
    const STREAMS: usize = 200;
    let (network, mut speech) = (Network::claim(), Speech::new());
    let (gateway, answers) = gateway(STREAMS, 1);
    let (rtpengine, their_ports) = rtpengine(&network, STREAMS);
    let our_ports: Vec<_> = answers.iter().map(|answer| port(answer, 0)).collect();
    let (mut ours, mut theirs) = (Spread::default(), Spread::default());
    for _ in 0..RUNS {
        for (process, ports, figure) in
            [(&gateway.process, &our_ports, &mut ours), (&rtpengine, &their_ports, &mut theirs)]
        {
            figure.0.push(speech.cost(process, ports));
        }
    }
    println!("  {STREAMS} streams: gateway {ours:.1} µs a packet, rtpengine {theirs:.1}; ratio {}", ours.over(&theirs));
}

/// Whether threads share the streams evenly, and what that costs. They have one core, so it shows no gain in rate.
pub(crate) fn threads() {
    const STREAMS: usize = 1000;
    let mut speech = Speech::new();
    for threads in [1, 2, 4] {
        let (gateway, answers) = gateway(STREAMS, threads);
        let ports: Vec<_> = answers.iter().map(|answer| port(answer, 0)).collect();
        let cost: Spread = (0..RUNS).map(|_| speech.cost(&gateway.process, &ports)).collect();
        let spent = gateway.process.cpu_by_thread("media");
        let share = spent.iter().max().unwrap().div_duration_f64(spent.iter().sum());
        println!("  {STREAMS} streams on {threads}: {cost:.1} µs a packet; the busiest does {:.0}%", 100.0 * share);
    }
}

pub(crate) fn floor_control() {
    const INTERVAL: Duration = Duration::from_millis(5);
    let ((_gateway, answers), mut speech) = (gateway(1000, 1), Speech::new());
    let ports: Vec<_> = answers.iter().map(|answer| port(answer, 0)).collect();
    let (sender, receiver) = (udp((CALLER_MEDIA, FLOOR_PORT).into()), udp((CALLEE_MEDIA, FLOOR_PORT).into()));
    let key = |key: Key| SrtcpKey::new(KeyId::new(key.id), &Xpk::new(key.secret), &FLOOR_RAND, 6);
    let (inside, outside) = (key(LOCAL_SPK), key(FIRE_SPK));
    let (mut median, mut tail, mut index, mut buffer) = (Spread::default(), Spread::default(), 0, [0; 2048]);
    for _ in 0..RUNS {
        let (mut next, mut open, mut times) = (Instant::now(), VecDeque::new(), Vec::new());
        let (sent, received) = speech.run(&ports, Some(&receiver), |is_sending| {
            while let Ok(length) = receiver.recv(&mut buffer) {
                times.push(open.pop_front().as_ref().map(Instant::elapsed).unwrap());
                outside.unprotect(&mut buffer[..length].to_vec()).expect("floor control opens under the partner's key");
            }
            if is_sending && next <= Instant::now() {
                (next, index) = (next + INTERVAL, index + 1);
                let request =
                    floor::Message { ssrc: 1, ..floor::Message::new(floor::Kind::REQUEST) }.with(Field::priority(5));
                let mut packet = floor::Message::datagram(&[request]).unwrap();
                inside.protect(&mut packet, index).unwrap();
                open.push_back(Instant::now());
                sender.send_to(&packet, port(&answers[index as usize % answers.len()], 1)).unwrap();
            }
        });
        assert!(
            open.is_empty() && received * 1000 > sent * 999,
            "{} floor messages and {} packets were lost",
            open.len(),
            sent - received
        );
        median.0.push(percentile(&times, 50));
        tail.0.push(percentile(&times, 99));
    }
    println!("  re-keyed beside 1,000 speech streams: {median} ms at the median, {tail} ms at the 99th percentile");
}

pub(crate) fn speak() {
    let (_gateway, answers) = gateway(100, 1);
    Speech::new().run(&answers.iter().map(|answer| port(answer, 0)).collect::<Vec<_>>(), None, |_| {});
}

/// A gateway with so many calls, and the answer of each.
fn gateway(calls: usize, media_threads: usize) -> (Subject, Vec<Sdp>) {
    let mut gateway = Subject::gateway(Transport::Tcp, Extras { media_threads, ..Extras::default() });
    let answers = gateway.generator.run(&bodies(Kind::Call, calls, 1), 500, Then::Hold).whole().answers;
    gateway.generator.idle(Duration::from_millis(500));
    (gateway, answers.iter().map(|answer| Sdp::parse(answer).unwrap()).collect())
}

/// In user space, with so many calls set up by its ng protocol, and where each one's caller sends.
fn rtpengine(network: &Network, calls: usize) -> (Process, Vec<SocketAddr>) {
    let (control, ip) = (network.address(Place::Border), network.address(Place::Border).ip());
    let arguments = format!(
        "--config-file=none --table=-1 --interface={ip} --listen-ng={control} --foreground --log-stderr --log-level=3 \
         --num-threads=2 --port-min=10000 --port-max=18999"
    );
    let process = Process::start("rtpengine".into(), &arguments, &[], control);
    let socket = UdpSocket::bind((ip, 0)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
    let ask = |call: usize, command: &str, address: [u8; 4], to_tag: &str| {
        let (call, sdp) = (call.to_string(), sdp(address, ""));
        let fields = ["call-id", &call, "command", command, "from-tag", "a", "sdp", &sdp, "to-tag", to_tag];
        let fields = fields.iter().take(if to_tag.is_empty() { 8 } else { 10 });
        let encoded: String = fields.map(|field| format!("{}:{field}", field.len())).collect();
        socket.send_to(format!("{command}{call} d{encoded}e").as_bytes(), control).unwrap();
        let mut reply = [0; 4096];
        let length = socket.recv(&mut reply).unwrap();
        let reply = String::from_utf8_lossy(&reply[..length]).into_owned();
        SocketAddr::new(
            ip,
            reply.split("m=audio ").nth(1).and_then(|rest| rest.split(' ').next()).unwrap().parse().unwrap(),
        )
    };
    let call = |call| {
        ask(call, "offer", CALLER_MEDIA, "");
        ask(call, "answer", CALLEE_MEDIA, "b")
    };
    (process, (0..calls).map(call).collect())
}

fn port(sdp: &Sdp, stream: usize) -> SocketAddr {
    let section = &sdp.media[stream];
    SocketAddr::new(sdp.address(section).unwrap(), section.media().unwrap().port)
}

impl Speech {
    fn new() -> Self {
        Self {
            sender: udp((CALLER_MEDIA, SPEECH_PORT).into()),
            receiver: udp((CALLEE_MEDIA, SPEECH_PORT).into()),
            sent: 0,
        }
    }

    /// The microseconds of CPU that the relay takes for each packet of a run.
    fn cost(&mut self, relay: &Process, ports: &[SocketAddr]) -> f64 {
        let before = relay.cpu();
        let (sent, received) = self.run(ports, None, |_| {});
        assert!(received * 1000 > sent * 999, "{received} of {sent} packets were relayed");
        each(relay.cpu() - before, received)
    }

    /// Sends packets of AMR-WB's size to each port, ten at a time, and counts those sent and received.
    /// `between` runs in each turn, and is told whether the streams are still running.
    fn run(&mut self, ports: &[SocketAddr], also: Option<&UdpSocket>, mut between: impl FnMut(bool)) -> (usize, usize) {
        let (began, total) = (Instant::now(), ports.len() * PACKETS_PER_SECOND * SECONDS);
        let due = |packet: usize| began + Duration::from_secs(SECONDS as u64).mul_f64(packet as f64 / total as f64);
        let (mut sent, mut received, mut buffer) = (0, 0, [0; 2048]);
        while Instant::now() < due(total) + Duration::from_millis(200) {
            for _ in 0..if sent < total && due(sent) <= Instant::now() { 10 } else { 0 } {
                let (stream, sequence) = (sent % ports.len(), (self.sent / ports.len()) as u32);
                let header =
                    [(0x8061_0000 | sequence & 0xffff), sequence * 320, stream as u32 + 1].map(u32::to_be_bytes);
                self.sender.send_to(&[header.as_flattened(), &[0; 61]].concat(), ports[stream]).unwrap();
                (sent, self.sent) = (sent + 1, self.sent + 1);
            }
            between(sent < total);
            while self.receiver.recv(&mut buffer).is_ok() {
                received += 1;
            }
            let patience = if sent < total {
                due(sent).saturating_duration_since(Instant::now())
            } else {
                Duration::from_millis(1)
            };
            wait(also.iter().map(|socket| socket.as_fd()), patience);
        }
        (sent, received)
    }
}
