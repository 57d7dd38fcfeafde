//! The two ends of a floor-control packet.

use jiff::Timestamp;
use mcptt_config::{Config, Face, Partner, Side};
use mcptt_crypto::{SrtcpKey, srtcp_key_id};

use crate::terms::Terms;

/// The circumstances of one packet.
pub(crate) struct Hop<'a> {
    pub(super) config: &'a Config,
    pub(super) partner: &'a Partner,
    pub(super) terms: &'a Terms,
    pub(super) from: Face,
    pub(super) now: Timestamp,
}

impl Hop<'_> {
    pub(super) fn side(&self, face: Face) -> &Side {
        if face == Face::Local { &self.config.local } else { &self.partner.side }
    }

    /// The sender's key that the datagram names: an SPK, or the CSK of the dialog's own user.
    pub(super) fn receiving_key(&self, datagram: &[u8]) -> Option<&SrtcpKey> {
        let key = self.side(self.from).keys.find(srtcp_key_id(datagram)?, self.terms.holder(), self.now)?;
        let may_use = key.user.as_ref().is_none_or(|user| Some(&user.identity) == self.terms.csk_user.as_ref());
        key.floor.as_deref().filter(|_| may_use)
    }
}
