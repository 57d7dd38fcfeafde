//! Floor control, which is protected hop by hop: opened under the sender's key, and protected under the receiver's.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use mcptt_config::Face;
use mcptt_crypto::{KeyId, ReplayWindow};

use super::cursor::{Cursor, Draw};
use super::hop::Hop;
use super::outcome::Dropped;
use super::{floor_fields, rtcp};

/// What a floor-control stream remembers, by [`Face`].
#[derive(Default)]
pub(crate) struct Floor {
    received: [VecDeque<(KeyId, u32, ReplayWindow)>; 2],
    /// Both directions share a key, so one of our own packets would open if it were sent back.
    sent: [VecDeque<(KeyId, u32, RangeInclusive<u32>)>; 2],
    /// The end has sent with the SSRC that it was asked for. Calls share a key, so any other is another call's.
    pub(super) keeps_to_ssrc: [bool; 2],
    pub(super) cursors: [Cursor; 2],
    /// A cursor is worth saving.
    pub(super) has_news: bool,
}

/// Pairs of key and SSRC that a stream remembers. A leg has one, and one more for each change of either.
const SOURCES: usize = 64;

impl Floor {
    /// The clear messages in a datagram, which is authentic and new if it is protected. We asked for `own`.
    pub(super) fn open(&mut self, hop: &Hop<'_>, datagram: &[u8], own: u32) -> Result<Vec<u8>, Dropped> {
        let ssrc = ssrc_of(datagram).filter(|_| rtcp::is_rtcp(datagram)).ok_or(Dropped::Malformed)?;
        let mut clear = datagram.to_vec();
        match hop.receiving_key(datagram) {
            Some(key) => {
                let index = key.unprotect(&mut clear).map_err(|_| Dropped::Forged)?;
                let keeps_to_ssrc = &mut self.keeps_to_ssrc[hop.from as usize];
                if *keeps_to_ssrc && ssrc != own {
                    return Err(Dropped::Replayed);
                }
                *keeps_to_ssrc = ssrc == own;
                let is_ours = |(id, sent, indexes): &(_, _, RangeInclusive<u32>)| {
                    (*id, *sent) == (key.id(), ssrc) && indexes.contains(&index) && index % 2 == indexes.start() % 2
                };
                let window = entry(&mut self.received[hop.from as usize], key.id(), ssrc, ReplayWindow::default);
                if self.sent[hop.from as usize].iter().any(is_ours) || !window.accept(index) {
                    return Err(Dropped::Replayed);
                }
            }
            None if hop.side(hop.from).protection.floor_control => return Err(Dropped::Forged),
            None => {}
        }
        let is_whole = rtcp::packets(&clear).last().is_some_and(|packet| packet.end == clear.len());
        if is_whole { Ok(clear) } else { Err(Dropped::Malformed) }
    }

    /// Another server may have taken the end's place, and may ignore `mc_floor_ssrc`.
    pub(super) fn end_has_moved(&mut self, face: Face) {
        self.keeps_to_ssrc[face as usize] = false;
    }

    /// The datagram for the receiver, who may have asked for an SSRC, and whom we have asked for `own`.
    pub(super) fn protect(
        &mut self,
        hop: &Hop<'_>,
        clear: &[u8],
        wanted: Option<u32>,
        own: u32,
        draw: Draw<'_>,
    ) -> Result<Vec<u8>, Dropped> {
        // The receiver sends with `own` under the same key, and counts its indexes by itself.
        let ssrc = wanted.or(ssrc_of(clear)).map_or(!own, |ssrc| if ssrc == own { !own } else { ssrc });
        let mut datagram = floor_fields::translate(hop, clear, ssrc)?;
        let (to, ssrc) = (hop.from.other(), ssrc_of(&datagram).ok_or(Dropped::Malformed)?);
        if hop.side(to).protection.floor_control {
            let holder = hop.terms.holder().filter(|_| to == Face::Local);
            let key = hop.side(to).keys.current_floor(holder, hop.now).ok_or(Dropped::NoKey)?;
            // Of two gateways that share a key, one takes the even indexes and the other the odd.
            let is_odd = to == Face::Border && hop.config.uri > hop.partner.uri;
            let (class, cursor) = (hop.terms.session.priority(), &mut self.cursors[to as usize]);
            let drawn = draw(key, ssrc, class, cursor).ok_or(Dropped::NoKey)?;
            self.has_news |= drawn.is_news;
            let index = drawn.number * 2 + u32::from(is_odd);
            key.protect(&mut datagram, index).map_err(|_| Dropped::NoKey)?;
            let sent = entry(&mut self.sent[to as usize], key.id(), ssrc, || index..=index);
            *sent = *sent.start()..=index;
        }
        Ok(datagram)
    }
}

fn ssrc_of(packet: &[u8]) -> Option<u32> {
    Some(u32::from_be_bytes(*packet.get(4..)?.first_chunk()?))
}

fn entry<T>(table: &mut VecDeque<(KeyId, u32, T)>, key: KeyId, ssrc: u32, new: impl FnOnce() -> T) -> &mut T {
    let at = table.iter().position(|entry| (entry.0, entry.1) == (key, ssrc)).unwrap_or_else(|| {
        table.truncate(SOURCES - 1);
        table.push_front((key, ssrc, new()));
        0
    });
    &mut table[at].2
}
