//! Call-IDs, tags and branches, and the choice of a shard.

use std::fmt;

use data_encoding::HEXLOWER;
use mcptt_border::TraceId;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};

/// A tag of ours. It is random, so it also serves to find its call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Tag(pub(crate) u64);

/// The source of a shard's unguessable names.
pub(crate) struct Ids(StdRng);

/// Marks a Call-ID whose next two digits are its slot.
const SLOT_MARK: &str = "gw.";

/// The shard, of `shards`, that owns the call with this Call-ID on either leg.
pub fn shard_of(call_id: &str, shards: usize) -> usize {
    usize::from(slot(call_id)) % shards
}

/// Whether a gateway made this Call-ID.
pub(crate) fn is_of_far_leg(call_id: &str) -> bool {
    call_id.starts_with(SLOT_MARK)
}

/// Slots do not depend on the process or on the number of shards, so both legs stay together across a restart.
fn slot(call_id: &str) -> u8 {
    let marked = call_id.strip_prefix(SLOT_MARK).and_then(|rest| u8::from_str_radix(rest.get(..2)?, 16).ok());
    let fnv1a =
        || call_id.bytes().fold(0x811c_9dc5_u32, |hash, octet| (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193));
    marked.unwrap_or_else(|| fnv1a().to_be_bytes().into_iter().fold(0, |folded, octet| folded ^ octet))
}

impl Ids {
    pub(crate) fn new(seed: [u8; 32]) -> Self {
        Self(StdRng::from_seed(seed))
    }

    /// A Call-ID for the far leg, in the slot of the near leg's.
    pub(crate) fn call_id(&mut self, near: &str) -> String {
        let mut call_id = String::with_capacity(SLOT_MARK.len() + 34) + SLOT_MARK;
        HEXLOWER.encode_append(&[slot(near)], &mut call_id);
        HEXLOWER.encode_append(&self.0.random::<u128>().to_be_bytes(), &mut call_id);
        call_id
    }

    pub(crate) fn tag(&mut self) -> Tag {
        Tag(self.0.random())
    }

    /// Without its magic cookie.
    pub(crate) fn branch(&mut self) -> String {
        HEXLOWER.encode(&self.0.random::<u128>().to_be_bytes())
    }

    pub(crate) fn trace(&mut self) -> TraceId {
        TraceId(self.0.random())
    }
}

impl Tag {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        u64::from_str_radix(text, 16).ok().map(Self)
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(HEXLOWER.encode_mut_str(&self.0.to_be_bytes(), &mut [0; 16]))
    }
}
