//! What the layers of `mcptt_policy` may see of a message, and change in it.

use std::borrow::Cow;
use std::sync::Arc;

use mcptt_policy::layer::{Case, Counted, Edited, Fate, Judged, Scene, Stage, Staged};
use mcptt_policy::{CallPermit, Load, Verdict};
use mcptt_xml::{BodyKind, Document};

use crate::body::Payload;
use crate::headers::RESOURCE_PRIORITY;
use crate::open::declare_utf8;
use crate::route::{Ask, Place, Routed};

impl Judged for Routed<'_> {
    fn case(&self) -> Option<Case<'_>> {
        let facts = match &self.ask {
            Ask::Initial { facts, .. } => facts,
            Ask::Within(step) if step.must_be_judged() => step.facts(),
            Ask::Within(_) | Ask::Nothing => return None,
        };
        Some(Case { policy: &self.partner.policy, facts, direction: self.terms.direction, now: self.crossing.now })
    }

    fn note(&mut self, verdict: &Verdict) {
        self.crossing.record.verdict = Some(verdict.clone());
    }
}

impl Staged for Routed<'_> {
    fn scene(&self) -> Scene<'_> {
        let message = self.crossing.message;
        Scene {
            policy: &self.partner.policy,
            now: self.crossing.now,
            session: &self.terms.session,
            dialog: self.terms.direction,
            travel: self.direction,
            method: message.method().as_str(),
            stage: match &self.ask {
                Ask::Initial { facts, .. } => Stage::First(facts),
                Ask::Within(step) => Stage::Within(step),
                Ask::Nothing => Stage::Response(message.status().map_or(0, |status| status.code())),
            },
        }
    }
}

impl Counted for Routed<'_> {
    fn load(&self) -> &Arc<Load> {
        &self.partner.load
    }

    fn hold(&mut self, permit: CallPermit) {
        self.gains.place = Some(Place::Call { _permit: permit });
    }
}

impl Edited for Routed<'_> {
    fn edit_documents(&mut self, mut edit: impl FnMut(BodyKind, &mut Document) -> Fate) {
        self.body.retain(|part| {
            let Payload::Xml(xml) = &mut part.payload else { return true };
            let fate = edit(xml.kind, &mut xml.document);
            if fate == Fate::Edited && xml.verbatim.take().is_some() {
                declare_utf8(&mut part.headers);
            }
            fate != Fate::Dropped
        });
    }

    fn resource_priority(&self) -> Option<Cow<'_, str>> {
        self.gains
            .resource_priority
            .as_deref()
            .or(self.crossing.message.headers().get(RESOURCE_PRIORITY))
            .map(Cow::from)
    }

    fn set_resource_priority(&mut self, value: &str) {
        self.gains.resource_priority = Some(value.into());
    }
}
