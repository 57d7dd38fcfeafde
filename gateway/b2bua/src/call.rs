//! What is kept of a call or subscription between its requests.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_border::{EndToEnd, Media, Place, Terms, TraceId};
use mcptt_config::{Origin, Path, SideId, opposite};
use mcptt_policy::Direction;
use mcptt_sip::transaction::{ClientId, RepeatId};
use mcptt_sip::{Dialog, Request, Timer};
use serde::{Deserialize, Serialize};
use slotmap::SlotMap;
use smallvec::SmallVec;

use crate::changes::{Changes, Saving};
use crate::ids::Tag;
use crate::owner::{CallKey, End, ExchangeKey, LinkId};

/// The calls of one shard, found by our tags. Whoever may change one has thereby marked it for saving.
#[derive(Default)]
pub(crate) struct Calls {
    calls: SlotMap<CallKey, Box<Call>>,
    by_tag: HashMap<Tag, CallKey>,
    pub(crate) changes: Changes,
    /// The last one that was taken to be changed.
    pub(crate) in_hand: Option<CallKey>,
}

/// All that one INVITE or SUBSCRIBE began.
pub(crate) struct Call {
    pub(crate) trace: TraceId,
    pub(crate) terms: Arc<Terms>,
    pub(crate) usage: Usage,
    /// Our tag towards the callee, which all forks share.
    pub(crate) tag: Tag,
    /// The initial request, until it has its final response.
    pub(crate) setup: Option<ExchangeKey>,
    /// One for each fork while the call is being set up, and then one.
    pub(crate) links: SmallVec<[Link; 1]>,
    /// The end that is the conference's focus, or the notifier.
    pub(crate) focus: Option<End>,
    pub(crate) started: Timestamp,
    /// The rule that allowed its initial request.
    pub(crate) rule: Option<Arc<str>>,
    pub(crate) saving: Saving,
    pub(crate) _place: Option<Place>,
}

/// What the dialog is used for (RFC 5057). One dialog has one usage here, since policy judged only that.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Usage {
    Call,
    /// With the Event header as the subscriber's leg has it.
    Subscription(Box<str>),
}

/// A dialog with the caller, and the dialog with the callee that it mirrors.
pub(crate) struct Link {
    /// Our tag towards the caller.
    pub(crate) tag: Tag,
    pub(crate) caller: Leg,
    pub(crate) callee: Leg,
    pub(crate) state: DialogState,
    /// The one INVITE that may be open at a time (RFC 3261 14.1).
    pub(crate) invite: Option<Box<Invite>>,
    pub(crate) reliable: Option<Box<Reliable>>,
    pub(crate) watch: Watch,
    pub(crate) timer: Option<Timer>,
    pub(crate) media: Media,
}

/// One dialog, and the way by which its peer was last heard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Leg {
    pub(crate) dialog: Dialog,
    pub(crate) path: Arc<Path>,
    /// Probes in a row that it has not answered.
    pub(crate) missed: u8,
}

pub(crate) enum DialogState {
    Early,
    /// Over, while the initial request is still open: other forks may answer, or a subscription's 2xx is late.
    Abandoned,
    Confirmed,
    /// Over, but a 2xx is repeated until its ACK, or its INVITE might never end (RFC 3261 13.3.1.4). It holds the
    /// caller's BYE if that may not go before the ACK (15).
    AwaitingAckToEnd(Option<Box<EndToEnd>>),
}

pub(crate) struct Invite {
    pub(crate) from: End,
    pub(crate) state: InviteState,
}

pub(crate) enum InviteState {
    AwaitingAnswer(ExchangeKey),
    /// The gateway has sent it, in the name of that end, after so many that failed.
    Own {
        tries: u8,
    },
    AwaitingAck {
        sequences: Sequences,
        client: ClientId,
        repeat: RepeatId,
        is_initial: bool,
        /// The INVITE had no offer, so the ACK must bring the answer.
        needs_answer: bool,
    },
}

/// The CSeq of one request as it came and as it was sent on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sequences {
    pub(crate) received: u32,
    pub(crate) sent: u32,
}

/// The last reliable provisional response (RFC 3262). It outlives its INVITE, since the 2xx may overtake the PRACK.
pub(crate) struct Reliable {
    /// The end that sent the INVITE, and so owes the PRACK.
    pub(crate) to: End,
    pub(crate) rseq: u32,
    pub(crate) invite: Sequences,
    /// `None` once it is acknowledged.
    pub(crate) repeat: Option<RepeatId>,
}

/// What the link's timer means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Watch {
    /// The session or subscription expires.
    Expiry,
    /// Both ends are asked whether they are still there.
    Probe,
}

impl Calls {
    pub(crate) fn insert(&mut self, call: Call) -> CallKey {
        let tags: SmallVec<[Tag; 2]> = call.links.iter().map(|link| link.tag).chain([call.tag]).collect();
        let key = self.calls.insert(Box::new(call));
        self.by_tag.extend(tags.into_iter().map(|tag| (tag, key)));
        self.get_mut(key);
        key
    }

