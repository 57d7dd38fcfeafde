//! Anchoring media: every SDP that crosses names the relay, and not the end that wrote it.

use mcptt_config::Face;
use mcptt_policy::Direction;
use mcptt_policy::layer::Permitted;
use mcptt_sip::Method;

use crate::body::Payload;
use crate::media::sdp::Anchoring;
use crate::refusal::Refusal;
use crate::route::{Ask, Routed};

pub(crate) fn anchor(mut permitted: Permitted<Routed<'_>>) -> Result<Permitted<Routed<'_>>, Refusal> {
    let Routed { crossing, direction, partner, terms, body, ask, gains, .. } = &mut *permitted;
    let Some(relay) = crossing.relay else { return Ok(permitted) };
    let (method, status) = (crossing.message.method(), crossing.message.status());
    let anchoring = Anchoring {
        relay,
        from: if *direction == Direction::Out { Face::Local } else { Face::Border },
        receiver: if *direction == Direction::Out { &partner.side } else { &crossing.config.local },
        class: if let Ask::Within(step) = ask { step.facts().priority() } else { terms.session.priority() },
        is_offer: status.is_none() && matches!(method, Method::INVITE | Method::UPDATE),
    };
    // Only these carry offers and answers (RFC 6337 2.1).
    let negotiates = matches!(method, Method::INVITE | Method::ACK | Method::PRACK | Method::UPDATE)
        && status.is_none_or(|status| status.is_provisional() || status.is_success());
    let mut outcome = None;
    body.each(|part| match &mut part.payload {
        Payload::Sdp(sdp) if negotiates && outcome.is_none() => outcome = Some(anchoring.anchor(sdp, crossing.media)),
        Payload::Sdp(sdp) => anchoring.disarm(sdp),
        _ => {}
    });
    gains.media = outcome.transpose()?;
    Ok(permitted)
}
