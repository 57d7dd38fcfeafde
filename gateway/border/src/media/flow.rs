//! The way of a packet from one face to the other.

use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;
use mcptt_config::{Config, Face};
use serde::{Deserialize, Serialize};

use super::cursor::Draw;
use super::floor::Floor;
use super::hop::Hop;
use super::latch::{Declared, Latch};
use super::outcome::{Dropped, Traffic};
use super::rtcp;
use super::talkers::{Occasion, Talkers};
use crate::terms::Terms;

/// What a stream carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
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

/// What the relay's thread shares with a stream. Arrays of two are by [`Face`].
pub struct Flow {
    pub kind: Kind,
    pub bundle: Bundle,
    /// The `mc_floor_ssrc` that the gateway asks for on each leg.
    pub(super) own_ssrcs: [u32; 2],
    state: Mutex<State>,
}

/// The same for all streams of a call. One thread relays them, so that speech does not overtake floor control.
#[derive(Clone, Copy)]
pub struct Bundle(pub u32);

/// The circumstances of a packet.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub config: &'a Config,
    pub from: Face,
    /// 0 for a stream's RTP port, and 1 for its RTCP port.
    pub component: usize,
    pub source: SocketAddr,
    pub time: Timestamp,
    pub now: Instant,
    /// Whether an address is one of the relay's own ports.
    pub is_own: &'a dyn Fn(SocketAddr) -> bool,
    pub draw: Draw<'a>,
    /// Set when the packet has taught us something that is worth saving.
    pub news: &'a AtomicBool,
}

/// How a packet leaves the other face.
pub struct Departure {
    pub traffic: Traffic,
    pub component: usize,
    pub destination: SocketAddr,
    /// In place of the packet.
    pub rekeyed: Option<Vec<u8>>,
}

#[derive(Default)]
pub(super) struct State {
    /// `None` while the offer that added the stream is open.
    terms: Option<Arc<Terms>>,
    remotes: [Remote; 2],
    /// By face, and then RTP or RTCP.
    pub(super) latches: [[Latch; 2]; 2],
    pub(super) floor: Floor,
    /// The call's streams share it.
    pub(super) talkers: Arc<Mutex<Talkers>>,
    has_news: bool,
}

const RTP_HEADER: usize = 12;

impl Flow {
    pub(super) fn new(kind: Kind, bundle: Bundle, own_ssrcs: [u32; 2]) -> Arc<Self> {
        Arc::new(Self { kind, bundle, own_ssrcs, state: Mutex::default() })
    }

    /// Checks a packet, rewrites it, and says where it goes.
    pub fn pass(&self, packet: &mut [u8], arrival: Arrival<'_>) -> Result<Departure, Dropped> {
        let Arrival { config, from, component, source, time, now, is_own, draw, news } = arrival;
        let (to, mut guard) = (from.other(), self.state());
        let State { terms, remotes, latches, floor, talkers, has_news } = &mut *guard;
        let mut tell = |is_news: bool| {
            if is_news {
                *has_news = true;
                news.store(true, Relaxed);
            }
        };
        let terms = terms.as_ref().ok_or(Dropped::NoDestination)?;
        let partner = config.partner(&terms.partner).ok_or(Dropped::Foreign)?;
        let sides = [&config.local, &partner.side];
        if !latches[from as usize][component].hears(source, sides[from as usize]) || is_own(source) {
            return Err(Dropped::Foreign);
        }

        let hop = || Hop { config, partner, terms, from, now: time };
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
            talkers().hear(from, clear, now);
        } else if partner.policy.mutes(from.sends()) {
            let (policy, session, direction) = (&partner.policy, &terms.session, terms.direction);
            talkers().admit(&Occasion { policy, session, direction, from, time, now }, packet)?;
        }

        let is_multiplexed = remotes.iter().all(|remote| remote.multiplexes);
        let component = usize::from(traffic == Traffic::Rtcp && component == 1 && !is_multiplexed);
        let destination = latches[to as usize][component].destination(sides[to as usize]);
        let destination = destination.filter(|address| !is_own(*address)).ok_or(Dropped::NoDestination)?;
        let (wanted, own) = (remotes[to as usize].floor_ssrc, self.own_ssrcs[to as usize]);
        let rekeyed = opened.map(|clear| floor.protect(&hop(), &clear, wanted, own, draw)).transpose()?;
        tell(std::mem::take(&mut floor.has_news));
        Ok(Departure { traffic, component, destination, rekeyed })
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
    }

    pub(super) fn take_news(&self) -> bool {
        std::mem::take(&mut self.state().has_news)
    }

    pub(super) fn talkers(&self) -> Arc<Mutex<Talkers>> {
        self.state().talkers.clone()
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
