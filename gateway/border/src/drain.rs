//! Turning new work away from a node that is draining. An emergency may have no other node to go to.

use crate::classify::Classified;
use crate::crossing::Occasion;
use crate::refusal::Refusal;

pub(crate) fn drain(classified: Classified<'_>) -> Result<Classified<'_>, Refusal> {
    let crossing = &classified.opened.crossing;
    let is_new_work = crossing.is_draining && matches!(crossing.occasion, Occasion::Initial(_));
    if is_new_work && !classified.is_urgent() { Err(Refusal::Draining) } else { Ok(classified) }
}
