//! Finding the partner and the function that a request is for (6.8.2 step 1, 6.8.3 step 3).

use std::sync::Arc;

use compact_str::CompactString;
use mcptt_config::{Config, Holder, Key, Partner, Psi, Share, SideId};
use mcptt_crypto::KeyId;
use mcptt_policy::{CallPermit, Direction, Facts, Identity, Kind, Session, Step};
use mcptt_sip::Method;

use crate::body::Body;
use crate::classify::{Classified, Finding};
use crate::crossing::Crossing;
use crate::media::sdp::Media;
use crate::open::Opened;
use crate::refusal::Refusal;
use crate::restore::Target;
use crate::terms::Terms;

/// A message that knows where it is going, and on what terms.
pub(crate) struct Routed<'a> {
    pub(crate) crossing: Crossing<'a>,
    pub(crate) direction: Direction,
    pub(crate) partner: &'a Partner,
    pub(crate) terms: Arc<Terms>,
    pub(crate) body: Body,
    pub(crate) ask: Ask,
    pub(crate) gains: Gains,
}

/// What the layers after routing give the message.
#[derive(Default)]
pub(crate) struct Gains {
    pub(crate) place: Option<Place>,
    /// A request's share of its partner's open transactions.
    pub(crate) open: Option<Share>,
    /// In place of the sender's.
    pub(crate) resource_priority: Option<CompactString>,
    /// What the message's offer or answer makes of the dialog's media.
    pub(crate) media: Option<Media>,
}

/// What the message asks of policy.
pub(crate) enum Ask {
    Initial { facts: Arc<Facts>, address: Address },
    Within(Arc<Step>),
    Nothing,
}

/// The Request-URI of an initial request on the far leg.
#[derive(Clone, Debug)]
pub struct Address {
    pub uri: String,
    /// It is a Contact, and so may name the very server to send to.
    pub is_session: bool,
}

pub(crate) fn route(Classified { opened, finding }: Classified<'_>) -> Result<Routed<'_>, Refusal> {
    let Opened { crossing, direction, partner, body, csk } = opened;
    let config = crossing.config;
    let partner = match (partner, &finding) {
        (Some(partner), _) => partner,
        (None, Finding::Initial { facts, .. }) => partner_for(config, facts)?,
        (None, _) => return Err(Refusal::Internal("a dialog has no partner")),
    };
    crossing.record.partner = Some(partner.name.clone());
    if config.is_leaving(partner) && finding.asks_for_more() {
        return Err(Refusal::NoPartner("the partner has been removed"));
    }
    let check_source = |facts: &Facts| match direction {
        Direction::In => {
            facts.spoken_for(&|identity| identity.host().is_some_and(|h| config.may_speak_for(partner, h)))
        }
        Direction::Out => Ok(()),
    };

    let (terms, ask) = match finding {
        Finding::Initial { target, facts } => {
            check_source(&facts)?;
            let is_session = matches!(target, Target::Session { .. });
            let uri = match (target, direction) {
                (Target::Gateway, Direction::In) => psi_for(config, &facts)?.inside.clone(),
                (Target::Gateway, Direction::Out) => partner.uri.clone(),
                (Target::Psi(psi), _) => psi.inside.clone(),
                (Target::Foreign(uri), _) => uri.to_owned(),
                (Target::Session { uri, .. }, _) => uri,
            };
            let csk = if direction == Direction::Out { csk } else { targeted_csk(&crossing, &facts) };
            let (csk_user, learnt_csk) = (csk.and_then(|key| Some(key.user.as_ref()?.identity.clone())), learnt(csk));
            let terms =
                Terms { partner: partner.name.clone(), direction, session: Session::new(&facts), csk_user, learnt_csk };
            (Arc::new(terms), Ask::Initial { facts, address: Address { uri, is_session } })
        }
        Finding::Within { terms, step } => {
            check_source(step.facts())?;
            (follow_device(terms.clone(), csk), Ask::Within(step))
        }
        Finding::Response { terms } => (follow_device(learn(&crossing, terms, &body), csk), Ask::Nothing),
    };
    Ok(Routed { crossing, direction, partner, terms, body, ask, gains: Gains::default() })
}

/// The one partner in whose domains the procedure's targets lie.
fn partner_for<'a>(config: &'a Config, facts: &Facts) -> Result<&'a Partner, Refusal> {
    let owners = facts.targets().filter_map(|target| match &config.owner_of(target.host()?)?.id {
        SideId::Partner(name) => Some(name),
        SideId::Local => None,
    });
    match owners.clone().next() {
        Some(name) if owners.into_iter().all(|other| other == name) => {
            config.partner(name).ok_or(Refusal::Internal("a domain has no partner"))
        }
        Some(_) => Err(Refusal::NoPartner("the targets belong to several partners")),
        None => Err(Refusal::NoPartner("no target belongs to a partner")),
    }
}

fn psi_for<'a>(config: &'a Config, facts: &Facts) -> Result<&'a Psi, Refusal> {
    let serves = |psi: &&Psi| psi.services.is_none_or(|served| facts.services().without(served) != facts.services());
    let psi = config.psis.iter().filter(|psi| Some(psi.function) == facts.function()).find(serves);
    psi.ok_or(Refusal::UnknownTarget("no [[psi]] fits the request's function and service"))
}

/// With no local SPK, a request goes in under the CSK of the user whom it is for.
fn targeted_csk<'a>(crossing: &Crossing<'a>, facts: &Facts) -> Option<&'a Key> {
    let keys = &crossing.config.local.keys;
    if keys.current(None, crossing.now).is_some() {
        return None;
    }
    let is_user = |target: &&Identity| facts.identities().any(|(kind, named)| kind != Kind::Group && named == *target);
    let mut targets = facts.targets();
    let only = targets.next().filter(|_| targets.next().is_none()).filter(is_user);
    keys.current(Some(Holder::any_of(only?)), crossing.now).map(|key| &**key)
}

fn learnt(csk: Option<&Key>) -> Option<KeyId> {
    csk.filter(|key| key.upload.is_some()).map(|key| key.id)
}

/// A device that has changed its key is answered under the new one.
fn follow_device(mut terms: Arc<Terms>, csk: Option<&Key>) -> Arc<Terms> {
    if csk.is_some() && terms.csk_user.is_some() && terms.learnt_csk != learnt(csk) {
        Arc::make_mut(&mut terms).learnt_csk = learnt(csk);
    }
    terms
}

/// An adhoc call's group is first named in its 2xx (17.4.2.2), and that response's sealed Contact must hold it.
fn learn(crossing: &Crossing<'_>, terms: &Arc<Terms>, body: &Body) -> Arc<Terms> {
    let is_answer =
        crossing.message.method() == Method::INVITE && crossing.message.status().is_some_and(|s| s.is_success());
    let mut terms = terms.clone();
    if is_answer && terms.session.sealed().group.is_none() {
        Arc::make_mut(&mut terms).session.learn(&body.documents());
    }
    terms
}

/// A dialog's place among its partner's, which is given back when this is dropped.
pub enum Place {
    Call { _permit: CallPermit },
    Subscription { _share: Share },
}
