//! What a shard tells its driver, besides the messages that it sends.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mcptt_border::{Record, Refusal, Terms, TraceId};
use mcptt_sip::header::SESSION_ID;
use mcptt_sip::{Headers, Method};

use crate::pulse::Pulse;

/// How full a shard's tables are. All are empty once every call has ended and its timers have run out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tables {
    /// Calls and subscriptions.
    pub calls: usize,
    /// Transactions, and requests that are being relayed.
    pub transactions: usize,
    /// Running timers.
    pub timers: usize,
}

impl std::ops::Add for Tables {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            calls: self.calls + other.calls,
            transactions: self.transactions + other.transactions,
            timers: self.timers + other.timers,
        }
    }
}

/// A call or subscription. It is quick to make, so that a worker is soon back at its messages.
pub struct Summary {
    pub trace: TraceId,
    pub terms: Arc<Terms>,
    pub method: Method,
    pub is_established: bool,
    pub started: Timestamp,
    pub rule: Option<Arc<str>>,
}

/// Something to record, save or set going. The driver takes these before it sends the messages.
pub enum Output {
    /// A message has been judged, or has lost a part.
    Decided {
        time: Timestamp,
        record: Record,
        refusal: Option<Refusal>,
    },
    /// A SIP Call-ID belongs to this call.
    Leg(TraceId, Box<str>),
    /// The first request of this call, or its answer, has this Session-ID.
    Session(TraceId, Box<str>),
    /// A call has its 2xx, so long after its INVITE.
    Answered(TraceId, Arc<Terms>, Duration),
    Ended(Ended),
    Panicked,
    Save(SavedRecord),
    Forget(RecordId),
    /// A request has fared badly at this next hop, which should be probed now.
    Doubt(Arc<Pulse>),
    /// Floor control is about to be sent under the CSK of this dialog.
    FloorControl(Arc<Terms>),
}

/// A call or subscription that is over, or an initial request that has come to nothing.
pub struct Ended {
    pub time: Timestamp,
    pub trace: TraceId,
    pub terms: Arc<Terms>,
    pub method: Method,
    /// `None` for a request that begins no dialog.
    pub started: Option<Timestamp>,
    pub rule: Option<Arc<str>>,
    pub cause: &'static str,
    pub status: Option<u16>,
    /// What the far side said. It may name a user, and so stays out of the log.
    pub detail: String,
}

/// Names a call in the store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RecordId(pub u64);

pub struct SavedRecord {
    pub id: RecordId,
    /// The tags by which another node can ask for it.
    pub aliases: [u64; 2],
    pub octets: Vec<u8>,
}

/// What the driver has not taken yet. The border's outcome is told while the tables are borrowed.
#[derive(Default)]
pub(crate) struct Outputs(RefCell<VecDeque<Output>>);

impl Outputs {
    const USUAL: usize = 64;

    pub(crate) fn push(&self, output: Output) {
        self.0.borrow_mut().push_back(output);
    }

    pub(crate) fn pop(&mut self) -> Option<Output> {
        let waiting = self.0.get_mut();
        if waiting.is_empty() {
            waiting.shrink_to(Self::USUAL);
        }
        waiting.pop_front()
    }

    pub(crate) fn leg(&self, call: TraceId, call_id: &str) {
        self.push(Output::Leg(call, call_id.into()));
    }

    pub(crate) fn session(&self, call: TraceId, headers: &Headers) {
        if let Some(id) = headers.get(SESSION_ID) {
            self.push(Output::Session(call, id.into()));
        }
    }
}
