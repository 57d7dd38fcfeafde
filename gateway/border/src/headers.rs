//! Which headers cross.

use std::sync::LazyLock;

use mcptt_sip::header::{CONTENT_TYPE, EVENT, SESSION_ID, SUBSCRIPTION_STATE};

pub(crate) const CHARGING_VECTOR: &str = "P-Charging-Vector";
pub const RESOURCE_PRIORITY: &str = "Resource-Priority";

/// The methods that cross. REGISTER and REFER stay between a client and its own participating function (6.3.1.2).
pub const ALLOWED_METHODS: [&str; 12] = [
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
pub const EXTENSIONS: [&str; 12] = [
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

/// Whether a header crosses, given the partner's `pass_headers`.
pub(crate) fn crosses(name: &str, passed: &[String]) -> bool {
    static BY_LENGTH: LazyLock<[Vec<&str>; 32]> = LazyLock::new(|| {
        std::array::from_fn(|length| {
            ALLOW_LIST.into_iter().chain(OF_AN_INTERCONNECT).filter(|it| it.len() == length).collect()
        })
    });
    BY_LENGTH.get(name.len()).is_some_and(|allowed| allowed.iter().any(|allowed| allowed.eq_ignore_ascii_case(name)))
        || passed.iter().any(|passed| passed.eq_ignore_ascii_case(name))
}

/// Whether a message or part would mean something else without this header.
pub(crate) fn is_essential(name: &str) -> bool {
    [EVENT, SUBSCRIPTION_STATE, CONTENT_TYPE].iter().any(|essential| essential.eq_ignore_ascii_case(name))
}
