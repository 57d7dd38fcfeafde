//! The sockets of one stream.

use std::net::UdpSocket;
use std::sync::Arc;

use mcptt_border::{Flow, Kind, Wanted};
use mcptt_config::{Face, MediaSettings};
use mcptt_policy::Priority;

use crate::ports::{Pools, Port};

/// A token of the poll is a channel's place in the table, and then which of its sockets is meant.
pub(crate) const SOCKETS: usize = 4;

pub(crate) struct Channel {
    pub(crate) flow: Arc<Flow>,
    /// By [`Face`].
    pub(crate) ports: [Port; 2],
}

impl Channel {
    pub(crate) fn open(pools: &Pools, settings: &MediaSettings, flow: &Arc<Flow>, wanted: Wanted) -> Option<Self> {
        let with_rtcp = flow.kind == Kind::Rtp;
        let take = |face: Face| match wanted {
            Wanted::At(addresses, class) => pools.take(addresses[face as usize], class, with_rtcp),
            // A running call may take the reserve.
            Wanted::Again(addresses) => {
                let old = addresses[face as usize];
                let other = || pools.take(settings.address(face, Some(old.is_ipv4())), Priority::Emergency, with_rtcp);
                pools.retake(old, with_rtcp).or_else(other)
            }
        };
        Some(Self { ports: [take(Face::Local)?, take(Face::Border)?], flow: flow.clone() })
    }

    /// Each socket with its number.
    pub(crate) fn sockets(&self) -> impl Iterator<Item = (usize, &UdpSocket)> {
        (0..SOCKETS).filter_map(|number| Some((number, self.socket(Face::BOTH[number / 2], number % 2)?)))
    }

    pub(crate) fn socket(&self, face: Face, component: usize) -> Option<&UdpSocket> {
        let port = &self.ports[face as usize];
        if component == 0 { Some(&port.rtp) } else { port.rtcp.as_ref() }
    }
}
