//! The gateway's own troubles, in spite of which it serves.

use std::collections::BTreeMap;
use std::sync::Mutex;

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use serde::{Deserialize, Serialize};

use crate::lock;

/// What a trouble is with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Part {
    /// The files do not load, and the last good set-up is in force.
    Configuration,
    /// The copy of the set-up cannot be written.
    LastGood,
    /// Saved calls were lost.
    SavedCalls,
    /// Saved keys were lost.
    SavedKeys,
    /// The state cannot be written.
    State,
    /// The audit file cannot be opened.
    Audit,
    /// A SIP listener is not open.
    Listener,
    /// The admin interface is not open.
    Admin,
    /// The HTTP proxy is not open.
    Http,
    /// There is no socket towards the HEP collector.
    Hep,
    /// The KMS cannot be asked, or there is no key from it for the present.
    Kms,
    /// The history cannot be written.
    History,
}

const NAMES: [(Part, &str); 12] = [
    (Part::Configuration, "configuration"),
    (Part::LastGood, "last-good"),
    (Part::SavedCalls, "saved-calls"),
    (Part::SavedKeys, "saved-keys"),
    (Part::State, "state"),
    (Part::Audit, "audit"),
    (Part::Listener, "listener"),
    (Part::Admin, "admin"),
    (Part::Http, "http"),
    (Part::Hep, "hep"),
    (Part::Kms, "kms"),
    (Part::History, "history"),
];

/// One trouble, as the admin interface shows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trouble {
    /// The name of its [`Part`], as in the metric.
    pub part: String,
    /// What is lost, and why.
    pub detail: String,
}

/// The one place from which a trouble reaches the log, the status and the metrics.
#[derive(Debug, Default)]
pub struct Troubles(Mutex<BTreeMap<Part, String>>);

impl Part {
    fn name(self) -> &'static str {
        NAMES.iter().find(|(part, _)| *part == self).map_or("", |(_, name)| name)
    }
}

impl Troubles {
    /// Says what is wrong with a part, or with `None` that nothing is. Only a change is logged.
    pub fn set(&self, part: Part, detail: Option<String>) {
        let mut troubles = lock(&self.0);
        match detail {
            Some(detail) if troubles.get(&part) != Some(&detail) => {
                tracing::error!(part = part.name(), "degraded: {detail}");
                troubles.insert(part, detail);
            }
            None if troubles.remove(&part).is_some() => tracing::info!(part = part.name(), "mended"),
            _ => {}
        }
    }

    pub(crate) fn list(&self) -> Vec<Trouble> {
        lock(&self.0)
            .iter()
            .map(|(part, detail)| Trouble { part: part.name().into(), detail: detail.clone() })
            .collect()
    }

    pub(crate) fn register(&self, registry: &mut Registry) {
        let (family, troubles) = (Family::<_, Gauge>::default(), lock(&self.0));
        for (part, name) in NAMES {
            family.get_or_create(&[("part", name)]).set(troubles.contains_key(&part).into());
        }
        registry.register("degraded", "1 while the gateway serves in spite of trouble with this part", family);
    }
}
