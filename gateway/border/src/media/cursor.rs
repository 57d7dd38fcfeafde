//! Where a stream stands among the SRTCP indexes. The relay hands them out.

use mcptt_crypto::SrtcpKey;
use mcptt_policy::Priority;
use serde::{Deserialize, Serialize};

/// How far a stream has come. A receiver takes an index far below the last for a replay, so a stream must go on higher
/// up, in whichever process. It is part of the format of a saved call.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub key: [u8; 16],
    /// The position after the last; or `FAR` and the spare number after the last; or the end of a counted block.
    #[serde(rename = "block_end")]
    pub end: u64,
}

/// A number below 2^30 that nobody has had for this key and SSRC. The sender doubles it to get an index.
pub struct Drawn {
    pub number: u32,
    /// Whoever takes the stream over should know the new cursor.
    pub is_news: bool,
}

/// Gives a stream its next number for a key and an SSRC, in a call of this priority.
pub type Draw<'a> = &'a dyn Fn(&SrtcpKey, u32, Priority, &mut Cursor) -> Option<Drawn>;
