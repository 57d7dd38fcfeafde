//! Which headers cross.

use mcptt_sip::header::{CALL_ID, CONTACT, CONTENT_LENGTH, CSEQ, FROM, MAX_FORWARDS, P_ASSERTED_IDENTITY, RACK};
use mcptt_sip::header::{CONTENT_TYPE, EVENT, RECORD_ROUTE, ROUTE, RSEQ, SESSION_ID, SUBSCRIPTION_STATE, TO, VIA};
use mcptt_sip::mime::BODY_HEADERS;

pub(super) const CHARGING_VECTOR: &str = "P-Charging-Vector";
pub(crate) const RESOURCE_PRIORITY: &str = "Resource-Priority";

/// The methods that cross. REGISTER and REFER stay between a client and its own participating function (6.3.1.2).
pub(crate) const ALLOWED_METHODS: [&str; 12] = [
    "INVITE",
    "ACK",
    "CANCEL",
    "BYE",
    "OPTIONS",
    "PRACK",
    "UPDATE",
    "INFO",
    "MESSAGE",
    "SUBSCRIBE",
    "NOTIFY",
    "PUBLISH",
];

/// The option tags whose extensions work across the gateway.
pub(crate) const EXTENSIONS: [&str; 12] = [
    "100rel",
    "199",
    "gruu",
    "multiple-refer",
    "norefersub",
    "precondition",
    "recipient-list-invite",
    "recipient-list-message",
    "replaces",
    "resource-priority",
    "tdialog",
    "timer",
];

/// What TS 24.379 and the RFCs that it invokes use between servers.
const ALLOW_LIST: [&str; 34] = [
    "Accept",
    "Accept-Contact",
    "Accept-Resource-Priority",
    "Alert-Info",
    "Allow",
    "Allow-Events",
    "Answer-Mode",
    "Event",
    "Expires",
    "Feature-Caps",
    "Info-Package",
    "Min-Expires",
    "Min-SE",
    "P-Answer-State",
    "P-Asserted-Service",
    "P-Asserted-Service-Id",
    "P-Preferred-Service",
    "P-Refused-URI-List",
    "Priv-Answer-Mode",
    "Privacy",
    "Reason",
    "Recv-Info",
    "Reject-Contact",
    "Replaces",
    "Require",
    RESOURCE_PRIORITY,
    "Retry-After",
    "Session-Expires",
    "SIP-ETag",
    "SIP-If-Match",
    "Subscription-State",
    "Supported",
    "Unsupported",
    "Warning",
];

/// What TS 24.229 and RFC 7989 mean to cross between networks, and names no user and no place.
const OF_AN_INTERCONNECT: [&str; 7] = [
    CHARGING_VECTOR,
    "P-Early-Media",
    "Priority",
    "Priority-Share",
    "Request-Disposition",
    "Resource-Share",
    SESSION_ID,
];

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

/// Whether the gateway writes this header itself on each leg.
pub(crate) fn belongs_to_leg(name: &str) -> bool {
    OF_THE_LEG.iter().chain(&BODY_HEADERS).any(|own| own.eq_ignore_ascii_case(name))
}

/// Whether a header crosses, given the partner's `pass_headers`.
pub(super) fn crosses(name: &str, passed: &[String]) -> bool {
    let mut allowed = ALLOW_LIST.into_iter().chain(OF_AN_INTERCONNECT).chain(passed.iter().map(String::as_str));
    allowed.any(|allowed| allowed.eq_ignore_ascii_case(name))
}

/// Whether a message or part would mean something else without this header.
pub(super) fn is_essential(name: &str) -> bool {
    [EVENT, SUBSCRIPTION_STATE, CONTENT_TYPE].iter().any(|essential| essential.eq_ignore_ascii_case(name))
}
