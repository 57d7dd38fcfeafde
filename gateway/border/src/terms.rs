//! What a dialog has been allowed.

use mcptt_config::{PartnerName, SideId};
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
}

impl Terms {
    /// The side that receives what travels in `direction`.
    pub fn receiver(&self, direction: Direction) -> SideId {
        match direction {
            Direction::In => SideId::Local,
            Direction::Out => SideId::Partner(self.partner.clone()),
        }
    }
}
