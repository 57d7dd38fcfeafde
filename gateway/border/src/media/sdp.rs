//! Rewriting offers and answers by line, so that each end sends its media to the gateway (RFC 3264).

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, PoisonError};

use bytes::Bytes;
use mcptt_config::{Config, Face, Side};
use mcptt_policy::Priority;
use mcptt_sip::sdp::{self, Line, Sdp, Section};

use super::flow::{Bundle, Kind, Remote};
use super::latch::Declared;
use super::stream::{Ports, Stream};
use crate::refusal::Refusal;
use crate::terms::Terms;

/// A dialog's streams after some offer or answer. It changes nothing until it is [activated](Media::activate), so an
/// offer that is refused leaves the old media running.
#[derive(Clone, Default)]
pub struct Media(pub(super) Option<Arc<OfferAnswer>>);

#[derive(Clone, Default)]
pub(super) struct OfferAnswer {
    /// One for each `m=` line; `None` for one that is rejected.
    pub(super) slots: Vec<Option<MediaLine>>,
    /// By the [`Face`] that sent it: the last SDP, to offer again when the ports have moved.
    pub(super) last: [Bytes; 2],
    /// By the [`Face`] that receives it: how far the gateway's own offers have put an SDP's version ahead.
    pub(super) skew: [u32; 2],
    /// By [`Face`]: that end still sends to the ports of an earlier process.
    pub(super) is_stale: [bool; 2],
}

#[derive(Clone)]
pub(super) struct MediaLine {
    pub(super) stream: Arc<Stream>,
    /// By [`Face`].
    pub(super) remotes: [Remote; 2],
}

/// The circumstances of one SDP.
pub(crate) struct Anchoring<'a> {
    pub(crate) relay: &'a Ports,
    pub(crate) from: Face,
    pub(crate) receiver: &'a Side,
    pub(crate) class: Priority,
    /// It is an offer for certain, and so the receiver can still be given other ports.
    pub(crate) is_offer: bool,
}

/// Streams in one call. MCPTT uses two, and further ones are rejected so that one call cannot take all ports.
const MAX_STREAMS: usize = 8;
/// A call with a longer SDP cannot move to other ports.
const LONGEST_KEPT: usize = 16 << 10;
const FLOOR_SSRC: &str = "mc_floor_ssrc";

/// Attributes that name other ways to the end, which would lead media past the gateway.
const BYPASSES: [&str; 8] = [
    "candidate",
    "remote-candidates",
    "end-of-candidates",
    "altc",
    "source-filter",
    "bundle-only",
    "path",
    "x-alt-addr",
];

impl Media {
    /// Puts the agreement into force, on these terms.
    pub fn activate(&self, terms: &Arc<Terms>, config: &Config) {
        let slots = || self.slots().iter().flatten();
        let Some(leading) = slots().min_by_key(|slot| slot.stream.flow.kind != Kind::Floor) else { return };
        let talkers = leading.stream.flow.talkers();
        slots().for_each(|slot| slot.stream.flow.activate(slot.remotes, terms, &talkers, config));
        let granted = Face::BOTH.into_iter().find(|face| face.sends() == terms.direction && self.grants_floor(*face));
        talkers.lock().unwrap_or_else(PoisonError::into_inner).agree(granted);
    }

    pub fn has_floor_control(&self) -> bool {
        self.slots().iter().flatten().any(|slot| slot.stream.flow.kind == Kind::Floor)
    }

    /// Whether the caller has asked for the floor in its SDP, and the other end has granted it there (TS 24.380 14.2).
    fn grants_floor(&self, caller: Face) -> bool {
        let has = |face: Face, parameter: &[u8]| {
            let sdp = self.0.as_ref().map_or(&[][..], |agreement| &agreement.last[face as usize]);
            sdp.split(|octet| b"; \r\n".contains(octet)).any(|word| word.eq_ignore_ascii_case(parameter))
        };
        has(caller, b"mc_implicit_request") && has(caller.other(), b"mc_granted")
    }

    /// Whether both are one and the same agreement.
    pub fn is(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
    }

    pub(super) fn slots(&self) -> &[Option<MediaLine>] {
        self.0.as_ref().map_or(&[], |agreement| &agreement.slots)
    }
}

