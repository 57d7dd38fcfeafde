//! Looking a request up in the table of procedures.

use std::sync::Arc;

use mcptt_config::User;
use mcptt_policy::{Facts, Priority, Step, add_calling_user, classify_within};
use mcptt_sip::header::{CONTACT, EVENT, EXPIRES, SIP_IF_MATCH};
use mcptt_sip::{Headers, Method, Request, split_params};
use mcptt_xml::{BodyKind, Document};

use crate::body::{Body, Part, Payload, Xml};
use crate::crossing::{Inbound, Occasion};
use crate::headers::RESOURCE_PRIORITY;
use crate::open::Opened;
use crate::refusal::Refusal;
use crate::restore::{Restored, Target};
use crate::terms::Terms;

/// A message and what it asks for.
pub(crate) struct Classified<'a> {
    pub(crate) opened: Opened<'a>,
    pub(crate) finding: Finding<'a>,
}

pub(crate) enum Finding<'a> {
    Initial { target: Target<'a>, facts: Arc<Facts> },
    Within { terms: &'a Arc<Terms>, step: Arc<Step> },
    Response { terms: &'a Arc<Terms> },
}

impl Finding<'_> {
    /// Whether it goes beyond what a running dialog has been allowed.
    pub(crate) fn asks_for_more(&self) -> bool {
        match self {
            Self::Initial { .. } => true,
            Self::Within { step, .. } => step.must_be_judged(),
            Self::Response { .. } => false,
        }
    }
}

impl Classified<'_> {
    pub(crate) fn is_urgent(&self) -> bool {
        matches!(&self.finding, Finding::Initial { facts, .. } if facts.priority() > Priority::Normal || facts.is_exempt())
    }
}

pub(crate) fn classify(Restored { mut opened, target }: Restored<'_>) -> Result<Classified<'_>, Refusal> {
    let finding = match (opened.crossing.message, opened.crossing.occasion, target) {
        (Inbound::Request(request), _, Some(target)) => {
            let mut facts = first(request, &target, &opened.body)?;
            if let Some(user) = opened.user().filter(|_| facts.calling_user().is_none()) {
                name_calling_user(&mut opened.body, user)?;
                facts = first(request, &target, &opened.body)?;
            }
            let facts = Arc::new(facts);
            opened.crossing.record.facts = Some(facts.clone());
            check_calling_user(&facts, opened.user())?;
            Finding::Initial { target, facts }
        }
        (Inbound::Request(request), Occasion::Subsequent { terms, from_focus, .. }, None) => {
            let bodies = opened.body.documents();
            let mut step =
                classify_within(&terms.session, &mcptt_policy::Request { from_focus, ..view(request, &bodies) })?;
            if let Some(partner) = opened.partner.filter(|_| request.method == Method::UPDATE) {
                let values = request.headers.list(RESOURCE_PRIORITY).collect::<Vec<_>>().join(",");
                step = partner.policy.corrected(step, &terms.session, opened.direction, &values);
            }
            if step.must_be_judged() || step.is_downgrade() {
                opened.crossing.record.facts = Some(Arc::new(step.facts().clone()));
            }
            // Our focus names members of any system, whichever key it uses towards us.
            check_calling_user(step.facts(), opened.user().filter(|_| !from_focus))?;
            Finding::Within { terms, step: Arc::new(step) }
        }
        (Inbound::Response(_), Occasion::Subsequent { terms, .. }, _) => Finding::Response { terms },
        (_, Occasion::Initial(_), _) => return Err(Refusal::Internal("an initial request has no target")),
    };
    Ok(Classified { opened, finding })
}

fn first(request: &Request, target: &Target<'_>, body: &Body) -> Result<Facts, Refusal> {
    let (function, sealed) = match target {
        Target::Psi(psi) => (Some(psi.function), None),
        Target::Session { sealed, .. } => (None, Some(sealed)),
        Target::Gateway | Target::Foreign(_) => (None, None),
    };
    let bodies = body.documents();
    Ok(mcptt_policy::classify(&mcptt_policy::Request { function, sealed, ..view(request, &bodies) })?)
}

/// The request as the table reads it.
fn view<'a>(request: &'a Request, bodies: &'a [(BodyKind, &'a Document)]) -> mcptt_policy::Request<'a> {
    let headers = &request.headers;
    mcptt_policy::Request {
        method: request.method.as_str(),
        function: None,
        from_focus: is_focus(headers),
        event: headers.get(EVENT).map(|event| split_params(event).0),
        expires: headers.number(EXPIRES),
        // Whatever is not plainly manual may be read as automatic.
        force_answer: headers.list("Priv-Answer-Mode").any(|mode| !split_params(mode).0.eq_ignore_ascii_case("Manual")),
        recv_info: headers.get("Recv-Info"),
        if_match: headers.get(SIP_IF_MATCH).is_some(),
        sealed: None,
        bodies,
    }
}

/// Whether the Contact says that the sender is a conference's focus (RFC 4579).
pub fn is_focus(headers: &Headers) -> bool {
    headers.address(CONTACT).is_some_and(|contact| contact.params.has("isfocus"))
}

/// A request under a CSK is that user's.
fn check_calling_user(facts: &Facts, user: Option<&User>) -> Result<(), Refusal> {
    match (facts.calling_user(), user) {
        (Some(named), Some(user)) if *named != user.identity => {
            Err(Refusal::Identity("the calling user is not the one whose CSK protects the request"))
        }
        _ => Ok(()),
    }
}

fn name_calling_user(body: &mut Body, user: &User) -> Result<(), Refusal> {
    if body.documents().iter().all(|(kind, _)| *kind != BodyKind::Info) {
        let document = Document::parse(br#"<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"></mcpttinfo>"#, 8)?;
        let xml = Xml { kind: BodyKind::Info, document, verbatim: None };
        body.push(Part::new(BodyKind::Info.media_type(), Payload::Xml(xml)));
    }
    let mut added = Ok(());
    body.each_document(|kind, document| {
        if kind == BodyKind::Info {
            added = added.and(add_calling_user(document, &user.as_written));
        }
    });
    Ok(added?)
}
