//! What waits for one worker, and whose turn it is.
//!
//! Each side has its own [lanes](Lane). The worker's time is shared equally among the sides that want it, in two
//! tiers: what is ongoing or claims urgency, and normal new work. The first tier gets four fifths if it wants them.
//! Nothing here reads a clock.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use bytes::Bytes;
use mcptt_b2bua::Incoming;
use mcptt_config::{Config, SideId};
use mcptt_sip::{Headers, Message, Method};

use super::triage::Lane;

#[cfg(test)]
mod tests;

#[derive(Default)]
pub(super) struct Inbox {
    sides: Vec<Side>,
    /// By [`Tier`]: the time that it has had, weighted, and the time of the side that it served last.
    spent: [Duration; 2],
    clocks: [Duration; 2],
}

pub(super) struct Waiting {
    pub(super) incoming: Incoming,
    /// As it came, if it came in one.
    pub(super) datagram: Option<Bytes>,
    pub(super) since: Instant,
    /// Its indicators have been read, and it is not urgent.
    is_known_normal: bool,
}

/// One message for the worker, which must [`charge`](Inbox::charge) the account for the time that it takes.
pub(super) struct Turn {
    pub(super) waiting: Waiting,
    pub(super) task: Task,
    pub(super) account: Account,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Task {
    Serve,
    /// Serve it if it is urgent, and else [`demote`](Inbox::demote) it.
    Examine,
    /// It has waited too long: serve it if it is urgent, and else shed it.
    LastLook,
    Shed,
    /// Serve it from another thread, and then say that it is [done](Inbox::large_done).
    ServeLarge,
}

#[derive(Clone, Copy)]
pub(super) struct Account {
    side: usize,
    tier: Tier,
    task: Task,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tier {
    Kept,
    Sheddable,
}

struct Side {
    id: SideId,
    /// By [`Lane`].
    lanes: [Queue; 4],
    /// By [`Tier`].
    spent: [Duration; 2],
    /// Ongoing and claimed messages take turns.
    served_ongoing: bool,
    /// The moment up to which its allowance for last looks is spent.
    looks_spent: Instant,
    /// How many messages of each call are in the large lane or being served from it. Later ones keep their order.
    large_calls: HashMap<String, usize>,
    is_serving_large: bool,
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<Waiting>,
    bytes: usize,
}

/// New work that has waited this long shows that there is a backlog to choose from.
const BACKLOG: Duration = Duration::from_millis(5);
/// A sender on a connection does not repeat its request, so a large group's burst of INVITEs can be waited out.
const STREAM_PATIENCE: u32 = 3;
const SHEDDABLE_WEIGHT: u32 = 4;
/// Last looks may take a twentieth of the time for each side, or this much at once.
const LOOK_WEIGHT: u32 = 20;
const LOOK_BURST: Duration = Duration::from_secs(1);
/// How far back a CANCEL looks for its INVITE, which it must not overtake.
const CANCEL_REACH: usize = 64;

impl Inbox {
    /// Gives the message back if its lane is full.
    pub(super) fn push(
        &mut self,
        incoming: Incoming,
        datagram: Option<Bytes>,
        lane: Lane,
        now: Instant,
        config: &Config,
    ) -> Option<Incoming> {
        let clocks = self.clocks;
        let side = self.side(&incoming.path.side, now);
        let lane = side.lane_behind(&incoming).unwrap_or(lane);
        if side.is_full(lane, config) {
            return Some(incoming);
        }
        if lane == Lane::Large {
            *side.large_calls.entry(call_id(&incoming).into()).or_default() += 1;
        }
        // A side saves up no time while it is idle.
        side.spent = [0, 1].map(|tier| side.spent[tier].max(clocks[tier]));
        side.lanes[lane as usize].push(Waiting { incoming, datagram, since: now, is_known_normal: false });
        None
    }

