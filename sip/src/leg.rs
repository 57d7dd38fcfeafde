//! The headers that a B2BUA writes anew on each leg.

use crate::header::{CALL_ID, CONTACT, CONTENT_LENGTH, CSEQ, FROM, MAX_FORWARDS, P_ASSERTED_IDENTITY, RACK};
use crate::header::{RECORD_ROUTE, ROUTE, RSEQ, TO, VIA};
use crate::mime::BODY_HEADERS;

const OF_THE_LEG: [&str; 13] = [
    VIA,
    FROM,
    TO,
    CALL_ID,
    CSEQ,
    CONTACT,
    ROUTE,
    RECORD_ROUTE,
    MAX_FORWARDS,
    CONTENT_LENGTH,
    RSEQ,
    RACK,
    P_ASSERTED_IDENTITY,
];

/// Whether each leg has its own value of the header with this long name.
pub fn belongs_to_leg(name: &str) -> bool {
    OF_THE_LEG.iter().chain(&BODY_HEADERS).any(|own| own.eq_ignore_ascii_case(name))
}
