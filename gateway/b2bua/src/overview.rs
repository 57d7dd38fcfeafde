//! What an operator is told of a shard's calls, and can do to them.

use std::sync::Arc;

use mcptt_border::{Record, Refusal, Terms, TraceId};
use mcptt_sip::header::WARNING;
use mcptt_sip::{Method, Response, Status};

use crate::call::{Call, Usage};
use crate::cause::Cause;
use crate::exchange::{Exchange, Scope};
use crate::input::Now;
use crate::output::{Ended, Output, Summary};
use crate::owner::ExchangeKey;
use crate::shard::Shard;

/// Why a call is over, or never came about.
#[derive(Clone, Copy, Default)]
struct Ending<'a> {
    cause: &'static str,
    status: Option<u16>,
    /// The number of an MCPTT warning.
    warning: Option<u16>,
    detail: &'a str,
}

impl Shard {
    pub fn summaries(&self) -> Vec<Summary> {
        let running = self.calls.iter().filter(|(_, call)| call.setup.is_some() || call.established().is_some());
        let summary = |(_, call): (_, &Call)| Summary {
            trace: call.trace,
            terms: call.terms.clone(),
            method: call.method(),
            is_established: call.setup.is_none(),
            started: call.started,
            rule: call.rule.clone(),
        };
        running.map(summary).collect()
    }

    /// Ends a call on both legs, and says whether this shard had it.
    pub fn end_for_operator(&mut self, now: Now, trace: TraceId) -> bool {
        self.wire.now = now;
        let key = self.calls.iter().find(|(_, call)| call.trace == trace).map(|(key, _)| key);
        key.into_iter().for_each(|key| self.end_call(key, Cause::Operator, &Refusal::Operator));
        self.take_events();
        key.is_some()
    }

    pub(crate) fn report(&self, record: &Record, refusal: Option<&Refusal>) {
        record.log(refusal);
        if record.is_notable(refusal) {
            let (time, record, refusal) = (self.wire.now.date, record.clone(), refusal.cloned());
            self.wire.outputs.push(Output::Decided { time, record, refusal });
        }
    }

    pub(crate) fn report_end(&self, call: &Call, cause: Cause) {
        let ending = Ending { cause: cause.as_str(), ..Ending::default() };
        self.report_ending(call.trace, &call.terms, call.method(), Some(call), &ending);
    }

    /// The caller has given up before the answer.
    pub(crate) fn report_cancelled(&self, key: ExchangeKey) {
        let status = Some(Status::REQUEST_TERMINATED.code());
        self.report_failure(key, &Ending { cause: "cancelled", status, ..Ending::default() });
    }

    /// Tells of the far side's final response to an initial request, if it is not a success.
    pub(crate) fn report_answer(&self, key: ExchangeKey, response: &Response) {
        if response.status.is_success() {
            return;
        }
        // `399 host "139 text"` (TS 24.379 4.4.1)
        let text = response.headers.get(WARNING).and_then(|warning| Some(warning.split_once('"')?.1));
        let text = text.map(|text| text.strip_suffix('"').unwrap_or(text));
        let warning = text.and_then(|text| text.split(' ').next().filter(|word| word.len() == 3)?.parse().ok());
        let detail = format!("the far side answered {}: {}", response.status, text.unwrap_or(&response.reason));
        let status = Some(response.status.code());
        self.report_failure(key, &Ending { cause: "rejected", status, warning, detail: &detail });
    }

    fn report_failure(&self, key: ExchangeKey, ending: &Ending<'_>) {
        if let Some(Exchange { near, terms, scope: Scope::Initial { call, .. }, .. }) = self.exchanges.get(key) {
            self.report_ending(near.trace, terms, near.method, call.and_then(|call| self.calls.get(call)), ending);
        }
    }

    fn report_ending(
        &self,
        trace: TraceId,
        terms: &Arc<Terms>,
        method: Method,
        call: Option<&Call>,
        ending: &Ending<'_>,
    ) {
        let Ending { cause, status, warning, detail } = *ending;
        tracing::info!(call = %trace, partner = %terms.partner, cause, status, warning, "ended");
        let (started, rule) = (call.map(|call| call.started), call.and_then(|call| call.rule.clone()));
        let (time, terms, detail) = (self.wire.now.date, terms.clone(), detail.to_owned());
        let ended = Ended { time, trace, terms, method, started, rule, cause, status, detail };
        self.wire.outputs.push(Output::Ended(ended));
    }
}

impl Call {
    fn method(&self) -> Method {
        if self.usage == Usage::Call { Method::INVITE } else { Method::SUBSCRIBE }
    }
}
