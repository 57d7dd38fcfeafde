//! What a tool has found.

use std::fmt::Display;

#[derive(Clone, PartialEq, Eq)]
pub enum Line {
    Fact(String),
    /// Something that does not stop this message, but may stop others.
    Note(String),
    Fault {
        what: String,
        remedy: String,
    },
}

/// Lines in order.
#[derive(Default)]
pub struct Report(Vec<Line>);

impl Line {
    pub(crate) fn fault(what: impl Display, remedy: impl Display) -> Self {
        Self::Fault { what: what.to_string(), remedy: remedy.to_string() }
    }
}

impl Report {
    pub(crate) fn of(line: Line) -> Self {
        Self(vec![line])
    }

    /// A fault or a note is said once, however many parts have it.
    pub(crate) fn add(&mut self, line: Line) {
        if matches!(line, Line::Fact(_)) || !self.0.contains(&line) {
            self.0.push(line);
        }
    }

    pub(crate) fn append(&mut self, other: Self) {
        other.0.into_iter().for_each(|line| self.add(line));
    }

    pub fn lines(&self) -> &[Line] {
        &self.0
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_fault(&self) -> bool {
        self.0.iter().any(|line| matches!(line, Line::Fault { .. }))
    }
}
