//! What a rehearsal has found. As JSON it is an interface: add to it, or raise the format.

use serde::{Deserialize, Serialize};

use crate::scene::Scene;
use crate::sheet::Place;

pub(crate) const FORMAT: u64 = 1;

#[derive(Serialize, Deserialize)]
pub struct Report {
    pub(crate) format: u64,
    pub(crate) ok: bool,
    /// The inside names and addresses that our simulated servers gave away.
    pub(crate) planted: Vec<String>,
    pub(crate) partners: Vec<Partner>,
    pub(crate) findings: Vec<Finding>,
    /// Only with `--against`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) changes: Option<Vec<Change>>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Partner {
    pub(crate) name: String,
    pub(crate) trials: Vec<Trial>,
    /// How many SIP messages it has received. All were searched.
    pub(crate) searched: usize,
    pub(crate) left_out: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Trial {
    #[serde(flatten)]
    pub(crate) scene: Scene,
    #[serde(flatten)]
    pub(crate) outcome: Outcome,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub(crate) result: Fate,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) rule: Option<Citation>,
    /// Of a failure: the word of the audit file, or `unreadable`, `media` or `incomplete`.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) reason: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub(crate) detail: String,
    /// Whether speech and floor control crossed both ways.
    pub(crate) media: bool,
    /// As it arrived.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) resource_priority: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Fate {
    Crossed,
    /// By the policy.
    Refused,
    /// The policy allows it, or was never asked.
    Failed,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Citation {
    pub(crate) name: String,
    #[serde(flatten)]
    pub(crate) place: Place,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Finding {
    pub(crate) level: Level,
    pub(crate) kind: Kind,
    pub(crate) partner: String,
    #[serde(flatten)]
    pub(crate) place: Place,
    pub(crate) message: String,
    pub(crate) remedy: String,
    /// The trials that show it.
    pub(crate) trials: Vec<Scene>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Level {
    Fault,
    Warning,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Kind {
    /// An emergency fares worse than a normal call.
    Emergency,
    /// Something crosses that is meant not to.
    Leak,
    /// Something that is meant to cross does not.
    Broken,
}

/// A trial that ends otherwise than in the baseline. A side is missing where the partner is.
#[derive(Serialize, Deserialize)]
pub(crate) struct Change {
    pub(crate) partner: String,
    #[serde(flatten)]
    pub(crate) scene: Scene,
    pub(crate) before: Option<Outcome>,
    pub(crate) after: Option<Outcome>,
}

impl Report {
    /// Reads what `--json` has printed.
    pub fn read(json: &str) -> Result<Self, String> {
        let value: serde_json::Value = serde_json::from_str(json).map_err(|error| error.to_string())?;
        match value["format"].as_u64() {
            Some(FORMAT) => serde_json::from_value(value).map_err(|error| format!("it is a damaged report: {error}")),
            Some(format) => Err(format!("it has format {format}, and this release reads {FORMAT}")),
            None => Err("it is no report of `rehearse --json`".into()),
        }
    }

    pub fn faults(&self) -> usize {
        self.findings.iter().filter(|finding| finding.level == Level::Fault).count()
    }
}

impl Finding {
    /// A fault. Whoever collects it adds the partner and the trials.
    pub(crate) fn new(kind: Kind, place: &Place, message: impl Into<String>, remedy: impl Into<String>) -> Self {
        let (place, message, remedy) = (place.clone(), message.into(), remedy.into());
        Self { level: Level::Fault, kind, partner: String::new(), place, message, remedy, trials: Vec::new() }
    }

    pub(crate) fn fault_if(self, is_fault: bool) -> Self {
        Self { level: if is_fault { Level::Fault } else { Level::Warning }, ..self }
    }
}
