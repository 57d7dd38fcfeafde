//! One `m=` line: its ports on both faces, and the way of a packet from one to the other.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use mcptt_policy::Priority;
use mcptt_store::Standing;
use serde::{Deserialize, Serialize};

use super::counters::{Dropped, Traffic};
use super::floor::{Floor, Hop};
use super::latch::{Declared, Latch};
use super::ports::Port;
use super::stock::Cursor;
use super::talkers::{Occasion, Talkers};
use super::{Relay, rtcp};
use crate::border::Terms;
use crate::config::{Config, Face};

/// What a stream carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Kind {
    /// RTP and RTCP, protected end to end or not at all.
    Rtp,
    /// `m=application ... udp MCPTT`
    Floor,
}

/// What one end has said of a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Remote {
    pub(super) rtp: Declared,
    pub(super) rtcp: Declared,
    /// `a=rtcp-mux` (RFC 5761)
    pub(super) multiplexes: bool,
    /// The SSRC with which it wants to receive floor control.
    pub(super) floor_ssrc: Option<u32>,
}

/// Arrays of two are by [`Face`].
pub(super) struct Stream {
    pub(super) kind: Kind,
    /// The `mc_floor_ssrc` that the gateway asks for on each leg.
    pub(super) own_ssrcs: [u32; 2],
    ports: [Port; 2],
    state: Mutex<State>,
    relay: Arc<Relay>,
    place: usize,
}

/// Part of the format of a saved call.
#[derive(Serialize, Deserialize)]
pub(super) struct SavedStream {
    kind: Kind,
    addresses: [SocketAddr; 2],
    own_ssrcs: [u32; 2],
    latches: [[Latch; 2]; 2],
    cursors: [Cursor; 2],
    keeps_to_ssrc: [bool; 2],
}

#[derive(Default)]
struct State {
    /// `None` while the offer that added the stream is open.
    terms: Option<Arc<Terms>>,
    remotes: [Remote; 2],
    /// By face, and then RTP or RTCP.
    latches: [[Latch; 2]; 2],
    floor: Floor,
    /// The call's streams share it.
    talkers: Arc<Mutex<Talkers>>,
    has_news: bool,
}

const RTP_HEADER: usize = 12;

impl Stream {
    /// A stream at these addresses, if ports are left for a call of this class.
    pub(super) fn open(relay: &Arc<Relay>, kind: Kind, addresses: [IpAddr; 2], class: Priority) -> Option<Arc<Self>> {
        let take = |face: Face| relay.pools.take(addresses[face as usize], class, kind == Kind::Rtp);
        let (ports, own_ssrcs) = ([take(Face::Local)?, take(Face::Border)?], rand::random());
        relay.enter(|place| Self { kind, own_ssrcs, ports, state: Mutex::default(), relay: relay.clone(), place }).ok()
    }

    pub(super) fn save(&self) -> SavedStream {
        let (state, addresses) = (self.state(), Face::BOTH.map(|face| self.address(face)));
        SavedStream {
            kind: self.kind,
            addresses,
            own_ssrcs: self.own_ssrcs,
            latches: state.latches,
            cursors: state.floor.cursors,
            keeps_to_ssrc: state.floor.keeps_to_ssrc,
        }
    }

    /// The stream, and whether it has its old ports. A running call may take any that are left.
    pub(super) fn restore(relay: &Arc<Relay>, saved: SavedStream) -> Option<(Arc<Self>, bool)> {
        let SavedStream { kind, addresses, own_ssrcs, latches, cursors, keeps_to_ssrc } = saved;
        let take = |face: Face| {
            let (old, with_rtcp) = (addresses[face as usize], kind == Kind::Rtp);
            let other =
                || relay.pools.take(relay.settings.address(face, Some(old.is_ipv4())), Priority::Emergency, with_rtcp);
            relay.pools.retake(old, with_rtcp).or_else(other)
        };
        let ports = [take(Face::Local)?, take(Face::Border)?];
        let is_in_place = ports.each_ref().map(|port| port.address) == addresses;
        let mut state = State { latches: if is_in_place { latches } else { Default::default() }, ..State::default() };
        state.talkers = Arc::new(Talkers::unknown().into());
        state.floor.keeps_to_ssrc = keeps_to_ssrc;
        state.floor.cursors = cursors.map(|cursor| relay.indexes.resume(cursor));
        let stream =
            relay.enter(|place| Self { kind, own_ssrcs, ports, state: state.into(), relay: relay.clone(), place });
        Some((stream.ok()?, is_in_place))
    }

    pub(super) fn take_news(&self) -> bool {
        std::mem::take(&mut self.state().has_news)
    }

    /// Where the gateway receives on this face.
    pub(super) fn address(&self, face: Face) -> SocketAddr {
        self.ports[face as usize].address
    }

    pub(super) fn talkers(&self) -> Arc<Mutex<Talkers>> {
        self.state().talkers.clone()
    }

