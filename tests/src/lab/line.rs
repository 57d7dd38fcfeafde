//! A long-distance line. It needs no netem: socat hands each packet of a tun device to the test, which passes it on.

use std::io::Read;
use std::os::fd::OwnedFd;
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

use super::{Daemon, Host, until};

/// The most packets under way in one direction.
const BUFFER: usize = 4096;
const LARGEST_PACKET: usize = 2048;

/// What a line does to each packet, in each direction.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quality {
    /// The share that it loses, from 0 to 1.
    pub loss: f64,
    /// Twice the time for which it holds the others.
    pub round_trip: Duration,
}

/// The interface `line` at each of two hosts.
pub struct Line {
    state: Arc<Mutex<State>>,
    _ends: [Daemon; 2],
}

#[derive(Default)]
struct State {
    quality: Quality,
    packets: u64,
    lost: u64,
}

impl Quality {
    /// Nothing gets through, and neither end is told.
    pub const DOWN: Self = Self { loss: 1.0, round_trip: Duration::ZERO };
}

impl Line {
    pub(super) fn between(hosts: [&Host; 2]) -> Self {
        let [(a, a_end), (b, b_end)] = hosts.map(end);
        let state = Arc::default();
        carry(a.clone(), b.clone(), Arc::clone(&state));
        carry(b, a, Arc::clone(&state));
        Self { state, _ends: [a_end, b_end] }
    }

    /// Applies from the next packet on, and begins a new count.
    pub fn set(&self, quality: Quality) {
        *lock(&self.state) = State { quality, ..State::default() };
    }

    /// How many packets it has lost, and of how many.
    pub fn lost(&self) -> (u64, u64) {
        let state = lock(&self.state);
        (state.lost, state.packets)
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().expect("the line's state")
}

fn end(host: &Host) -> (Arc<Socket>, Daemon) {
    let (ours, theirs) = Socket::pair(Domain::UNIX, Type::SEQPACKET, None).expect("a pair of sockets");
    let line = format!("socat -b {LARGEST_PACKET} TUN,tun-name=line,iff-no-pi,iff-up FD:0");
    let socat = Daemon::reading(host, "socat", &line, OwnedFd::from(theirs).into());
    until("socat's tun device", || host.sh("ip -brief link show up").contains("line").then_some(()));
    (Arc::new(ours), socat)
}

/// Both threads end with the socat that they read from.
fn carry(from: Arc<Socket>, to: Arc<Socket>, state: Arc<Mutex<State>>) {
    let (under_way, arriving) = sync_channel(BUFFER);
    thread::spawn(move || {
        let mut packet = [0; LARGEST_PACKET];
        while let Ok(length @ 1..) = (&*from).read(&mut packet) {
            let mut state = lock(&state);
            let due = Instant::now() + state.quality.round_trip / 2;
            let is_lost =
                rand::random_bool(state.quality.loss) || under_way.try_send((due, packet[..length].to_vec())).is_err();
            state.packets += 1;
            state.lost += u64::from(is_lost);
        }
    });
    thread::spawn(move || {
        for (due, packet) in arriving {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.send(&packet).ok();
        }
    });
}
