//! Holding a partner to the gateway's own `[limits]`, which bound memory whatever its policy says.

use mcptt_policy::Priority;
use mcptt_policy::layer::Permitted;
use mcptt_sip::Method;

use crate::refusal::Refusal;
use crate::route::{Ask, Place, Routed};

/// A request counts once more for each of these in its body.
const BODY_UNIT: usize = 4096;

pub(crate) fn bound(mut permitted: Permitted<Routed<'_>>) -> Result<Permitted<Routed<'_>>, Refusal> {
    let Routed { crossing, direction, partner, body, ask, gains, .. } = &mut *permitted;
    let (limits, method) = (&crossing.config.limits, crossing.message.method());
    // Normal set-ups cannot fill the room that dialogs need, nor dialogs that of emergencies.
    let room = match ask {
        Ask::Nothing => return Ok(permitted),
        _ if matches!(method, Method::ACK | Method::BYE) => return Ok(permitted),
        Ask::Initial { facts, .. } if facts.priority() > Priority::Normal => 3,
        Ask::Within(step) if step.facts().priority() > Priority::Normal || step.is_downgrade() => 3,
        Ask::Initial { facts, .. } if !facts.is_exempt() => 1,
        Ask::Initial { .. } | Ask::Within(_) => 2,
    };
    // The last request to fit may overshoot, but not through the room above its own.
    let weight = (1 + crossing.message.body().len().max(body.length) / BODY_UNIT).min(limits.transactions);
    let open = partner.tallies.open[*direction as usize].take(weight, limits.transactions * room);
    gains.open = Some(open.ok_or(Refusal::Full("transactions"))?);
    if matches!(ask, Ask::Initial { .. }) {
        if method == Method::INVITE && partner.load.calls() > limits.calls * room {
            return Err(Refusal::Full("calls"));
        }
        if method == Method::SUBSCRIBE {
            let place = partner.tallies.subscriptions.take(1, limits.subscriptions);
            gains.place = Some(Place::Subscription { _share: place.ok_or(Refusal::Full("subscriptions"))? });
        }
    }
    Ok(permitted)
}
