//! The protection of the test call's floor control, under the key that the running gateway uses too.

use jiff::Timestamp;
use mcptt_config::{Config, Partner};
use mcptt_crypto::{SrtcpKey, srtcp_key_id};
use mcptt_sim::floor::Message;

use super::ports::Leg;
use crate::inspect::floor::judge;
use crate::report::Line;

/// A gateway's indexes begin at 2^29, and peers that count from 0 stay far below these.
const INDEXES: std::ops::Range<u32> = 1 << 28..1 << 29;
/// The most packets that one probe protects.
const MOST: u32 = 512;

pub(super) struct Srtcp<'a> {
    partner: &'a Partner,
    /// `None` if the partner is sent floor control in clear.
    key: Option<&'a SrtcpKey>,
    indexes: std::iter::StepBy<std::ops::Range<u32>>,
}

impl<'a> Srtcp<'a> {
    pub(super) fn new(config: &Config, partner: &'a Partner) -> Result<Self, Line> {
        let (side, name) = (&partner.side, &partner.name);
        let key = side.keys.current_floor(None, Timestamp::now()).filter(|_| side.protection.floor_control);
        if key.is_none() && side.protection.floor_control {
            return Err(Line::fault(
                "no key that is in use has a `rand`, so floor control cannot be protected",
                format!("add the partner's `rand` to the SPK that is shared with {name}"),
            ));
        }
        // Release 0.1.0 may be in this range, so these are odd where our gateway's are even, and the reverse.
        // Nothing is stored, so only the random start keeps two probes apart if the partner asks both for one SSRC.
        let first = rand::random_range(INDEXES.start..INDEXES.end - 2 * MOST) & !1;
        let first = first + u32::from(config.uri <= partner.uri);
        Ok(Self { partner, key, indexes: (first..first + 2 * MOST).step_by(2) })
    }

    pub(super) fn is_protected(&self) -> bool {
        self.key.is_some()
    }

    /// The datagram for a message on this leg. `None` once the indexes are spent.
    pub(super) fn protect(&mut self, leg: &Leg, message: Message) -> Option<Vec<u8>> {
        // The partner sends with `own` under the same key.
        let own = leg.offer.floor_ssrc?;
        let ssrc = leg.peer.floor_ssrc.filter(|&asked| asked != own).unwrap_or(!own);
        let (mut packet, index) = (Message::datagram(&[Message { ssrc, ..message }]).ok()?, self.indexes.next()?);
        self.key.map_or(Ok(()), |key| key.protect(&mut packet, index)).ok().map(|()| packet)
    }

    /// The messages of a datagram, or why the relay would drop it.
    pub(super) fn open(&self, packet: &[u8]) -> Result<Vec<Message>, Line> {
        let (side, name, id) = (&self.partner.side, &self.partner.name, srtcp_key_id(packet));
        let garbled = || Line::fault("what comes to the floor-control port is no floor control", "ask the partner");
        if let Some(key) = id.and_then(|id| side.keys.find(id, None, Timestamp::now())) {
            let mut clear = packet.to_vec();
            key.floor.as_ref().and_then(|floor| floor.unprotect(&mut clear).ok()).ok_or_else(|| judge(key, packet))?;
            return Message::parse(&clear).map_err(|_| garbled());
        }
        match (Message::parse(packet), id, packet) {
            (Ok(messages), ..) if !side.protection.floor_control => Ok(messages),
            (Ok(_), ..) => Err(Line::fault(
                "the partner sends floor control in clear",
                format!(
                    "the partner must add \"floor-control\" to its `protection`, or else take it out of \
                     `partner.{name}.protection`"
                ),
            )),
            (_, Some(id), [0x80..=0x9f, 204, ..]) => Err(Line::fault(
                format!("the partner protects floor control with key {id}, which we do not accept"),
                format!("add key {id} to the key file, or check its `until`"),
            )),
            _ => Err(garbled()),
        }
    }
}
