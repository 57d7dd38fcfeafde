//! What the layers after [`authorise`](super::authorise) know of a message.

use std::borrow::Cow;

use jiff::Timestamp;
use mcptt_xml::{BodyKind, Document};

use crate::edit::Fate;
use crate::{Denylist, Direction, Facts, Policy, Session, Step};

/// A message that knows its circumstances.
pub trait Staged {
    /// Those circumstances.
    fn scene(&self) -> Scene<'_>;
}

/// A message that policy may change.
pub trait Edited: Staged {
    /// Calls `edit` on every XML part, decrypted, and does with the part as the answer says.
    fn edit_documents(&mut self, edit: impl FnMut(BodyKind, &mut Document) -> Fate);

    /// The Resource-Priority that would cross, if there is one.
    fn resource_priority(&self) -> Option<Cow<'_, str>>;

    /// Makes this the only Resource-Priority that crosses.
    fn set_resource_priority(&mut self, value: &str);
}

/// The circumstances of a message.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    /// The partner's rules.
    pub policy: &'a Policy,
    /// The time.
    pub now: Timestamp,
    /// The session that it opens or belongs to.
    pub session: &'a Session,
    /// Which way the first request went.
    pub dialog: Direction,
    /// Which way this message goes.
    pub travel: Direction,
    /// The method of the request, or of the request that is answered.
    pub method: &'a str,
    /// What kind of message it is.
    pub stage: Stage<'a>,
}

impl Scene<'_> {
    /// Whom the message may not name.
    pub fn denylist(&self) -> Denylist {
        match self.stage {
            Stage::Within(step) => Denylist::new(self.policy, step.facts(), self.dialog, self.now),
            _ => self.policy.denylist(self.session, self.dialog, self.now),
        }
    }
}

/// A message's place in its session.
#[derive(Clone, Copy)]
pub enum Stage<'a> {
    /// A request outside any dialog.
    First(&'a Facts),
    /// A request within a dialog. The step knows whether the focus sent it.
    Within(&'a Step),
    /// A response, with its status code.
    Response(u16),
}
