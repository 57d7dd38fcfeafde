//! What is counted as it happens. Labels are `&'static str`, so none can hold a peer's text.

use std::time::Duration;

use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::{Readings, Troubles};

const PREFIX: &str = "mcptt_gateway";
const BORDER_SECONDS: [f64; 11] = [1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 1e-2, 1e-1, 1.0];
/// 0.3 and 1 are the access times of TS 22.179 6.15.3.2.
const SETUP_SECONDS: [f64; 11] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.3, 0.5, 1.0, 2.5, 10.0, 32.0];

type Labels<const N: usize> = [(&'static str, &'static str); N];

/// The labels of one decision. What is not known, or does not apply, is empty.
#[derive(Clone, Copy, Debug, Default)]
pub struct Decision {
    /// The partner's configured name, from [`intern`](crate::intern).
    pub partner: &'static str,
    /// `in` or `out`.
    pub direction: &'static str,
    /// The service, as policy names it.
    pub service: &'static str,
    /// `normal`, `imminent-peril` or `emergency`.
    pub priority: &'static str,
    /// `allowed` or `refused`.
    pub verdict: &'static str,
    /// The refusal's label.
    pub reason: &'static str,
}

/// The gateway's counters and histograms. Counting allocates only the first time that a set of labels is seen.
pub struct Metrics {
    registry: Registry,
    decisions: Family<Labels<6>, Counter>,
    http_decisions: Family<Labels<4>, Counter>,
    removed: Family<Labels<2>, Counter>,
    border: Family<Labels<1>, Histogram>,
    setup: Family<Labels<3>, Histogram>,
    ended: Family<Labels<2>, Counter>,
    shed: Family<Labels<1>, Counter>,
    panics: Counter,
    troubles: Troubles,
}

impl Metrics {
    /// All at zero.
    pub fn new() -> Self {
        let mut new = Self {
            registry: Registry::with_prefix(PREFIX),
            decisions: Family::default(),
            http_decisions: Family::default(),
            removed: Family::default(),
            border: Family::new_with_constructor(|| Histogram::new(BORDER_SECONDS)),
            setup: Family::new_with_constructor(|| Histogram::new(SETUP_SECONDS)),
            ended: Family::default(),
            shed: Family::default(),
            panics: Counter::default(),
            troubles: Troubles::default(),
        };
        let registry = &mut new.registry;
        registry.register("decisions", "SIP messages allowed or refused", new.decisions.clone());
        registry.register("http_decisions", "HTTP requests allowed or refused", new.http_decisions.clone());
        registry.register("removed_fields", "Fields taken out of messages that crossed", new.removed.clone());
        registry.register("border_seconds", "Time that a message spends in the border", new.border.clone());
        registry.register("call_setup_seconds", "Time from an INVITE to its 2xx", new.setup.clone());
        registry.register("calls_ended", "Calls that have ended", new.ended.clone());
        registry.register("shed_requests", "Requests turned away under overload", new.shed.clone());
        registry.register("panics", "Internal faults that were contained", new.panics.clone());
        new
    }

    /// A SIP message was allowed or refused.
    pub fn decided(&self, Decision { partner, direction, service, priority, verdict, reason }: Decision) {
        let labels = [
            ("partner", partner),
            ("direction", direction),
            ("service", service),
            ("priority", priority),
            ("verdict", verdict),
            ("reason", reason),
        ];
        self.decisions.get_or_create(&labels).inc();
    }

    /// An HTTP request was allowed or refused. It has no service and no priority.
    pub fn decided_http(&self, Decision { partner, direction, verdict, reason, .. }: Decision) {
        let labels = [("partner", partner), ("direction", direction), ("verdict", verdict), ("reason", reason)];
        self.http_decisions.get_or_create(&labels).inc();
    }

    /// `count` fields were taken out of a message. `by` says what took them, such as `guard`.
    pub fn removed(&self, partner: &'static str, by: &'static str, count: u64) {
        self.removed.get_or_create(&[("partner", partner), ("by", by)]).inc_by(count);
    }

    /// A message spent `time` in the border.
    pub fn crossed(&self, direction: &'static str, time: Duration) {
        self.border.get_or_create(&[("direction", direction)]).observe(time.as_secs_f64());
    }

    /// A call was answered `time` after its INVITE came.
    pub fn answered(&self, partner: &'static str, direction: &'static str, priority: &'static str, time: Duration) {
        let labels = [("partner", partner), ("direction", direction), ("priority", priority)];
        self.setup.get_or_create(&labels).observe(time.as_secs_f64());
    }

    /// A call has ended.
    pub fn ended(&self, partner: &'static str, cause: &'static str) {
        self.ended.get_or_create(&[("partner", partner), ("cause", cause)]).inc();
    }

    /// A request was turned away under overload.
    pub fn shed(&self, reason: &'static str) {
        self.shed.get_or_create(&[("reason", reason)]).inc();
    }

    /// A panic was contained.
    pub fn panicked(&self) {
        self.panics.inc();
    }

    /// What the gateway serves in spite of.
    pub fn troubles(&self) -> &Troubles {
        &self.troubles
    }

    /// Everything, in Prometheus's text format.
    pub fn render(&self, readings: &Readings) -> String {
        let mut read = Registry::with_prefix(PREFIX);
        readings.register(&mut read);
        self.troubles.register(&mut read);
        let mut text = String::new();
        for registry in [&self.registry, &read] {
            // A `String` takes whatever is written.
            let _ = prometheus_text::encode(&mut text, registry);
        }
        text
    }
}

impl Default for Metrics {
    fn default() -> Self {
        Self::new()
    }
}
