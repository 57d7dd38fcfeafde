//! The notes of format 1. Each is a head of fixed size, by which it is sorted unread, and then its content in postcard.
//!
//! The order of fields and variants here is part of the format.

use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::names::cut;
use crate::pages::Stored;
use crate::recent::MAX_TEXT;
use crate::{CallId, Packet, Record, Transport, intern};

const MAX_IDENTITIES: usize = 100;
const MAX_DETAIL: usize = 512;
pub(super) const SECOND: i64 = 1_000_000_000;

/// What an identity stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Party {
    /// It could be either, and a search for either finds it.
    Unknown,
    /// A user or a functional alias.
    User,
    /// A group.
    Group,
}

/// What a note's content is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// A SIP Call-ID.
    Leg,
    /// The value of a Session-ID header.
    Session,
    /// The microseconds from the INVITE to its 2xx.
    Answered,
    /// An [`Outcome`].
    Ended,
    /// An [`Outcome`], of the gateway's or the far side's.
    Refused,
    /// Nothing: an urgent call has been allowed.
    Alarm,
    /// A [`Message`].
    Message,
}

const KINDS: [Kind; 7] =
    [Kind::Leg, Kind::Session, Kind::Answered, Kind::Ended, Kind::Refused, Kind::Alarm, Kind::Message];

#[derive(Clone, Copy)]
pub(super) struct Head {
    pub(super) kind: Kind,
    /// An emergency or imminent peril.
    pub(super) is_urgent: bool,
    /// 0 for none.
    pub(super) call: CallId,
    /// In nanoseconds since 1970.
    pub(super) time: i64,
}

#[derive(Clone, Copy)]
pub(super) struct Note<'a> {
    pub(super) head: Head,
    content: &'a [u8],
    /// With the head.
    pub(super) whole: &'a [u8],
}

/// How a call or request came out.
#[derive(Serialize, Deserialize)]
pub(super) struct Outcome<'a> {
    pub(super) partner: &'a str,
    pub(super) direction: &'a str,
    pub(super) method: &'a str,
    pub(super) path: &'a str,
    pub(super) services: SmallVec<[&'a str; 2]>,
    pub(super) priority: &'a str,
    pub(super) identities: SmallVec<[(Party, &'a str); 4]>,
    pub(super) rule: &'a str,
    pub(super) reason: &'a str,
    pub(super) cause: &'a str,
    pub(super) detail: &'a str,
    pub(super) status: Option<u16>,
    pub(super) duration_ms: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Message<'a> {
    side: &'a str,
    transport: Transport,
    local: SocketAddr,
    remote: SocketAddr,
    is_leaving: bool,
    length: usize,
    #[serde(serialize_with = "at_once")]
    octets: &'a [u8],
}

impl Head {
    pub(super) fn now(kind: Kind, call: CallId) -> Self {
        Self { kind, is_urgent: false, call, time: nanos(Timestamp::now()) }
    }

    /// Appends a note: the content's length, the kind, the urgency, the call, the time and the content.
    pub(super) fn write(self, content: &impl Serialize, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&[0, 0, 0, 0, self.kind as u8, self.is_urgent.into()]);
        out.extend_from_slice(&self.call.0.to_be_bytes());
        out.extend_from_slice(&self.time.to_be_bytes());
        let head = out.len();
        // Neither a `Vec` nor these types can fail.
        let _ = postcard::to_io(content, &mut *out);
        let length = (out.len() - head) as u32;
        out[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }
}

impl<'a> Note<'a> {
    /// The notes in `octets`. One of an unknown kind is passed over.
    pub(super) fn all(mut octets: &'a [u8]) -> impl Iterator<Item = Self> {
        let next = move || {
            let (length, rest) = octets.split_first_chunk()?;
            let (&[kind, urgency], rest) = rest.split_first_chunk()?;
            let (call, rest) = rest.split_first_chunk()?;
            let (time, rest) = rest.split_first_chunk()?;
            let (content, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
            let whole = &octets[..octets.len() - rest.len()];
            octets = rest;
            let (is_urgent, call, time) = (urgency != 0, CallId(u64::from_be_bytes(*call)), i64::from_be_bytes(*time));
            let note = |&kind| Self { head: Head { kind, is_urgent, call, time }, content, whole };
            Some(KINDS.get(usize::from(kind)).map(note))
        };
        std::iter::from_fn(next).flatten()
    }

    pub(super) fn content<T: Deserialize<'a>>(&self) -> Option<T> {
        postcard::from_bytes(self.content).ok()
    }
}

impl<'a> Outcome<'a> {
    pub(super) fn of(record: &Record<'a>, parties: &[Party]) -> Self {
        let parties = parties.iter().copied().chain(std::iter::repeat(Party::Unknown));
        let identities = record.identities.iter().take(MAX_IDENTITIES).map(|identity| cut(identity, MAX_TEXT));
        Self {
            partner: record.partner,
            direction: record.direction,
            method: cut(record.method, MAX_TEXT),
            path: cut(record.path, MAX_TEXT),
            services: record.services.into(),
            priority: record.priority,
            identities: parties.zip(identities).collect(),
            rule: record.rule,
            reason: record.reason,
            cause: record.cause,
            detail: cut(record.detail, MAX_DETAIL),
            status: record.status,
            duration_ms: record.duration.and_then(|duration| duration.as_millis().try_into().ok()),
        }
    }
}

impl<'a> Message<'a> {
    pub(super) fn write(Stored { packet, octets, length }: Stored<'_>, out: &mut Vec<u8>) {
        let Packet { time, side, transport, local, remote, is_leaving } = *packet;
        let head = Head { kind: Kind::Message, is_urgent: false, call: CallId(0), time: nanos(time) };
        head.write(&Message { side, transport, local, remote, is_leaving, length, octets }, out);
    }

    pub(super) fn octets(&self) -> &'a [u8] {
        self.octets
    }

    /// Hands it over as the ring would. The side's name was sealed, and so is a configured one.
    pub(super) fn restore(&self, time: i64, take: impl FnOnce(Stored<'_>)) {
        let Self { side, transport, local, remote, is_leaving, length, octets } = *self;
        let packet = Packet { time: timestamp(time), side: intern(side), transport, local, remote, is_leaving };
        take(Stored { packet: &packet, octets, length });
    }
}

/// By itself serde writes a slice octet by octet.
fn at_once<S: serde::Serializer>(octets: &&[u8], out: S) -> Result<S::Ok, S::Error> {
    out.serialize_bytes(octets)
}

pub(super) fn nanos(time: Timestamp) -> i64 {
    time.as_second().saturating_mul(SECOND).saturating_add(time.subsec_nanosecond().into())
}

pub(super) fn timestamp(nanos: i64) -> Timestamp {
    Timestamp::from_nanosecond(nanos.into()).unwrap_or_default()
}