    /// Puts what the ends have agreed into force.
    pub(super) fn activate(
        &self,
        remotes: [Remote; 2],
        terms: &Arc<Terms>,
        talkers: &Arc<Mutex<Talkers>>,
        config: &Config,
    ) {
        let mut state = self.state();
        state.talkers = talkers.clone();
        for face in Face::BOTH {
            let Some(side) = config.side_at(face, &terms.partner) else { return };
            let ([rtp, rtcp], remote) = (&mut state.latches[face as usize], remotes[face as usize]);
            rtp.declare(remote.rtp, side);
            rtcp.declare(remote.rtcp, side);
            if ![Declared::Unknown, remote.rtp].contains(&state.remotes[face as usize].rtp) {
                state.floor.end_has_moved(face);
            }
        }
        (state.remotes, state.terms) = (remotes, Some(terms.clone()));
        drop(state);
        if self.kind == Kind::Floor
            && let Some(user) = &terms.csk_user
            && let Some(key) = config.local.keys.current_floor(Some(user), jiff::Timestamp::now())
        {
            self.relay.indexes.prepare_soon(key);
        }
    }

    /// Each socket with its number.
    pub(super) fn sockets(&self) -> impl Iterator<Item = (usize, &UdpSocket)> {
        (0..super::SOCKETS).filter_map(|number| Some((number, self.socket(number / 2, number % 2)?)))
    }

    /// Relays the next packet that waits at a socket.
    pub(super) fn pump(&self, number: usize, config: &Config, buffer: &mut [u8]) {
        let (from, component) = (Face::BOTH[number / 2], number % 2);
        if let Some(Ok((length, source))) = self.socket(from as usize, component).map(|socket| socket.recv_from(buffer))
        {
            let outcome = self.carry(&mut buffer[..length], source, from, component, config);
            self.relay.counters.count(from.sends(), outcome);
        }
    }

    fn carry(
        &self,
        packet: &mut [u8],
        source: SocketAddr,
        from: Face,
        component: usize,
        config: &Config,
    ) -> Result<Traffic, Dropped> {
        let (to, mut guard) = (from.other(), self.state());
        let State { terms, remotes, latches, floor, talkers, has_news } = &mut *guard;
        let mut tell = |is_news: bool| {
            if is_news {
                *has_news = true;
                self.relay.has_news.store(true, Relaxed);
            }
        };
        // After a pause, the call may be another node's.
        let terms =
            terms.as_ref().filter(|_| self.relay.store.standing() != Standing::Unsure).ok_or(Dropped::NoDestination)?;
        let partner = config.partner(&terms.partner).ok_or(Dropped::Foreign)?;
        let sides = [&config.local, &partner.side];
        let is_own = |address: &SocketAddr| self.relay.pools.contains(*address, &self.relay.settings);
        if !latches[from as usize][component].hears(source, sides[from as usize]) || is_own(&source) {
            return Err(Dropped::Foreign);
        }

        let hop = || Hop { config, partner, terms, from, now: jiff::Timestamp::now() };
        let (traffic, opened) = match self.kind {
            Kind::Floor => (Traffic::Floor, Some(floor.open(&hop(), packet, self.own_ssrcs[from as usize])?)),
            Kind::Rtp if rtcp::is_rtcp(packet) => {
                rtcp::check(packet, (from == Face::Local).then_some(&config.hidden))?;
                (Traffic::Rtcp, None)
            }
            Kind::Rtp if component == 0 && packet.len() >= RTP_HEADER && packet[0] >> 6 == 2 => (Traffic::Rtp, None),
            Kind::Rtp => return Err(Dropped::Malformed),
        };
        tell(latches[from as usize][component].close_on(source));
        let talkers = || talkers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(clear) = &opened {
            talkers().hear(from, clear, Instant::now());
        } else if partner.policy.mutes(from.sends()) {
            let (policy, session, direction) = (&partner.policy, &terms.session, terms.direction);
            let (time, now) = (jiff::Timestamp::now(), Instant::now());
            talkers().admit(&Occasion { policy, session, direction, from, time, now }, packet)?;
        }

        let is_multiplexed = remotes.iter().all(|remote| remote.multiplexes);
        let component = usize::from(traffic == Traffic::Rtcp && component == 1 && !is_multiplexed);
        let destination = latches[to as usize][component].destination(sides[to as usize]);
        let destination = destination.filter(|address| !is_own(address)).ok_or(Dropped::NoDestination)?;
        let (wanted, own) = (remotes[to as usize].floor_ssrc, self.own_ssrcs[to as usize]);
        let rekeyed =
            opened.map(|clear| floor.protect(&hop(), &clear, wanted, own, &self.relay.indexes)).transpose()?;
        tell(std::mem::take(&mut floor.has_news));
        drop(guard);
        let socket = self.socket(to as usize, component).ok_or(Dropped::SendFailed)?;
        socket.send_to(rekeyed.as_deref().unwrap_or(packet), destination).map_err(|_| Dropped::SendFailed)?;
        Ok(traffic)
    }

    fn socket(&self, face: usize, component: usize) -> Option<&UdpSocket> {
        if component == 0 { Some(&self.ports[face].rtp) } else { self.ports[face].rtcp.as_ref() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.relay.leave(self.place);
    }
}
