//! A leg's media plane: its offers and answers, and in a system that talks, the sockets behind them.

use mcptt_crypto::SrtcpKey;
use mcptt_sip::mime::Entity;

use super::{Core, Refusal};
use crate::body::Media;
use crate::{Error, Incoming, MediaEnd, Peer, Reply, Result, Stream};

/// How many of the latest legs' media ends a system keeps for inspection.
const MAX_ENDS: usize = 256;

/// Its ports close when it is dropped.
pub(super) struct Plane {
    media: Media,
    pub(super) end: Option<MediaEnd>,
}

impl Core {
    /// The plane of a leg to another system.
    pub(super) fn plane(&self) -> Result<Plane> {
        self.plane_under(None)
    }

    /// The same with floor control under a user's key, if there is one.
    pub(super) fn plane_under(&self, users: Option<SrtcpKey>) -> Result<Plane> {
        let media = self.config.media.clone();
        let Some(talk) = &self.config.talk else { return Ok(Plane { media, end: None }) };
        let key = users.or_else(|| talk.key.clone());
        let end = MediaEnd::bind(talk.address, key)?.with_patience(self.endpoint.settings().patience);
        let end = match media.floor_ssrc {
            Some(ssrc) => end.with_floor_ssrc(ssrc),
            None => end,
        };
        let ends = &mut self.state().ends;
        if ends.len() == MAX_ENDS {
            ends.pop_front();
        }
        ends.push_back(end.clone());
        Ok(Plane { media: Media { origin: media.origin, version: 0, ..end.media() }, end: Some(end) })
    }

    /// Two planes that face each other in clear, for one of our users in one of our groups.
    pub(super) fn local_planes(&self) -> Result<Option<[Plane; 2]>> {
        let Some(talk) = &self.config.talk else { return Ok(None) };
        let bind =
            || MediaEnd::bind(talk.address, None).map(|end| end.with_patience(self.endpoint.settings().patience));
        let ends = [bind()?, bind()?];
        for (end, other) in ends.iter().zip(ends.iter().rev()) {
            let (speech, floor) = (Some(other.address(Stream::Speech)), Some(other.address(Stream::Floor)));
            end.set_peer(Peer { speech, floor, queueing: true, ..Peer::default() });
        }
        Ok(Some(ends.map(|end| Plane { media: end.media(), end: Some(end) })))
    }

    /// Whether our users ask for the floor as they place or upgrade a call (6.4).
    pub(super) fn requests_implicitly(&self) -> bool {
        self.config.talk.as_ref().is_some_and(|talk| talk.implicit_request)
    }
}

impl Plane {
    pub(super) fn offer(&mut self, implicit_request: bool) -> Entity {
        self.revise(implicit_request).offer()
    }

    /// 10.1.1.4.2 step 2.
    pub(super) fn answer(&mut self, incoming: &Incoming) -> Result<Entity, Refusal> {
        let offer = incoming.opened.sdp().filter(Media::has_speech).ok_or(Refusal::NOT_ACCEPTABLE)?;
        let answer = self.revise(Peer::of(&offer).implicit_request).answer(&offer).ok_or(Refusal::NOT_ACCEPTABLE)?;
        self.end.iter().for_each(|end| end.connect(&offer));
        Ok(answer)
    }

    pub(super) fn take_answer(&self, reply: &Reply) -> Result<()> {
        let answer = reply.opened.sdp().filter(Media::has_speech);
        let answer = answer.ok_or_else(|| Error::unexpected("an SDP answer with speech", "a 2xx without one"))?;
        self.end.iter().for_each(|end| end.connect(&answer));
        Ok(())
    }

    /// Whether the peer's latest description asked for the floor.
    pub(super) fn is_requesting(&self) -> bool {
        self.end.as_ref().is_some_and(|end| end.peer().implicit_request)
    }

    /// The next description, which has a new version if it differs (RFC 3264 8).
    fn revise(&mut self, implicit_request: bool) -> &Media {
        if self.end.is_some() && (self.media.version == 0 || self.media.implicit_request != implicit_request) {
            self.media.implicit_request = implicit_request;
            self.media.version += 1;
        }
        &self.media
    }
}

impl Drop for Plane {
    fn drop(&mut self) {
        self.end.iter().for_each(MediaEnd::close);
    }
}
