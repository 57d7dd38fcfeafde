//! The steps of a probe, and telling how each has gone.

use mcptt_config::{Config, Partner, Path};
use mcptt_sip::Response;
use mcptt_sip::header::WARNING;

use crate::report::{Line, Report};
use crate::words::Failure;

pub struct Probe<'a> {
    pub config: &'a Config,
    pub partner: &'a Partner,
    pub tell: fn(Progress<'_>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Name,
    Connection,
    Certificate,
    Options,
    Call,
    Clock,
    Large,
    Floor,
    Speech,
    Proxy,
    Document,
}

/// The step that has failed. Why it has has been told already.
pub(super) struct Failed(pub(super) Step);

/// Why a step has not passed.
pub(super) enum Miss {
    Failed(Failed),
    /// With the reason.
    Untested(String),
}

/// What a probe may be asked beside the call.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Extras<'a> {
    /// A second user of ours, who joins the group to hear the caller.
    pub listener: Option<&'a str>,
    /// The first of the call's media ports.
    pub media_port: Option<u16>,
    /// The URL of a document to fetch.
    pub document: Option<&'a str>,
}

/// The steps that have not passed.
#[derive(Default)]
pub struct Verdict {
    pub(super) failures: Vec<Failed>,
    untested: Vec<(Step, String)>,
    reached: Vec<Step>,
}

impl Verdict {
    /// The name of each step that could not be tested, and why.
    pub fn untested(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.untested.iter().map(|(step, why)| (step.name(), why.as_str()))
    }

    /// An error that names the first step to have failed, if any has.
    pub fn result(&self, partner: &Partner) -> Result<(), Failure> {
        let Some(Failed(step)) = self.failures.first() else { return Ok(()) };
        Err(format!("the step `{}` failed for {}", step.name(), partner.name).into())
    }

    /// Says whether the step has not failed.
    pub(super) fn take(&mut self, step: Step, outcome: Result<(), Miss>) -> bool {
        self.reached.push(step);
        match outcome {
            Ok(()) => {}
            Err(Miss::Untested(why)) if self.untested.contains(&(step, why.clone())) => {}
            Err(Miss::Untested(why)) => self.untested.push((step, why)),
            Err(Miss::Failed(failed)) => {
                self.failures.push(failed);
                return false;
            }
        }
        true
    }

    /// Gives the reason for those of these steps that have none yet, and were never come to.
    pub(super) fn leave_out(&mut self, steps: &[Step], why: &str) {
        for &step in steps {
            if !self.reached.contains(&step) {
                self.take(step, Err(why.into()));
            }
        }
    }
}

impl From<Failed> for Miss {
    fn from(failed: Failed) -> Self {
        Self::Failed(failed)
    }
}

impl From<String> for Miss {
    fn from(why: String) -> Self {
        Self::Untested(why)
    }
}

impl From<&str> for Miss {
    fn from(why: &str) -> Self {
        Self::Untested(why.into())
    }
}

impl Step {
    pub fn name(self) -> &'static str {
        match self {
            Self::Name => "name",
            Self::Connection => "connection",
            Self::Certificate => "certificate",
            Self::Options => "OPTIONS",
            Self::Call => "call",
            Self::Clock => "clock",
            Self::Large => "large",
            Self::Floor => "floor",
            Self::Speech => "speech",
            Self::Proxy => "HTTP",
            Self::Document => "document",
        }
    }
}

/// What a probe has to tell, as it goes.
pub enum Progress<'a> {
    /// The steps that follow are for this next hop.
    Hop(&'a Path),
    Passed(Step, &'a str),
    Failed(Step),
    /// More on the step that has just ended, or is about to.
    Details(&'a Report),
}

impl Probe<'_> {
    pub(super) fn pass(&self, step: Step, detail: &str) {
        (self.tell)(Progress::Passed(step, detail));
    }

    pub(super) fn fail(&self, step: Step, what: impl std::fmt::Display, remedy: impl std::fmt::Display) -> Failed {
        self.fail_with(step, Line::fault(what, remedy))
    }

    pub(super) fn fail_with(&self, step: Step, line: Line) -> Failed {
        self.fail_as(step, &Report::of(line))
    }

    pub(super) fn fail_as(&self, step: Step, report: &Report) -> Failed {
        (self.tell)(Progress::Failed(step));
        (self.tell)(Progress::Details(report));
        Failed(step)
    }
}

/// `403 Forbidden (399 gw "139 ...")`
pub(super) fn summary(response: &Response) -> String {
    let warning = response.headers.get(WARNING).map(|warning| format!(" ({warning})")).unwrap_or_default();
    format!("{} {}{warning}", response.status, response.reason)
}
