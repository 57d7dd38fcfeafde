//! Floor control and RTCP without sockets, for the fuzzer.

use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use mcptt_config::{Config, Face, PartnerName};
use mcptt_policy::{Direction, Request, Session, classify};
use mcptt_xml::{BodyKind, Document};

use super::floor::Floor;
use super::hop::Hop;
use super::talkers::Talkers;
use super::{floor_fields, rtcp};
use crate::terms::Terms;

/// The border as the media of one group call meets it.
pub struct FloorBorder {
    config: Arc<Config>,
    terms: Terms,
}

const CALL: &[u8] = b"<mcpttinfo><mcptt-Params><session-type>prearranged</session-type>\
    <mcptt-request-uri>sip:group@a.example</mcptt-request-uri></mcptt-Params></mcpttinfo>";

impl FloorBorder {
    /// For a call to this partner, which must be configured.
    pub fn new(config: Arc<Config>, partner: &str) -> Self {
        let info = Document::parse(CALL, 8).expect("well-formed XML");
        let request = Request { method: "INVITE", bodies: &[(BodyKind::Info, &info)], ..Request::default() };
        let session = Session::new(&classify(&request).expect("a group call"));
        let terms = Terms {
            partner: PartnerName::new(partner),
            direction: Direction::Out,
            session,
            csk_user: None,
            learnt_csk: None,
        };
        Self { config, terms }
    }

    /// What the other side gets for a datagram of floor control, before it is protected.
    pub fn floor(&self, datagram: &[u8], is_outward: bool) -> Option<Vec<u8>> {
        let partner = self.config.partner(&self.terms.partner).expect("a configured partner");
        let from = if is_outward { Face::Local } else { Face::Border };
        let hop = Hop { config: &self.config, partner, terms: &self.terms, from, now: Timestamp::UNIX_EPOCH };
        let clear = Floor::default().open(&hop, datagram, 0).ok()?;
        let mut talkers = Talkers::default();
        [from, from.other()].into_iter().for_each(|face| talkers.hear(face, &clear, Instant::now()));
        floor_fields::translate(&hop, &clear, 0x5a5a_5a5a).ok()
    }

    /// What the partner gets for RTCP that travels beside speech.
    pub fn rtcp(&self, datagram: &[u8]) -> Option<Vec<u8>> {
        let mut datagram = datagram.to_vec();
        rtcp::check(&mut datagram, Some(&self.config.hidden)).ok().map(|()| datagram)
    }
}
