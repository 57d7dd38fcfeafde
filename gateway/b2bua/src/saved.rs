//! The format of a saved call: a version octet, [`Saved`] in postcard, and the four octets of the ID of a learnt CSK
//! if the call is under one. A reader that knows nothing of those ignores them.
//!
//! Every type in it is part of the format, with the order of its fields and variants. A change to any of them needs a
//! new version, and a reader for this one.

use std::borrow::Cow;
use std::sync::Arc;

use mcptt_border::{SavedMedia, Terms, TraceId};
use mcptt_config::Path;
use mcptt_crypto::KeyId;
use serde::{Deserialize, Serialize};

use crate::call::{Leg, Usage, Watch};
use crate::ids::Tag;
use crate::owner::End;

const VERSION: u8 = 1;

#[derive(Serialize, Deserialize)]
pub(crate) enum Saved<'a> {
    Established(Box<Established<'a>>),
    Setup(Setup),
}

/// All that a call or subscription needs to carry on. Times are milliseconds since 1970.
#[derive(Serialize, Deserialize)]
pub(crate) struct Established<'a> {
    pub(crate) trace: TraceId,
    pub(crate) terms: Arc<Terms>,
    pub(crate) usage: Cow<'a, Usage>,
    pub(crate) focus: Option<End>,
    pub(crate) rule: Option<Arc<str>>,
    /// Both by [`End`].
    pub(crate) tags: [Tag; 2],
    pub(crate) legs: [Cow<'a, Leg>; 2],
    pub(crate) watch: Watch,
    pub(crate) due: i64,
    pub(crate) started: i64,
    pub(crate) saved: i64,
    pub(crate) media: SavedMedia,
}

/// What is needed to end a set-up cleanly: the head of each request, as SIP, with its way.
#[derive(Serialize, Deserialize)]
pub(crate) struct Setup {
    pub(crate) call_id: String,
    pub(crate) trace: TraceId,
    pub(crate) tag: Tag,
    pub(crate) received: (Path, Vec<u8>),
    pub(crate) sent: Vec<(Path, Vec<u8>)>,
}

/// A saved call that has been read.
pub struct SavedCall {
    pub(crate) id: u64,
    pub(crate) saved: Saved<'static>,
}

impl Saved<'_> {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut octets = Vec::with_capacity(1024);
        octets.push(VERSION);
        // Nothing in it can fail to serialise.
        let mut octets = postcard::to_extend(self, octets).unwrap_or_default();
        if let Self::Established(call) = self {
            octets.extend(call.terms.learnt_csk.iter().flat_map(|id| id.get().to_be_bytes()));
        }
        octets
    }
}

impl SavedCall {
    pub fn decode(id: u64, octets: &[u8]) -> Result<Self, &'static str> {
        match octets.split_first() {
            Some((&VERSION, rest)) => {
                let (mut saved, rest) = postcard::take_from_bytes(rest).or(Err("it is damaged"))?;
                if let (Saved::Established(call), Some(csk)) = (&mut saved, rest.first_chunk()) {
                    Arc::make_mut(&mut call.terms).learnt_csk = Some(KeyId::new(u32::from_be_bytes(*csk)));
                }
                Ok(Self { id, saved })
            }
            _ => Err("a later version wrote it"),
        }
    }

    /// The Call-ID that decides its shard.
    pub fn call_id(&self) -> &str {
        match &self.saved {
            Saved::Established(call) => call.legs[End::Caller as usize].dialog.call_id(),
            Saved::Setup(setup) => &setup.call_id,
        }
    }
}
