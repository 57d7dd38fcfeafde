//! What a dialog has been allowed.

use mcptt_config::{Holder, PartnerName, SideId};
use mcptt_crypto::KeyId;
use mcptt_policy::{Direction, Identity, Session};
use serde::{Deserialize, Serialize};

/// What the initial request settled, for its responses and for its dialog.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Terms {
    pub partner: PartnerName,
    /// Which way the initial request went. Policy judges the whole dialog in this direction.
    pub direction: Direction,
    pub session: Session,
    /// The local user whose CSK protects the local leg; `None` for the local SPK.
    pub csk_user: Option<Identity>,
    /// Which of that user's CSKs, if it is a learnt one: each device has its own. A saved call has it at its end.
    #[serde(skip)]
    pub learnt_csk: Option<KeyId>,
}

impl Terms {
    pub fn holder(&self) -> Option<Holder<'_>> {
        self.csk_user.as_ref().map(|user| Holder { user, learnt: self.learnt_csk })
    }

    /// The side that receives what travels in `direction`.
    pub fn receiver(&self, direction: Direction) -> SideId {
        match direction {
            Direction::In => SideId::Local,
            Direction::Out => SideId::Partner(self.partner.clone()),
        }
    }
}
