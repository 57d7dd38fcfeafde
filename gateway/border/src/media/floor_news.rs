//! What floor-control messages say of who talks (TS 24.380 8.2).

use mcptt_policy::Identity;

use super::floor_fields::{self, Content, Field, items};
use super::rtcp;

/// A message's subtype, without the bit that asks for an Ack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Event {
    Request,
    Granted,
    Taken,
    Deny,
    Release,
    Idle,
    /// Floor Release Multi Talker
    Left,
}

/// One message.
pub(super) struct News {
    pub(super) event: Event,
    /// Never empty. A message that names nobody has one who is unknown.
    pub(super) talkers: Vec<Talker>,
    /// It lists all who hold the floor.
    pub(super) is_list: bool,
    /// It is about a talker who overrides another (dual floor).
    pub(super) is_dual: bool,
    pub(super) is_multi_talker: bool,
    pub(super) sequence: Option<u16>,
    /// The references by which a non-controlling function tells its participants apart.
    pub(super) track: Vec<u8>,
}

/// Someone whom a message is about.
#[derive(Clone, Default)]
pub(super) struct Talker {
    /// MCPTT IDs and functional aliases.
    pub(super) names: Vec<Identity>,
    /// One of the names is a user's own.
    pub(super) is_named: bool,
    pub(super) ssrc: Option<u32>,
}

const DUAL_FLOOR: u16 = 0x0200;
const MULTI_TALKER: u16 = 0x0080;
/// A message with more names for one talker counts as naming nobody for certain.
const MAX_NAMES: usize = 8;

/// The messages of a clear datagram that bear on who talks.
pub(super) fn read(clear: &[u8]) -> impl Iterator<Item = News> {
    let packets = rtcp::packets(clear).map(|packet| &clear[packet]);
    packets.filter(|packet| rtcp::app_name(packet) == Some(b"MCPT")).filter_map(News::read)
}

impl News {
    fn read(packet: &[u8]) -> Option<Self> {
        let event = match packet[0] & 0x0f {
            0 => Event::Request,
            1 => Event::Granted,
            2 => Event::Taken,
            3 => Event::Deny,
            4 => Event::Release,
            5 => Event::Idle,
            15 => Event::Left,
            _ => return None,
        };
        // Even a message that cannot be read says that the floor has changed hands.
        let fields = floor_fields::fields(packet).unwrap_or_default();
        let with = |ids: &[u8]| fields.iter().find(|field| ids.contains(&field.id)).map(|field| &field.value[..]);
        let number = |ids: &[u8]| Some(u16::from_be_bytes(*with(ids)?.first_chunk()?));
        let of = |content| fields.iter().filter(move |field| field.content() == content);
        let list = |content| of(content).next().and_then(|field: &Field<'_>| items(&field.value)).unwrap_or_default();

        let mut single = Talker { ssrc: with(&[14]).and_then(ssrc), ..Talker::default() };
        // A grant may list those who are queued as well.
        of(Content::User).filter(|field| ![9, 112].contains(&field.id)).for_each(|it| single.add(&it.value, true));
        of(Content::Alias).for_each(|field| single.add(&field.value, false));

        let (users, aliases) = (list(Content::Talkers), list(Content::Aliases));
        let ssrcs = with(&[16]).and_then(ssrcs).filter(|ssrcs| ssrcs.len() == users.len()).unwrap_or_default();
        let mut talkers = Vec::new();
        for (at, user) in users.iter().enumerate().filter(|_| event == Event::Taken) {
            let mut talker = Talker { ssrc: ssrcs.get(at).copied(), ..Talker::default() };
            talker.add(user, true);
            aliases.get(at).into_iter().for_each(|alias| talker.add(alias, false));
            talkers.push(talker);
        }
        let is_list = !talkers.is_empty();
        match talkers.iter_mut().find(|listed| listed.is(&single)) {
            Some(listed) => listed.join(&single),
            None if is_list && single.names.is_empty() => {}
            None => talkers.push(single),
        }
        // From 102 on they are the IDs of older clients.
        let indicator = number(&[13, 116]).unwrap_or(0);
        Some(Self {
            event,
            talkers,
            is_list,
            is_dual: indicator & DUAL_FLOOR != 0,
            is_multi_talker: indicator & MULTI_TALKER != 0,
            sequence: number(&[8, 111]),
            track: with(&[11, 114]).map(references).unwrap_or_default().to_vec(),
        })
    }
}

impl Talker {
    /// Whether both are the same user, or where one has no name, the same source.
    pub(super) fn is(&self, other: &Self) -> bool {
        match self.is_named && other.is_named {
            true => self.names.first() == other.names.first(),
            false => self.ssrc.is_some() && self.ssrc == other.ssrc,
        }
    }

    /// Adds what is known of `other`.
    pub(super) fn join(&mut self, other: &Self) {
        self.is_named |= other.is_named;
        self.ssrc = self.ssrc.or(other.ssrc);
        other.names.iter().for_each(|name| self.keep(name.clone()));
    }

    fn add(&mut self, octets: &[u8], is_user: bool) {
        let name = floor_fields::identity(octets);
        // RFC 3323 4.1.1.3
        let text = name.as_str().to_ascii_lowercase();
        let is_withheld = text.starts_with("sip:anonymous@") || text.ends_with(".invalid");
        if !is_withheld && !text.is_empty() {
            self.is_named |= is_user && (name.host().is_some() || text.starts_with("tel:"));
            self.keep(name);
        }
    }

    fn keep(&mut self, name: Identity) {
        match self.names.len() {
            _ if self.names.contains(&name) => {}
            MAX_NAMES => self.is_named = false,
            _ => self.names.push(name),
        }
    }
}

fn ssrc(octets: &[u8]) -> Option<u32> {
    octets.first_chunk().copied().map(u32::from_be_bytes)
}

/// The list is a count, a spare octet or two, and the SSRCs.
fn ssrcs(list: &[u8]) -> Option<Vec<u32>> {
    let head = list.len().checked_sub(4 * usize::from(*list.first()?)).filter(|head| *head > 0)?;
    list[head..].chunks(4).map(ssrc).collect()
}

/// Track Info is a capability, the length of a participant type, that type with its padding, and the references.
fn references(track: &[u8]) -> &[u8] {
    let start = track.get(1).map_or(0, |length| 2 + usize::from(*length).next_multiple_of(4));
    track.get(start..).filter(|references| !references.is_empty()).unwrap_or(track)
}
