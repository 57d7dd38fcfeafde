//! The border: the one place where anything passes from one side to the other.
//!
//! Requests and responses of both directions go through [`cross`]. Each layer takes the type that the one before
//! it gives, and only [`Cleared`] content can be put on the other leg, so leaving a layer out does not compile.

use std::future::{Ready, ready};

use futures_util::FutureExt;
use mcptt_policy::layer::{admit, authorise, filter_rosters, map_priority, redact, step};
use tower::{Service, ServiceBuilder, ServiceExt};

use crate::classify::{self, Classified};
use crate::crossing::Crossing;
use crate::protect::{self, Cleared};
use crate::refusal::Refusal;
use crate::{anchor, bound, drain, guard, hide, identify, open, panics, restore, route, screen};

/// Takes one message across, or refuses it.
///
/// The stack is built in three lengths, since the compiler's work doubles with each layer of one.
pub fn cross(crossing: Crossing<'_>) -> Result<Cleared, Refusal> {
    let judge = ServiceBuilder::new()
        // Only a request that has been read can be known for an emergency.
        .layer(step(drain::drain))
        // A request for the gateway's own URI finds its way by what it is about.
        .layer(step(route::route))
        .layer(authorise())
        // What is refused spends none of the partner's allowance.
        .layer(admit())
        .layer(step(bound::bound))
        .service_fn(pass);
    let release = ServiceBuilder::new()
        // Before redaction, which would take away the names that it goes by.
        .layer(filter_rosters())
        .layer(redact())
        .layer(map_priority())
        // Only what is allowed takes ports.
        .layer(step(anchor::anchor))
        .layer(step(hide::hide))
        .layer(step(screen::screen))
        // Last before encryption, so that it sees all that the partner will.
        .layer(step(guard::guard))
        .service_fn(|guarded| ready(protect::protect(guarded)));
    // The layers change nothing but the message, so a panic in one costs that message alone.
    panics::contain(|| run(release, run(judge, read(crossing)?)?)).unwrap_or(Err(Refusal::Panic))
}

/// Whether an initial request must be kept under overload. It goes only as far as is needed to tell.
pub fn is_urgent(crossing: Crossing<'_>) -> bool {
    panics::contain(|| read(crossing).is_ok_and(|classified| classified.is_urgent())).unwrap_or(false)
}

/// The first length of the stack.
fn read(crossing: Crossing<'_>) -> Result<Classified<'_>, Refusal> {
    panics::tripwire("border", crossing.message.headers());
    let read = ServiceBuilder::new()
        // Keys are looked up among the sender's only, so the sender must be known first.
        .layer(step(identify::identify))
        .layer(step(open::open))
        // Policy must see the identities behind seals, not the seals.
        .layer(step(restore::restore))
        .layer(step(classify::classify))
        .service_fn(pass);
    run(read, crossing)
}

fn pass<T>(message: T) -> Ready<Result<T, Refusal>> {
    ready(Ok(message))
}

fn run<M, T>(stack: impl Service<M, Response = T, Error = Refusal>, message: M) -> Result<T, Refusal> {
    stack.oneshot(message).now_or_never().unwrap_or(Err(Refusal::Internal("a layer of the border waited")))
}
