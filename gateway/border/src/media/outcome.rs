//! What a packet is, or why it does not cross.

/// What a packet is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    Rtp,
    Rtcp,
    Floor,
}

/// Why a packet does not cross.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dropped {
    /// It is not from the call's own end.
    Foreign,
    /// It is truncated, or not what the stream carries.
    Malformed,
    /// Its protection is missing, wrong or under an unknown key.
    Forged,
    Replayed,
    /// Something hidden in it could not be taken out.
    Leak,
    /// The receiver is on hold, has not answered, or named an address outside its `media_from`.
    NoDestination,
    /// There is no key for the receiver, or no unused index.
    NoKey,
    SendFailed,
    /// It is, or may be, of a talker whom policy denies.
    DeniedTalker,
    /// Floor control has not said whose it is.
    UnnamedTalker,
}
