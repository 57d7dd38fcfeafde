//! The steps of a probe, and telling how each has gone.

use mcptt_config::{Config, Partner, Path};
use mcptt_sip::Response;
use mcptt_sip::header::WARNING;

use crate::report::{Line, Report};

pub struct Probe<'a> {
    pub config: &'a Config,
    pub partner: &'a Partner,
    pub tell: fn(Progress<'_>),
}

#[derive(Clone, Copy)]
pub enum Step {
    Name,
    Connection,
    Certificate,
    Options,
    Call,
}

/// The step that has failed. Why it has has been told already.
pub(super) struct Failed(pub(super) Step);

impl Step {
    pub fn name(self) -> &'static str {
        match self {
            Self::Name => "name",
            Self::Connection => "connection",
            Self::Certificate => "certificate",
            Self::Options => "OPTIONS",
            Self::Call => "call",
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
