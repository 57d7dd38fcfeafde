//! Which lane of its worker's inbox a message waits in, judged at a glance. The border has the last word on priority.

use std::sync::LazyLock;

use mcptt_b2bua::Incoming;
use mcptt_border::RESOURCE_PRIORITY;
use mcptt_config::Config;
use mcptt_policy::Priority;
use mcptt_sip::coding::is_encoded;
use mcptt_sip::header::{CONTENT_ENCODING, CONTENT_TRANSFER_ENCODING, EXPIRES, TO};
use mcptt_sip::mime::Entity;
use mcptt_sip::{Limits, Message, Method};
use memchr::memmem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    /// Responses, and requests within dialogs. They finish work that has been taken on.
    Ongoing,
    /// New work that may be urgent. All that this claim gains is an early look at its indicators.
    Claimed,
    /// Other new work.
    Normal,
    /// What would hold a worker up, and so crosses on another thread.
    Large,
}

pub(super) const LARGE: usize = 64 << 10;

impl Lane {
    pub(super) fn of(incoming: &Incoming, config: &Config) -> Self {
        match &incoming.message {
            Ok(message) if exceeds(message, LARGE, config) || has_references(message, config) => Self::Large,
            Ok(Message::Request(request)) if request.headers.tag(TO).is_none() => match request.method {
                // A peer whose probes go unanswered would shun us, emergencies included.
                Method::CANCEL | Method::ACK | Method::OPTIONS if request.body.is_empty() => Self::Ongoing,
                Method::INVITE | Method::MESSAGE if may_have_indicator(&request.body) => Self::Claimed,
                Method::INVITE | Method::MESSAGE if claims_priority(incoming, config) => Self::Claimed,
                Method::PUBLISH if request.headers.number(EXPIRES) == Some(0) => Self::Claimed,
                _ => Self::Normal,
            },
            Ok(_) => Self::Ongoing,
            Err(_) => Self::Normal,
        }
    }
}

/// Whether the body has more than so many octets, as it came or once it is expanded.
pub(super) fn exceeds(message: &Message, octets: usize, config: &Config) -> bool {
    let (headers, body, limits) = (message.headers(), message.body(), config.limits.sip);
    if body.len() > octets {
        return true;
    }
    let starts_field = |at: usize| {
        if !matches!(body.get(at + 1), Some(b'c' | b'C' | b'e' | b'E')) {
            return false;
        }
        let name = body[at + 1..].split(|octet| matches!(octet, b':' | b' ' | b'\t' | b'\n')).next().unwrap_or(&[]);
        name.eq_ignore_ascii_case(b"e")
            || name.eq_ignore_ascii_case(CONTENT_ENCODING.as_bytes())
            || name.eq_ignore_ascii_case(CONTENT_TRANSFER_ENCODING.as_bytes())
    };
    // Any other fault may lie in a part that the border leaves alone, and hide what comes after it.
    (is_encoded(headers) || memchr::memchr_iter(b'\n', body).any(starts_field))
        && Entity::parse_decoding(headers, body, &Limits { message_bytes: octets, ..limits }, |_| true).is_err()
}

fn has_references(message: &Message, config: &Config) -> bool {
    matches!(message, Message::Request(request) if !mcptt_border::references(request, &config.limits.sip).is_empty())
}

/// Every indicator's name ends in `-ind`, and stays readable where only values are encrypted. Where the usual names
/// cannot be read, or whole elements are encrypted, anything may be inside.
fn may_have_indicator(body: &[u8]) -> bool {
    static SIGNS: LazyLock<[memmem::Finder<'_>; 5]> = LazyLock::new(|| {
        ["-ind", "#Element", "mcptt-request-uri", "session-type", "mcptt-calling-user-id"].map(memmem::Finder::new)
    });
    let (urgent, usual) = SIGNS.split_at(2);
    let has_any = |signs: &[memmem::Finder<'_>]| signs.iter().any(|sign| sign.find(body).is_some());
    has_any(urgent) || !has_any(usual)
}

/// A Resource-Priority promotes, unless a policy knows it as the value for normal calls.
pub(super) fn claims_priority(incoming: &Incoming, config: &Config) -> bool {
    let side = &incoming.path.side;
    incoming.message.iter().flat_map(|message| message.headers().all(RESOURCE_PRIORITY)).any(|value| {
        let mut partners =
            config.partners.iter().filter(|partner| side.partner().is_none_or(|name| *name == partner.name));
        !partners.any(|partner| partner.policy.class_of(side.sends(), value) == Some(Priority::Normal))
    })
}
