//! The fields of floor-control messages at the border (TS 24.380 8.2.3): rosters, redaction and hiding.

use std::borrow::Cow;

use mcptt_policy::{Datum, Direction, Identity};

use super::hop::Hop;
use super::outcome::Dropped;
use super::rtcp;
use crate::mask::Mask;

/// What a field holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    User,
    /// The users who hold the floor. The lists of SSRCs, aliases and locations run parallel to it.
    Talkers,
    Queue,
    Ssrcs,
    Alias,
    Aliases,
    Location,
    Other,
}

pub(super) struct Field<'a> {
    pub(super) id: u8,
    pub(super) value: Cow<'a, [u8]>,
}

const HEADER: usize = 12;
const PADDING_FLAG: u8 = 0x20;

/// A datagram's messages as the receiver may see them, each from `ssrc`.
pub(super) fn translate(hop: &Hop<'_>, clear: &[u8], ssrc: u32) -> Result<Vec<u8>, Dropped> {
    let mut datagram = Vec::with_capacity(clear.len() + 32);
    for packet in rtcp::packets(clear).map(|packet| &clear[packet]) {
        let start = datagram.len();
        match rtcp::app_name(packet) {
            Some(b"MCPT") => message(hop, packet, &mut datagram)?,
            // The other MC protocols end at a participating function, and policy cannot read their fields.
            Some([b'M', b'C', ..]) => continue,
            // Without an SSRC, the next packet's header would stand in the nonce. Another type would pass for RTP.
            _ if !rtcp::is_rtcp(packet) => continue,
            _ => {
                datagram.extend_from_slice(packet);
                if hop.from.sends() == Direction::Out {
                    rtcp::scrub(&mut datagram[start..], &hop.config.hidden)?;
                }
            }
        }
        if let Some(place) = datagram.get_mut(start + 4..start + 8) {
            place.copy_from_slice(&ssrc.to_be_bytes());
        }
    }
    Ok(datagram)
}

/// The fields of one message. `None` if it is malformed.
pub(super) fn fields(packet: &[u8]) -> Option<Vec<Field<'_>>> {
    let padding = if packet[0] & PADDING_FLAG == 0 { 0 } else { usize::from(packet[packet.len() - 1]) };
    let mut body = packet.get(HEADER..packet.len().saturating_sub(padding))?;
    let mut fields = Vec::new();
    while !body.is_empty() {
        fields.push(Field::read(&mut body)?);
    }
    Some(fields)
}

pub(super) fn identity(name: &[u8]) -> Identity {
    Identity::new(text(name).trim_matches(['\0', ' ', '<', '>']))
}

fn message(hop: &Hop<'_>, packet: &[u8], datagram: &mut Vec<u8>) -> Result<(), Dropped> {
    let mut fields = fields(packet).ok_or(Dropped::Malformed)?;
    filter_rosters(hop, &mut fields);
    let redacts = |datum| hop.partner.policy.redacts(hop.from.sends(), datum);
    fields.retain(|field| match field.content() {
        Content::Alias | Content::Aliases => !redacts(Datum::FunctionalAlias),
        Content::Location => !redacts(Datum::Location),
        _ => true,
    });
    fields.retain_mut(|field| field.mask(hop).is_some());

    let start = datagram.len();
    datagram.extend_from_slice(&packet[..HEADER]);
    datagram[start] &= !PADDING_FLAG;
    fields.iter().for_each(|field| field.write(datagram));
    let words = u16::try_from((datagram.len() - start) / 4 - 1).map_err(|_| Dropped::Malformed)?;
    datagram[start + 2..start + 4].copy_from_slice(&words.to_be_bytes());
    // After a wrong length, a name may lie across two fields.
    let leaks = hop.from.sends() == Direction::Out && hop.config.hidden.is_in(&datagram[start + HEADER..]);
    if leaks { Err(Dropped::Leak) } else { Ok(()) }
}

/// Takes out whom policy denies, with their aliases and locations. The message still says that the floor is taken.
fn filter_rosters(hop: &Hop<'_>, fields: &mut Vec<Field<'_>>) {
    let denied = hop.partner.policy.denylist(&hop.terms.session, hop.terms.direction, hop.now);
    if denied.is_empty() {
        return;
    }
    let is_denied = |name: &[u8]| denied.contains(&identity(name));
    let of = |content| fields.iter().filter(move |field| field.content() == content);
    let hides_user = of(Content::User).any(|field| is_denied(&field.value));
    let talkers: Vec<bool> =
        of(Content::Talkers).flat_map(|field| items(&field.value).unwrap_or_default()).map(is_denied).collect();
    let hides_talker = talkers.contains(&true);
    let is_hidden_talker = |at: usize| talkers.get(at) == Some(&true);
    fields.retain_mut(|field| match field.content() {
        Content::User => !is_denied(&field.value),
        Content::Alias => !hides_user && !hides_talker && !is_denied(&field.value),
        Content::Location => !hides_user && !hides_talker,
        Content::Talkers | Content::Queue => {
            field.map_items(|_, item| (!is_denied(item)).then(|| item.to_vec())).is_some()
        }
        // An empty item stands for a talker without an alias, and keeps the others in their places.
        Content::Aliases => {
            let alias = |at, item: &[u8]| {
                (!is_hidden_talker(at)).then(|| if is_denied(item) { Vec::new() } else { item.to_vec() })
            };
            !hides_user && field.map_items(alias).is_some()
        }
        Content::Ssrcs if hides_talker => field.keep_ssrcs(|at| !is_hidden_talker(at)).is_some(),
        Content::Ssrcs | Content::Other => true,
    });
}

