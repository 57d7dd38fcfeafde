//! Why a call or subscription ends.

use crate::owner::End;

/// Why a call or subscription ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// This end has ended it.
    Bye(End),
    /// This end no longer knows the dialog.
    Forgotten(End),
    /// The subscription has ended, and both ends know.
    Terminated,
    /// The caller never acknowledged the answer.
    NoAck,
    /// An answer could not cross.
    BadAnswer,
    /// Its session timer or its granted time has run out.
    Expired,
    /// An end has answered no probe for a long time.
    Silent,
    /// Policy has taken its permission away.
    Withdrawn,
    /// The certificate that it ran under has been revoked.
    Revoked,
    /// An operator has ended it.
    Operator,
    /// It has been restored, but its media cannot be.
    NoMedia,
    /// It met a panic.
    Fault,
}

impl Cause {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Bye(End::Caller) => "caller",
            Self::Bye(End::Callee) => "callee",
            Self::Forgotten(_) => "forgotten",
            Self::Terminated => "terminated",
            Self::NoAck => "no-ack",
            Self::BadAnswer => "bad-answer",
            Self::Expired => "expired",
            Self::Silent => "silent",
            Self::Withdrawn => "withdrawn",
            Self::Revoked => "revoked",
            Self::Operator => "operator",
            Self::NoMedia => "no-media",
            Self::Fault => "fault",
        }
    }

    /// Whether this end must be told.
    pub(crate) fn concerns(self, end: End) -> bool {
        match self {
            Self::Bye(source) | Self::Forgotten(source) => source != end,
            Self::Terminated => false,
            _ => true,
        }
    }
}
