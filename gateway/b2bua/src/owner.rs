//! The names by which a timer or a transaction finds what it is for.

use serde::{Deserialize, Serialize};

use crate::ids::Tag;

/// What a client transaction or a repeated response is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    /// A request outside a dialog that is being relayed.
    Initial(ExchangeKey),
    /// A request within a dialog that is being relayed.
    Within(ExchangeKey),
    /// A 2xx that awaits its ACK.
    Answer(LinkId),
    /// A provisional response that awaits its PRACK.
    Provisional(LinkId),
    /// Our own question whether one end still knows its dialog.
    Probe(LinkId, End),
    /// The same question after a revocation.
    Vouch(LinkId, End, Reach),
    /// Our own re-INVITE that tells one end of new media ports.
    Reanchor(LinkId, End),
    /// Our own request that ends a dialog. Its outcome changes nothing.
    Parting,
    /// Our own request that has several paths. [`Wire`] knows what it is for.
    Own(OwnKey),
    /// A copy of a request within a dialog that another path has answered.
    Spare,
}

slotmap::new_key_type! {
    pub(crate) struct CallKey;
}

/// One of the two ends, by its part in the initial request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum End {
    Caller,
    Callee,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LinkId {
    pub(crate) call: CallKey,
    pub(crate) tag: Tag,
}

impl End {
    pub(crate) const BOTH: [Self; 2] = [Self::Caller, Self::Callee];

    pub(crate) fn other(self) -> Self {
        if self == Self::Caller { Self::Callee } else { Self::Caller }
    }
}

slotmap::new_key_type! {
    pub(crate) struct ExchangeKey;
}

slotmap::new_key_type! {
    pub(crate) struct OwnKey;
}

/// How far the question may go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    NextHop,
    FarEnd,
}
