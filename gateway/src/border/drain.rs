//! Turning new work away from a node that is draining. An emergency may have no other node to go to.

use super::Occasion;
use super::classify::Classified;
use crate::refusal::Refusal;

pub(super) fn drain(classified: Classified<'_>) -> Result<Classified<'_>, Refusal> {
    let crossing = &classified.opened.crossing;
    let is_new_work = crossing.is_draining && matches!(crossing.occasion, Occasion::First(_));
    if is_new_work && !classified.is_urgent() { Err(Refusal::Draining) } else { Ok(classified) }
}