    pub(super) fn next(&mut self, now: Instant, config: &Config) -> Option<Turn> {
        let least_served = |tier: Tier| {
            let wanting = self.sides.iter().enumerate().filter(|(_, side)| side.wants(tier, now, config));
            wanting.min_by_key(|(_, side)| side.spent[tier as usize]).map(|(at, _)| (tier, at))
        };
        let (kept, sheddable) = (least_served(Tier::Kept), least_served(Tier::Sheddable));
        if kept.is_none() || sheddable.is_none() {
            self.spent = Default::default();
        }
        let (tier, at) = if self.spent[0] <= self.spent[1] { kept.or(sheddable) } else { sheddable }?;
        let has_backlog = |side: &Side| {
            [Lane::Claimed, Lane::Normal].iter().any(|lane| side.lanes[*lane as usize].wait(now) > BACKLOG)
        };
        let has_backlog = self.sides.iter().any(has_backlog);
        let side = &mut self.sides[at];
        self.clocks[tier as usize] = side.spent[tier as usize];

        let lane = if tier == Tier::Kept { side.next_kept_lane() } else { Lane::Normal };
        let queue = &mut side.lanes[lane as usize];
        let is_late = queue.is_late(now, config);
        let waiting = queue.pop()?;
        let may_look =
            !waiting.is_known_normal && side.looks_spent < now + LOOK_BURST && can_be_urgent(&waiting.incoming);
        let task = match lane {
            Lane::Large => Task::ServeLarge,
            // However late it is, a claim is looked at: its side's share of the time is its budget.
            Lane::Claimed if is_late => Task::LastLook,
            Lane::Claimed if has_backlog && can_be_urgent(&waiting.incoming) => Task::Examine,
            Lane::Normal if is_late && may_look => Task::LastLook,
            Lane::Normal if is_late => Task::Shed,
            _ => Task::Serve,
        };
        Some(Turn { waiting, task, account: Account { side: at, tier, task } })
    }

    pub(super) fn charge(&mut self, Account { side, tier, task }: Account, time: Duration, now: Instant) {
        let side = &mut self.sides[side];
        side.spent[tier as usize] += time;
        self.spent[tier as usize] += time * if tier == Tier::Sheddable { SHEDDABLE_WEIGHT } else { 1 };
        if (tier, task) == (Tier::Sheddable, Task::LastLook) {
            side.looks_spent = side.looks_spent.max(now) + time * LOOK_WEIGHT;
        }
    }

    /// Puts a message whose claim was false among the normal ones, or gives it back to be shed if their lane is full.
    pub(super) fn demote(&mut self, account: Account, waiting: Waiting, config: &Config) -> Option<Waiting> {
        let side = &mut self.sides[account.side];
        if side.is_full(Lane::Normal, config) {
            return Some(waiting);
        }
        side.lanes[Lane::Normal as usize].push(Waiting { is_known_normal: true, ..waiting });
        None
    }

    pub(super) fn large_done(&mut self, account: Account, call_id: &str) {
        let side = &mut self.sides[account.side];
        side.is_serving_large = false;
        match side.large_calls.get_mut(call_id) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(side.large_calls.remove(call_id)),
        }
    }

    /// Whether a response that the side had sent by `moment` may still be waiting.
    pub(super) fn holds_answer(&self, id: &SideId, moment: Instant) -> bool {
        let lanes = self
            .sides
            .iter()
            .filter(|side| side.id == *id)
            .flat_map(|side| [Lane::Ongoing, Lane::Large].map(|lane| &side.lanes[lane as usize]));
        lanes.filter_map(|queue| queue.messages.front()).any(|first| first.since <= moment)
    }

    pub(super) fn len(&self) -> usize {
        self.sides.iter().flat_map(|side| &side.lanes).map(|queue| queue.messages.len()).sum()
    }

    fn side(&mut self, id: &SideId, now: Instant) -> &mut Side {
        let at = self.sides.iter().position(|side| side.id == *id).unwrap_or_else(|| {
            let (lanes, spent, served_ongoing, large_calls, is_serving_large) = Default::default();
            self.sides.push(Side {
                id: id.clone(),
                lanes,
                spent,
                served_ongoing,
                looks_spent: now,
                large_calls,
                is_serving_large,
            });
            self.sides.len() - 1
        });
        &mut self.sides[at]
    }
}

impl Side {
    fn has(&self, lane: Lane) -> bool {
        !(self.lanes[lane as usize].messages.is_empty() || lane == Lane::Large && self.is_serving_large)
    }

    fn is_full(&self, lane: Lane, config: &Config) -> bool {
        // New work is shed when it passes the limit, and has as much again to get there.
        let room = config.limits.receive_queue_bytes * if matches!(lane, Lane::Claimed | Lane::Normal) { 2 } else { 1 };
        self.lanes[lane as usize].bytes >= room
    }