impl Anchoring<'_> {
    /// Rewrites an offer or answer that follows on `before`, and gives what it would make of the dialog's media.
    pub(crate) fn anchor(&self, sdp: &mut Sdp, before: &Media) -> Result<Media, Refusal> {
        let (mut slots, mut room) = (Vec::with_capacity(sdp.media.len()), MAX_STREAMS);
        let running = before.slots().iter().flatten().next();
        let bundle = running.map_or_else(|| Bundle(rand::random()), |slot| slot.stream.flow.bundle);
        for (at, section) in sdp.media.iter().enumerate() {
            let known = before.slots().get(at).and_then(Option::as_ref);
            let slot =
                kind_of(section).filter(|_| room > 0).map(|kind| self.slot(kind, bundle, read(sdp, section), known));
            room -= usize::from(slot.is_some());
            slots.push(slot.transpose()?);
        }
        let OfferAnswer { mut last, skew, is_stale, .. } = before.0.as_deref().cloned().unwrap_or_default();
        last[self.from as usize] =
            Some(sdp.to_bytes()).filter(|octets| octets.len() <= LONGEST_KEPT).unwrap_or_default().into();
        advance_version(sdp, skew[self.from.other() as usize]);
        self.write(sdp, &slots);
        slots.truncate(slots.iter().rposition(Option::is_some).map_or(0, |last| last + 1));
        Ok(Media(Some(Arc::new(OfferAnswer { slots, last, skew, is_stale }))))
    }

    /// Rewrites an SDP that only tells of capabilities, as in a 488: it gets no ports (RFC 3264 9).
    pub(crate) fn disarm(&self, sdp: &mut Sdp) {
        self.write(sdp, &[]);
    }

    fn slot(
        &self,
        kind: Kind,
        bundle: Bundle,
        remote: Remote,
        known: Option<&MediaLine>,
    ) -> Result<MediaLine, Refusal> {
        let (from, to) = (self.from as usize, self.from.other());
        let is_ipv4 = if let Declared::At(address) = remote.rtp { Some(address.is_ipv4()) } else { None };
        let near = self.relay.settings.address(self.from, is_ipv4);
        let has_moved =
            |slot: &MediaLine| self.is_offer && is_ipv4.is_some() && slot.stream.address(self.from).ip() != near;
        let mut slot = match known {
            Some(slot) if slot.stream.flow.kind == kind && !has_moved(slot) => slot.clone(),
            _ => {
                let mut addresses = [known.map_or_else(|| self.far_address(), |slot| slot.stream.address(to).ip()); 2];
                addresses[from] = near;
                let stream = Stream::open(self.relay, kind, bundle, addresses, self.class).ok_or(Refusal::NoPorts)?;
                MediaLine { stream, remotes: Default::default() }
            }
        };
        slot.remotes[from] = remote;
        Ok(slot)
    }

    /// The receiver's media is of the family of its `media_from`, and else likely to be of that of its signalling.
    fn far_address(&self) -> IpAddr {
        let takes = |is_ipv4: bool| self.receiver.media_from.iter().any(|network| network.addr().is_ipv4() == is_ipv4);
        let is_ipv4 = if takes(true) == takes(false) { self.receiver.prefers_ipv4() } else { takes(true) };
        self.relay.settings.address(self.from.other(), Some(is_ipv4))
    }

    fn write(&self, sdp: &mut Sdp, slots: &[Option<MediaLine>]) {
        let to = self.from.other();
        let shown = |address: IpAddr| self.relay.settings.shown(to, address);
        let address_of =
            |slot: &MediaLine| match (slot.remotes[self.from as usize].rtp, shown(slot.stream.address(to).ip())) {
                (Declared::Nowhere, IpAddr::V4(_)) => IpAddr::from([0; 4]),
                (Declared::Nowhere, IpAddr::V6(_)) => IpAddr::from([0; 16]),
                (_, address) => address,
            };
        let common = slots.iter().flatten().next().map_or_else(|| shown(self.far_address()), address_of);
        let has_common = sdp.session.get('c').is_some();
        rewrite_section(&mut sdp.session, common, None);
        for (at, section) in sdp.media.iter_mut().enumerate() {
            let slot = slots.get(at).and_then(Option::as_ref);
            let (address, port) = slot.map_or((common, 0), |slot| (address_of(slot), slot.stream.address(to).port()));
            if section.get('c').is_none() && (address != common || !has_common) {
                let place = section.lines.iter().take_while(|line| matches!(line.kind, 'm' | 'i')).count();
                section.lines.insert(place, Line::new('c', ""));
            }
            rewrite_section(section, address, Some(port).filter(|port| *port != 0));
            if let Some(media) = section.media() {
                section.lines[0].value = sdp::Media { port, ..media }.to_string();
            }
            if let Some(slot) = slot.filter(|slot| slot.stream.flow.kind == Kind::Floor) {
                ask_for_ssrc(section, slot.stream.flow.own_ssrcs[to as usize]);
            }
        }
    }
}

