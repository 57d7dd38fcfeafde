//! `[limits]`, and the load that is held against them.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicUsize};

use jiff::Timestamp;

use crate::reader::{Fault, Table};
use crate::{Policy, Priority};

const SECOND: i64 = 1_000_000_000;

/// What one partner is using. All workers share it, and it outlives reloads: the limits come with each question.
#[derive(Debug, Default)]
pub struct Load {
    calls: AtomicUsize,
    calls_elsewhere: AtomicUsize,
    normal: Allowance,
    urgent: Allowance,
}

/// A place among a partner's calls, which is given back when this is dropped.
#[derive(Debug)]
#[must_use = "the call is counted only while its permit is kept"]
pub struct CallPermit(Arc<Load>);

/// The limit that a request is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum OverLimit {
    /// `calls`.
    #[error("the partner is at its limit of calls")]
    Calls,
    /// `emergency_reserve`.
    #[error("the partner's remaining calls are reserved for emergencies")]
    Reserve,
    /// `requests_per_second`.
    #[error("the partner is over its requests per second")]
    Rate,
    /// `emergency_requests_per_second`, with the normal allowance spent too.
    #[error("the partner is over its emergency requests per second")]
    EmergencyRate,
}

#[derive(Debug, Default)]
pub(crate) struct Limits {
    calls: Option<usize>,
    reserve: Option<usize>,
    rate: Option<u32>,
    emergency_rate: Option<u32>,
    span: Range<usize>,
}

/// The generic cell rate algorithm: the moment, in nanoseconds, up to which the allowance is spent.
#[derive(Debug, Default)]
struct Allowance(AtomicI64);

impl Load {
    /// The calls that hold a permit at this node.
    pub fn calls(&self) -> usize {
        self.calls.load(Relaxed)
    }

    /// Sets how many calls the partner has at the other nodes of a cluster. They count against its limit.
    pub fn set_calls_elsewhere(&self, calls: usize) {
        self.calls_elsewhere.store(calls, Relaxed);
    }

    /// A place for a new call of this class.
    pub fn admit_call(self: &Arc<Self>, policy: &Policy, class: Priority) -> Result<CallPermit, OverLimit> {
        let Limits { calls: Some(limit), reserve, .. } = policy.limits else { return Ok(self.restore_call()) };
        let free = limit.saturating_sub(self.calls_elsewhere.load(Relaxed));
        let open = if class == Priority::Normal { free.saturating_sub(reserve.unwrap_or(0)) } else { free };
        match self.calls.try_update(Relaxed, Relaxed, |calls| (calls < open).then_some(calls + 1)) {
            Ok(_) => Ok(CallPermit(Arc::clone(self))),
            Err(calls) if calls < free => Err(OverLimit::Reserve),
            Err(_) => Err(OverLimit::Calls),
        }
    }

    /// A place whatever the limits, for a call that is already running.
    pub fn restore_call(self: &Arc<Self>) -> CallPermit {
        self.calls.fetch_add(1, Relaxed);
        CallPermit(Arc::clone(self))
    }

    /// Counts a request of this class. Above normal, it spends its own allowance first and then the normal one.
    pub fn admit_request(&self, policy: &Policy, class: Priority, now: Timestamp) -> Result<(), OverLimit> {
        let Limits { rate: Some(rate), emergency_rate, .. } = policy.limits else { return Ok(()) };
        let is_urgent = class > Priority::Normal;
        if is_urgent && self.urgent.spend(emergency_rate.unwrap_or(rate), now) || self.normal.spend(rate, now) {
            return Ok(());
        }
        Err(if is_urgent { OverLimit::EmergencyRate } else { OverLimit::Rate })
    }
}

impl Policy {
    /// The same with no limit on requests per second, for trials that follow each other at once.
    #[must_use]
    pub fn without_rates(mut self) -> Self {
        (self.limits.rate, self.limits.emergency_rate) = (None, None);
        self
    }
}

impl Drop for CallPermit {
    fn drop(&mut self) {
        self.0.calls.fetch_sub(1, Relaxed);
    }
}

impl OverLimit {
    /// The seconds for Retry-After.
    pub fn retry_after(self) -> u32 {
        if self == Self::Reserve { 5 } else { 1 }
    }

    /// The key in `[limits]`, for logs and metrics.
    pub fn key(self) -> &'static str {
        match self {
            Self::Calls => "calls",
            Self::Reserve => "emergency_reserve",
            Self::Rate => "requests_per_second",
            Self::EmergencyRate => "emergency_requests_per_second",
        }
    }
}

impl Limits {
    pub(crate) fn read(mut table: Table<'_>) -> Self {
        let [calls, reserve, rate, emergency_rate] =
            [OverLimit::Calls, OverLimit::Reserve, OverLimit::Rate, OverLimit::EmergencyRate]
                .map(|limit| table.optional(limit.key()));
        for (part, whole) in [(reserve, calls), (emergency_rate, rate)] {
            if part.is_present() && !whole.is_present() {
                let fault = Fault::new(format!("`{}` has no meaning without `{}`", part.key(), whole.key()));
                part.fault(fault.with_remedy(format!("add `{}`, or remove it", whole.key())));
            }
        }
        let most = u32::MAX as usize;
        let calls = calls.integer(1..=most);
        let [rate, emergency_rate] = [rate, emergency_rate].map(|rate| rate.integer(1..=1_000_000));
        Self { calls, reserve: reserve.integer(0..=calls.unwrap_or(most)), rate, emergency_rate, span: table.span() }
    }

    pub(crate) fn warning(&self) -> Option<Fault> {
        (self.calls.is_some() && self.reserve.is_none()).then(|| {
            let fault = Fault::new("normal calls can use up `calls`, and then an emergency call is refused");
            fault.at(self.span.clone()).with_remedy("add `emergency_reserve`")
        })
    }
}

impl Allowance {
    /// Takes one of `rate` a second, of which a second's worth may come at once.
    fn spend(&self, rate: u32, now: Timestamp) -> bool {
        let now = now.as_second().saturating_mul(SECOND).saturating_add(now.subsec_nanosecond().into());
        let spend = |spent: i64| {
            // Workers read the clock at slightly different moments. Further ahead than that, it has been set back.
            let debt = Some(spent.saturating_sub(now)).filter(|debt| (0..=2 * SECOND).contains(debt)).unwrap_or(0);
            let debt = debt + SECOND / i64::from(rate);
            (debt <= SECOND).then_some(now.saturating_add(debt))
        };
        self.0.try_update(Relaxed, Relaxed, spend).is_ok()
    }
}