    /// Removes a call whose links have been taken out.
    pub(crate) fn remove(&mut self, key: CallKey) -> Option<Box<Call>> {
        let call = self.calls.remove(key)?;
        self.by_tag.remove(&call.tag);
        self.changes.removed(call.saving, call.tag);
        Some(call)
    }

    pub(crate) fn get(&self, key: CallKey) -> Option<&Call> {
        self.calls.get(key).map(|call| &**call)
    }

    pub(crate) fn get_mut(&mut self, key: CallKey) -> Option<&mut Call> {
        let call = self.calls.get_mut(key)?;
        self.changes.changed(key, &mut call.saving);
        self.in_hand = Some(key);
        Some(call)
    }

    /// What the store has of a call. To change that is no change to the call.
    pub(crate) fn saving(&mut self, key: CallKey) -> Option<&mut Saving> {
        self.calls.get_mut(key).map(|call| &mut call.saving)
    }

    pub(crate) fn with_tag(&self, tag: Tag) -> Option<CallKey> {
        self.by_tag.get(&tag).copied()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (CallKey, &Call)> {
        self.calls.iter().map(|(key, call)| (key, &**call))
    }

    /// A tag that is left in the index counts too.
    pub(crate) fn len(&self) -> usize {
        self.calls.len().max(usize::from(!self.by_tag.is_empty()))
    }

    pub(crate) fn link(&mut self, id: LinkId) -> Option<&mut Link> {
        self.get_mut(id.call)?.links.iter_mut().find(|link| link.tag == id.tag)
    }

    pub(crate) fn peek(&self, id: LinkId) -> Option<&Link> {
        self.get(id.call)?.links.iter().find(|link| link.tag == id.tag)
    }

    pub(crate) fn add_link(&mut self, key: CallKey, link: Link) -> Option<LinkId> {
        let id = LinkId { call: key, tag: link.tag };
        self.get_mut(key)?.links.push(link);
        self.by_tag.insert(id.tag, key);
        Some(id)
    }

    pub(crate) fn take_link(&mut self, id: LinkId) -> Option<Link> {
        let links = &mut self.get_mut(id.call)?.links;
        let link = links.remove(links.iter().position(|link| link.tag == id.tag)?);
        links.shrink_to_fit();
        self.by_tag.remove(&id.tag);
        Some(link)
    }

    /// The call and the end that a request within a dialog comes from. Only that end's side can use the dialog.
    pub(crate) fn find(&self, origin: &Origin, our_tag: &str) -> Option<(CallKey, End)> {
        let tag = Tag::parse(our_tag)?;
        let key = self.with_tag(tag)?;
        let call = self.get(key)?;
        let end = if tag == call.tag { End::Callee } else { End::Caller };
        origin.proves(&call.side(end)).then_some((key, end))
    }

    /// The link whose dialog with `end` the request belongs to.
    pub(crate) fn link_owning(&self, key: CallKey, end: End, request: &Request) -> Option<LinkId> {
        let link = self.get(key)?.links.iter().find(|link| link.leg(end).dialog.owns(request))?;
        Some(LinkId { call: key, tag: link.tag })
    }

    pub(crate) fn links_of(&self, key: CallKey) -> SmallVec<[LinkId; 2]> {
        self.get(key).iter().flat_map(|call| &call.links).map(|link| LinkId { call: key, tag: link.tag }).collect()
    }
}

impl Call {
    /// Its one link, once it is set up and until it is over.
    pub(crate) fn established(&self) -> Option<&Link> {
        self.links.first().filter(|link| self.setup.is_none() && link.is_confirmed())
    }

    /// Which way the messages of `end` travel.
    pub(crate) fn direction_from(&self, end: End) -> Direction {
        if end == End::Caller { self.terms.direction } else { opposite(self.terms.direction) }
    }

    pub(crate) fn side(&self, end: End) -> SideId {
        self.terms.receiver(self.direction_from(end.other()))
    }
}

impl Link {
    pub(crate) fn new(tag: Tag, caller: Leg, callee: Leg, state: DialogState) -> Self {
        Self {
            tag,
            caller,
            callee,
            state,
            invite: None,
            reliable: None,
            watch: Watch::Probe,
            timer: None,
            media: Media::default(),
        }
    }

    pub(crate) fn leg(&self, end: End) -> &Leg {
        if end == End::Caller { &self.caller } else { &self.callee }
    }

    pub(crate) fn leg_mut(&mut self, end: End) -> &mut Leg {
        if end == End::Caller { &mut self.caller } else { &mut self.callee }
    }

    pub(crate) fn is_confirmed(&self) -> bool {
        matches!(self.state, DialogState::Confirmed)
    }

    pub(crate) fn is_over(&self) -> bool {
        matches!(self.state, DialogState::Abandoned | DialogState::AwaitingAckToEnd(_))
    }
}

impl Leg {
    pub(crate) fn new(dialog: Dialog, path: Arc<Path>) -> Self {
        Self { dialog, path, missed: 0 }
    }
}