/// `None` for a stream that is rejected, or that the relay cannot carry and so rejects.
fn kind_of(section: &Section) -> Option<Kind> {
    let media = section.media().filter(|media| media.port != 0)?;
    let protocol = media.protocol.to_ascii_uppercase();
    match protocol.as_str() {
        "UDP" if media.formats.eq_ignore_ascii_case("MCPTT") => Some(Kind::Floor),
        "RTP/AVP" | "RTP/AVPF" | "RTP/SAVP" | "RTP/SAVPF" => Some(Kind::Rtp),
        _ => None,
    }
}

fn read(sdp: &Sdp, section: &Section) -> Remote {
    let declared = |address: Option<IpAddr>, port: Option<u16>| match address.zip(port) {
        Some((address, _)) if address.is_unspecified() => Declared::Nowhere,
        Some((address, port)) => Declared::At(SocketAddr::new(address, port)),
        None => Declared::Unknown,
    };
    let (address, port) = (sdp.address(section), section.media().map(|media| media.port));
    // RFC 3605
    let rtcp =
        match section.attributes("rtcp").next().map(|value| value.trim().split_once(' ').unwrap_or((value.trim(), "")))
        {
            Some((port, connection)) => declared(sdp::address(connection).or(address), port.parse().ok()),
            None => declared(address, port.and_then(|port| port.checked_add(1))),
        };
    let mut parameters = section.attributes("fmtp").flat_map(|value| value.split([' ', ';']));
    let floor_ssrc = parameters.find_map(|parameter| floor_ssrc(parameter)?.parse().ok());
    Remote {
        rtp: declared(address, port),
        rtcp,
        multiplexes: section.attributes("rtcp-mux").next().is_some(),
        floor_ssrc,
    }
}

fn floor_ssrc(parameter: &str) -> Option<&str> {
    parameter
        .split_once('=')
        .filter(|(name, _)| name.trim().eq_ignore_ascii_case(FLOOR_SSRC))
        .map(|(_, value)| value.trim())
}

fn rewrite_section(section: &mut Section, address: IpAddr, port: Option<u16>) {
    section.lines.retain_mut(|line| {
        let attribute = line.attribute().map(|(name, value)| (name.to_ascii_lowercase(), value));
        line.value = match (attribute.as_ref().map(|(name, value)| (name.as_str(), *value)), port) {
            _ if line.kind == 'c' => sdp::connection(address),
            (Some(("rtcp", value)), Some(port)) if value.trim().contains(' ') => {
                format!("rtcp:{} {}", port + 1, sdp::connection(address))
            }
            (Some(("rtcp", _)), Some(port)) => format!("rtcp:{}", port + 1),
            (Some(("rtcp", _)), None) => return false,
            // Each stream has ports of its own, in one family.
            (Some(("group", value)), _) => return !value.starts_with("BUNDLE") && !value.starts_with("ANAT"),
            // It would put RTCP's names into RTP headers (RFC 7941), which cross as they are.
            (Some(("extmap", value)), _) => return !value.to_ascii_lowercase().contains("rtp-hdrext:sdes:cname"),
            (Some((name, _)), _) => return !BYPASSES.contains(&name) && !name.starts_with("ice-"),
            (None, _) => return true,
        };
        true
    });
}

/// Puts the gateway's `mc_floor_ssrc` in place of the sender's.
fn ask_for_ssrc(section: &mut Section, ssrc: u32) {
    let is_format = |line: &Line| line.attribute().is_some_and(|(name, _)| name.eq_ignore_ascii_case("fmtp"));
    let mut parameters = String::new();
    for (_, listed) in section.attributes("fmtp").filter_map(|value| value.trim().split_once(' ')) {
        let kept = listed
            .split(';')
            .map(str::trim)
            .filter(|parameter| !parameter.is_empty() && floor_ssrc(parameter).is_none());
        kept.for_each(|parameter| parameters.extend([parameter, ";"]));
    }
    let place = section.lines.iter().position(is_format).unwrap_or(section.lines.len());
    section.lines.retain(|line| !is_format(line));
    section.lines.insert(place, Line::new('a', format!("fmtp:MCPTT {parameters}{FLOOR_SSRC}={ssrc}")));
}

/// RFC 3264 8.
fn advance_version(sdp: &mut Sdp, by: u32) {
    for line in sdp.session.lines.iter_mut().filter(|line| line.kind == 'o' && by > 0) {
        let mut fields: Vec<_> = line.value.split_ascii_whitespace().map(str::to_owned).collect();
        if let Some(version) = fields.get_mut(2) {
            *version = version.parse().unwrap_or(0_u128).saturating_add(by.into()).to_string();
        }
        line.value = fields.join(" ");
    }
}