    fn wants(&self, tier: Tier, now: Instant, config: &Config) -> bool {
        match tier {
            Tier::Kept => self.has(Lane::Ongoing) || self.has(Lane::Claimed) || self.has(Lane::Large),
            // An emergency may be among its own claims, so while those wait, its normal work is only shed.
            Tier::Sheddable if self.lanes[Lane::Claimed as usize].wait(now) > BACKLOG => {
                self.lanes[Lane::Normal as usize].is_late(now, config)
            }
            Tier::Sheddable => self.has(Lane::Normal),
        }
    }

    fn next_kept_lane(&mut self) -> Lane {
        // A large message must not overtake an earlier one of its dialog.
        let since = |lane: Lane| self.lanes[lane as usize].messages.front().map(|first| first.since);
        if self.has(Lane::Large) && since(Lane::Ongoing).is_none_or(|ongoing| Some(ongoing) > since(Lane::Large)) {
            self.is_serving_large = true;
            return Lane::Large;
        }
        self.served_ongoing = self.has(Lane::Ongoing) && !(self.served_ongoing && self.has(Lane::Claimed));
        if self.served_ongoing { Lane::Ongoing } else { Lane::Claimed }
    }

    /// The lane of an earlier message that this one must follow.
    fn lane_behind(&self, incoming: &Incoming) -> Option<Lane> {
        if !self.large_calls.is_empty() && self.large_calls.contains_key(call_id(incoming)) {
            return Some(Lane::Large);
        }
        let holds_invite = |lane: &Lane| {
            let latest = self.lanes[*lane as usize].messages.iter().rev().take(CANCEL_REACH);
            latest.into_iter().any(|earlier| call_id(&earlier.incoming) == call_id(incoming))
        };
        (method(incoming) == Some(Method::CANCEL))
            .then(|| [Lane::Normal, Lane::Claimed].into_iter().find(holds_invite))?
    }
}

impl Waiting {
    fn size(&self) -> usize {
        let body = self.incoming.message.as_ref().map_or(0, |message| message.body().len());
        // The body is a part of the datagram.
        size(&self.incoming) + self.datagram.as_ref().map_or(0, |datagram| datagram.len().saturating_sub(body))
    }
}

impl Queue {
    fn push(&mut self, waiting: Waiting) {
        self.bytes += waiting.size();
        self.messages.push_back(waiting);
    }

    fn pop(&mut self) -> Option<Waiting> {
        self.messages.pop_front().inspect(|waiting| self.bytes -= waiting.size())
    }

    fn is_late(&self, now: Instant, config: &Config) -> bool {
        let is_on_stream = self.messages.front().is_some_and(|first| first.incoming.path.transport.is_reliable());
        let patience = config.timeouts.shed_after * if is_on_stream { STREAM_PATIENCE } else { 1 };
        self.wait(now) > patience || self.bytes > config.limits.receive_queue_bytes
    }

    fn wait(&self, now: Instant) -> Duration {
        self.messages.front().map_or(Duration::ZERO, |first| now.saturating_duration_since(first.since))
    }
}

pub(super) fn call_id(incoming: &Incoming) -> &str {
    incoming.message.as_ref().map_or("", |message| message.headers().call_id())
}

fn method(incoming: &Incoming) -> Option<Method> {
    if let Ok(Message::Request(request)) = &incoming.message { Some(request.method) } else { None }
}

fn can_be_urgent(incoming: &Incoming) -> bool {
    matches!(method(incoming), Some(Method::INVITE | Method::MESSAGE | Method::PUBLISH))
}

/// About what a message takes in memory.
pub(super) fn size(incoming: &Incoming) -> usize {
    let (headers, body) = match &incoming.message {
        Ok(Message::Request(request)) => (Some(&request.headers), request.uri.len() + request.body.len()),
        Ok(Message::Response(response)) => (Some(&response.headers), response.reason.len() + response.body.len()),
        Err(malformed) => {
            malformed.request.as_ref().map_or((None, 0), |bad| (Some(&bad.headers), bad.uri.len() + bad.body.len()))
        }
    };
    size_of::<Waiting>() + headers.map_or(0, Headers::size) + body
}