impl<'a> Field<'a> {
    pub(super) fn content(&self) -> Content {
        match self.id {
            // From 102 on they are the IDs of older clients.
            4 | 6 | 9 | 106 | 109 | 112 => Content::User,
            15 => Content::Talkers,
            16 => Content::Ssrcs,
            17 => Content::Alias,
            18 => Content::Aliases,
            19 | 20 => Content::Location,
            22 => Content::Queue,
            _ => Content::Other,
        }
    }

    fn read(body: &mut &'a [u8]) -> Option<Self> {
        let (id, start, length) = match **body {
            [id @ 192..=255, high, low, ..] => (id, 3, usize::from(u16::from_be_bytes([high, low]))),
            [id @ ..192, length, ..] => (id, 2, usize::from(length)),
            _ => return None,
        };
        let value = body.get(start..start + length)?;
        *body = body.get((start + length).next_multiple_of(4)..).unwrap_or_default();
        Some(Self { id, value: value.into() })
    }

    fn write(&self, datagram: &mut Vec<u8>) {
        let length = (self.value.len() as u16).to_be_bytes();
        datagram.push(self.id);
        datagram.extend_from_slice(&length[usize::from(self.id < 192)..]);
        datagram.extend_from_slice(&self.value);
        datagram.resize(datagram.len().next_multiple_of(4), 0);
    }

    /// Gives identities the form that they have in signalling. `None` if the field cannot cross.
    fn mask(&mut self, hop: &Hop<'_>) -> Option<()> {
        let mask = Mask { config: hop.config, partner: hop.partner, direction: hop.from.sends() };
        let shows = |octets: &[u8]| mask.direction == Direction::Out && hop.config.hidden.is_in(octets);
        let masked = |name: &[u8]| mask.uri(&text(name)).map_or_else(|| name.to_vec(), String::into_bytes);
        match self.content() {
            Content::User | Content::Alias => self.set(masked(&self.value))?,
            Content::Talkers | Content::Queue | Content::Aliases => {
                self.map_items(|_, item| Some(masked(item)))?;
                // A length octet may look like a letter, and so disguise the name beside it.
                items(&self.value)?.into_iter().all(|item| !shows(item)).then_some(())?;
            }
            Content::Ssrcs | Content::Location | Content::Other => {}
        }
        (!shows(&self.value)).then_some(())
    }

    /// Changes or removes the items of a list. `None` if it is malformed or grows too long.
    fn map_items(&mut self, mut change: impl FnMut(usize, &[u8]) -> Option<Vec<u8>>) -> Option<()> {
        let mut list = vec![0];
        for item in items(&self.value)?.into_iter().enumerate().filter_map(|(at, item)| change(at, item)) {
            list[0] += 1;
            list.push(u8::try_from(item.len()).ok()?);
            list.extend(item);
        }
        self.set(list)
    }

    /// The list is a count, a spare octet or two, and the SSRCs.
    fn keep_ssrcs(&mut self, keep: impl Fn(usize) -> bool) -> Option<()> {
        let head = self.value.len().checked_sub(4 * usize::from(*self.value.first()?)).filter(|head| *head > 0)?;
        let kept: Vec<_> =
            self.value[head..].chunks(4).enumerate().filter(|(at, _)| keep(*at)).map(|(_, ssrc)| ssrc).collect();
        self.set([&[kept.len() as u8], &self.value[1..head], &kept.concat()].concat())
    }

    fn set(&mut self, value: Vec<u8>) -> Option<()> {
        u8::try_from(value.len()).ok().map(|_| self.value = value.into())
    }
}

/// A count, and then each item with its length.
pub(super) fn items(list: &[u8]) -> Option<Vec<&[u8]>> {
    let (&count, mut rest) = list.split_first()?;
    (0..count).map(|_| rest.split_off_first().and_then(|length| rest.split_off(..usize::from(*length)))).collect()
}

fn text(octets: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(octets)
}
