//! The numbers of MIKEY (RFC 3830 section 6, RFC 6043 section 6, RFC 6509 section 4, TS 33.180 annex E).

pub(super) const VERSION: u8 = 1;
/// The data type of a SAKKE I_MESSAGE.
pub(super) const DATA_TYPE: u8 = 26;

// Kinds of CS ID map.
pub(super) const SRTP_ID: u8 = 0;
pub(super) const EMPTY_MAP: u8 = 1;
pub(super) const GENERIC_ID: u8 = 2;

// Payloads.
pub(super) const LAST: u8 = 0;
pub(super) const SIGN: u8 = 4;
pub(super) const T: u8 = 5;
pub(super) const ID: u8 = 6;
pub(super) const CERT: u8 = 7;
pub(super) const SP: u8 = 10;
pub(super) const RAND: u8 = 11;
pub(super) const IDR: u8 = 14;
pub(super) const EXTENSION: u8 = 21;
pub(super) const SAKKE: u8 = 26;

// Kinds of timestamp.
pub(super) const NTP_UTC: u8 = 0;
pub(super) const NTP: u8 = 1;
pub(super) const NTP_UTC_32: u8 = 3;

// Roles of an IDR.
pub(super) const INITIATOR: u8 = 1;
pub(super) const RESPONDER: u8 = 2;
pub(super) const INITIATOR_KMS: u8 = 6;
pub(super) const RESPONDER_KMS: u8 = 7;
pub(super) const INITIATOR_UID: u8 = 8;
pub(super) const RESPONDER_UID: u8 = 9;

/// Parameter set 1, and the ID scheme of UIDs.
pub(super) const SAKKE_SCHEME: [u8; 2] = [1, 2];
/// ECCSI, and a length of 129.
pub(super) const SIGN_HEADER: [u8; 2] = [0x20, 0x81];

/// NTP's seconds wrap in 2036. As in RFC 4330 section 3 they are read as 1968 to 2104, which starts here.
pub(super) const EARLIEST: i64 = (1 << 31) - super::NTP_TO_UNIX;
