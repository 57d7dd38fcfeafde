//! One line of the audit file.

use std::io::Write;
use std::net::SocketAddr;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use crate::CallId;
use crate::names::cut;

/// The version of the line's format. New keys do not change it.
const FORMAT: u8 = 1;
/// A peer chooses how long its text is and how many identities it names, and must not fill the buffer with one line.
const MAX_TEXT: usize = 512;
const MAX_IDENTITIES: usize = 100;

/// What a line tells of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    /// A SIP message was allowed or refused.
    #[default]
    Decision,
    /// An HTTP request was allowed or refused.
    Http,
    /// A call or subscription is over.
    Ended,
    /// An operator changed something.
    Admin,
}

/// A decision or a finished call. What is empty is left out of the line.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Record<'a> {
    /// When it happened.
    pub time: Timestamp,
    /// What happened.
    pub event: Event,
    /// The ID that the log shows too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub call: Option<CallId>,
    /// The partner's configured name.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub partner: &'a str,
    /// `in` or `out`.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub direction: &'a str,
    /// The SIP or HTTP method.
    #[serde(skip_serializing_if = "str::is_empty", serialize_with = "text")]
    pub method: &'a str,
    /// The path of an HTTP request.
    #[serde(skip_serializing_if = "str::is_empty", serialize_with = "text")]
    pub path: &'a str,
    /// The services, as policy names them.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub services: &'a [&'a str],
    /// `normal`, `imminent-peril` or `emergency`.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub priority: &'a str,
    /// The users, groups and aliases that the request names.
    #[serde(skip_serializing_if = "<[_]>::is_empty", serialize_with = "identities")]
    pub identities: &'a [&'a str],
    /// The rule that decided.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub rule: &'a str,
    /// `allowed` or `refused`.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub verdict: &'a str,
    /// The refusal's label, as in the metrics.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub reason: &'a str,
    /// The refusal, or the operator's action, in words.
    #[serde(skip_serializing_if = "str::is_empty", serialize_with = "text")]
    pub detail: &'a str,
    /// The status that the requester got.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<u16>,
    /// How long the call lasted.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "seconds")]
    pub duration: Option<Duration>,
    /// Why the call ended.
    #[serde(skip_serializing_if = "str::is_empty")]
    pub cause: &'a str,
}

#[derive(Serialize)]
struct Line<'a> {
    format: u8,
    #[serde(flatten)]
    record: &'a Record<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    more_identities: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client: Option<SocketAddr>,
}

impl Record<'_> {
    /// Appends one line of printable ASCII.
    pub(crate) fn write_line(&self, out: &mut Vec<u8>) {
        self.write_line_of(None, None, out);
    }

    /// The same, with the name of the token and the address that asked for a change.
    pub(crate) fn write_line_of(&self, token: Option<&str>, client: Option<SocketAddr>, out: &mut Vec<u8>) {
        let more_identities = self.identities.len().checked_sub(MAX_IDENTITIES).filter(|more| *more > 0);
        let start = out.len();
        // Neither a `Vec` nor these types can fail.
        let _ =
            serde_json::to_writer(&mut *out, &Line { format: FORMAT, record: self, more_identities, token, client });
        if out[start..].iter().fold(false, |found, octet| found | (*octet > b'~')) {
            let line = out.split_off(start);
            escape(&String::from_utf8_lossy(&line), out);
        }
        out.push(b'\n');
    }
}

/// JSON lets U+0085 and U+2028 stand, but some readers break lines at them, and terminals obey others.
fn escape(json: &str, out: &mut Vec<u8>) {
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(octet @ ..=b'~') => out.push(octet),
            _ => drop(write!(out, "\\u{unit:04x}")),
        }
    }
}

fn text<S: Serializer>(text: &&str, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_str(cut(text, MAX_TEXT))
}

fn identities<S: Serializer>(identities: &&[&str], out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(identities.iter().take(MAX_IDENTITIES).map(|identity| cut(identity, MAX_TEXT)))
}

fn seconds<S: Serializer>(duration: &Option<Duration>, out: S) -> Result<S::Ok, S::Error> {
    duration.map(|duration| duration.as_millis() as f64 / 1000.0).serialize(out)
}
