//! One `m=` line, and the ports that it holds on both faces.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use mcptt_config::{Face, MediaSettings};
use mcptt_policy::Priority;
use serde::{Deserialize, Serialize};

use super::cursor::Cursor;
use super::flow::{Bundle, Flow, Kind};
use super::latch::Latch;
use super::talkers::Talkers;

/// Arrays of two are by [`Face`].
pub(super) struct Stream {
    pub(super) flow: Arc<Flow>,
    ports: Lease,
}

/// What the border is given of the relay. An SDP must name its ports, so they are bound while it is rewritten.
pub struct Ports {
    pub settings: MediaSettings,
    /// Has a flow's packets relayed. `None` if no ports are left.
    pub bind: Box<Bind>,
    /// Carries a cursor of another process past what that may have sent unsaved.
    pub resume: Box<dyn Fn(Cursor) -> Cursor + Send + Sync>,
}

type Bind = dyn Fn(&Arc<Flow>, Wanted) -> Option<Lease> + Send + Sync;

/// Which ports a stream asks for, by [`Face`].
#[derive(Clone, Copy)]
pub enum Wanted {
    /// Any at these addresses that a call of this priority may take.
    At([IpAddr; 2], Priority),
    /// Those of an earlier process, or else any that are left.
    Again([SocketAddr; 2]),
}

/// Ports that stay bound until this is dropped.
pub struct Lease {
    pub addresses: [SocketAddr; 2],
    pub _sockets: Box<dyn Send + Sync>,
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

impl Stream {
    /// A stream at these addresses, if ports are left for a call of this class.
    pub(super) fn open(
        relay: &Ports,
        kind: Kind,
        bundle: Bundle,
        addresses: [IpAddr; 2],
        class: Priority,
    ) -> Option<Arc<Self>> {
        let flow = Flow::new(kind, bundle, rand::random());
        Some(Arc::new(Self { ports: (relay.bind)(&flow, Wanted::At(addresses, class))?, flow }))
    }

    pub(super) fn save(&self) -> SavedStream {
        let state = self.flow.state();
        SavedStream {
            kind: self.flow.kind,
            addresses: self.ports.addresses,
            own_ssrcs: self.flow.own_ssrcs,
            latches: state.latches,
            cursors: state.floor.cursors,
            keeps_to_ssrc: state.floor.keeps_to_ssrc,
        }
    }

    /// The stream, and whether it has its old ports.
    pub(super) fn restore(relay: &Ports, bundle: Bundle, saved: SavedStream) -> Option<(Arc<Self>, bool)> {
        let SavedStream { kind, addresses, own_ssrcs, latches, cursors, keeps_to_ssrc } = saved;
        let flow = Flow::new(kind, bundle, own_ssrcs);
        let ports = (relay.bind)(&flow, Wanted::Again(addresses))?;
        let is_in_place = ports.addresses == addresses;
        let mut state = flow.state();
        state.latches = if is_in_place { latches } else { Default::default() };
        state.talkers = Arc::new(Talkers::unknown().into());
        state.floor.keeps_to_ssrc = keeps_to_ssrc;
        state.floor.cursors = cursors.map(&relay.resume);
        drop(state);
        Some((Arc::new(Self { flow, ports }), is_in_place))
    }

    /// Where the gateway receives on this face.
    pub(super) fn address(&self, face: Face) -> SocketAddr {
        self.ports.addresses[face as usize]
    }
}
