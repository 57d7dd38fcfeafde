//! A dialog's media across a restart, or a move to another node.

use std::sync::Arc;

use bytes::Bytes;
use mcptt_config::Face;
use mcptt_sip::sdp::Sdp;
use serde::{Deserialize, Serialize};

use super::flow::{Bundle, Remote};
use super::sdp::{Media, MediaLine, OfferAnswer};
use super::stream::{Ports, SavedStream, Stream};

/// Part of the format of a saved call. Its fields are those of an [`OfferAnswer`].
#[derive(Default, Serialize, Deserialize)]
pub struct SavedMedia {
    slots: Vec<Option<(SavedStream, [Remote; 2])>>,
    last: [Vec<u8>; 2],
    skew: [u32; 2],
    is_stale: [bool; 2],
}

/// What these parameters ask for was done when the call was set up (TS 24.380 14.2).
const ONE_OFF: [&str; 2] = ["mc_implicit_request", "mc_granted"];

impl Media {
    pub fn save(&self) -> SavedMedia {
        let Some(OfferAnswer { slots, last, skew, is_stale }) = self.0.as_deref() else { return SavedMedia::default() };
        let slots = slots.iter().map(|slot| slot.as_ref().map(|slot| (slot.stream.save(), slot.remotes))).collect();
        SavedMedia { slots, last: last.each_ref().map(|sdp| sdp.to_vec()), skew: *skew, is_stale: *is_stale }
    }

    /// Opens the same ports again, or else others. `None` if there are none.
    pub fn restore(saved: SavedMedia, relay: Option<&Ports>) -> Option<Self> {
        if saved.slots.is_empty() {
            return Some(Self::default());
        }
        let SavedMedia { slots, last, mut skew, mut is_stale } = saved;
        let (mut restored, mut has_moved, bundle) = (Vec::new(), false, Bundle(rand::random()));
        for slot in slots {
            restored.push(match slot {
                Some((saved, remotes)) => {
                    let (stream, is_in_place) = Stream::restore(relay?, bundle, saved)?;
                    has_moved |= !is_in_place;
                    Some(MediaLine { stream, remotes })
                }
                None => None,
            });
        }
        if has_moved {
            (skew, is_stale) = (skew.map(|skew| skew.saturating_add(1)), [true; 2]);
        }
        Some(Self(Some(Arc::new(OfferAnswer { slots: restored, last: last.map(Bytes::from), skew, is_stale }))))
    }

    /// Whether the relay has learnt something since this was last asked.
    pub fn take_news(&self) -> bool {
        self.slots().iter().flatten().filter(|slot| slot.stream.flow.take_news()).count() > 0
    }

    /// An end that has to be told of new ports.
    pub fn stale_face(&self) -> Option<Face> {
        Face::BOTH.into_iter().find(|face| self.0.as_ref().is_some_and(|agreement| agreement.is_stale[*face as usize]))
    }

    /// What the other end last said, as a new offer for this one.
    pub fn offer_for(&self, face: Face) -> Option<Bytes> {
        let mut sdp = Sdp::parse(&self.0.as_ref()?.last[face.other() as usize]).ok()?;
        for line in sdp.media.iter_mut().flat_map(|section| &mut section.lines) {
            if let Some(parameters) = line.value.strip_prefix("fmtp:MCPTT ") {
                let kept: Vec<_> =
                    parameters.split(';').filter(|parameter| !ONE_OFF.contains(&parameter.trim())).collect();
                line.value = format!("fmtp:MCPTT {}", kept.join(";"));
            }
        }
        Some(sdp.to_bytes().into())
    }

    /// The same, once the end at `face` knows the ports.
    pub fn told(&self, face: Face) -> Self {
        let mut told = self.clone();
        told.0.iter_mut().for_each(|agreement| Arc::make_mut(agreement).is_stale[face as usize] = false);
        told
    }
}
