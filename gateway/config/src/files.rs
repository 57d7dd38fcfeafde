//! The operator's files, and showing what is wrong in them.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use mcptt_policy::Fault;
use mcptt_policy::reader::Value;
use zeroize::Zeroizing;

use crate::texts::Shelf;

/// The faults and warnings found in the operator's files. `Display` shows each with its place and remedy.
#[derive(Debug, Default)]
pub struct Findings {
    shown: Vec<String>,
    /// Each finding on one line, for a log or an API.
    errors: Vec<String>,
    warnings: Vec<String>,
}

/// A file's text.
pub(crate) struct Source {
    pub(crate) path: PathBuf,
    pub(crate) text: Zeroizing<String>,
    /// No line of a key file is ever shown.
    pub(crate) is_secret: bool,
    /// Where the files that it names come from.
    pub(crate) shelf: Rc<Shelf>,
}

impl Source {
    pub(crate) fn read(path: &Path) -> Result<Self, Fault> {
        Self::from_shelf(Shelf::disk().into(), Shelf::MAIN, path)
    }

    pub(crate) fn from_shelf(shelf: Rc<Shelf>, name: &str, path: &Path) -> Result<Self, Fault> {
        Ok(Self { path: path.to_owned(), text: shelf.read(name, path)?, is_secret: false, shelf })
    }

    /// The path that a value of this file names. It is relative to the file.
    pub(crate) fn path_of(&self, value: Value<'_>) -> Option<PathBuf> {
        Some(self.path.parent().unwrap_or(Path::new("")).join(value.string()?))
    }

    /// The file that a value of this file names.
    pub(crate) fn named_by(&self, value: Value<'_>) -> Option<Self> {
        Self::from_shelf(self.shelf.clone(), value.string()?, &self.path_of(value)?)
            .map_err(|fault| value.fault(fault))
            .ok()
    }

    /// The one word in the file that a value of this file names.
    pub(crate) fn secret_named_by(&self, value: Value<'_>) -> Option<String> {
        self.named_by(value).map(|file| file.text.trim().to_owned())
    }

    /// The last place outside a comment where the file says `text`: of two that clash, the later is the surprise.
    pub(crate) fn span_of(&self, text: &str) -> Option<Range<usize>> {
        let file = self.text.to_ascii_lowercase();
        let in_comment = |at: usize| file[..at].rsplit('\n').next().is_some_and(|line| line.contains('#'));
        let found = file.rmatch_indices(&text.to_ascii_lowercase()).map(|(at, _)| at).find(|&at| !in_comment(at));
        found.map(|at| at..at + text.len())
    }

    fn line_and_column(&self, offset: usize) -> (usize, usize) {
        let before = self.text.get(..offset).unwrap_or("");
        (before.matches('\n').count() + 1, before.rsplit('\n').next().map_or(0, |line| line.chars().count()) + 1)
    }
}

impl Findings {
    /// The number of faults.
    pub fn errors(&self) -> usize {
        self.errors.len()
    }

    /// Each warning on one line.
    #[doc(hidden)]
    pub fn warning_lines(&self) -> &[String] {
        &self.warnings
    }

    /// Each fault on one line.
    #[doc(hidden)]
    pub fn error_lines(&self) -> &[String] {
        &self.errors
    }

    pub(crate) fn error(&mut self, source: Option<&Source>, fault: &Fault) {
        let line = self.show(Level::ERROR, source, fault);
        self.errors.push(line);
    }

    pub(crate) fn warning(&mut self, source: &Source, fault: &Fault) {
        let line = self.show(Level::WARNING, Some(source), fault);
        self.warnings.push(line);
    }

    /// Notes the faults of a file, or returns what it holds.
    pub(crate) fn take<T>(&mut self, source: &Source, result: Result<T, Vec<Fault>>) -> Option<T> {
        result.map_err(|faults| faults.iter().for_each(|fault| self.error(Some(source), fault))).ok()
    }

    fn show(&mut self, level: Level<'static>, source: Option<&Source>, fault: &Fault) -> String {
        let mut group = Group::with_title(level.primary_title(&fault.message));
        let mut place = String::new();
        if let Some(source) = source {
            let path = source.path.display().to_string();
            let span = fault.span.clone().filter(|span| source.text.get(span.clone()).is_some());
            let (line, column) = source.line_and_column(span.as_ref().map_or(0, |span| span.start));
            place = format!("{path}:{line}: ");
            // A URL on the line may hold a password, and `eyJ` starts an access token.
            let text = source.text.lines().nth(line - 1).unwrap_or("");
            let is_secret = source.is_secret
                || text.contains("://") && text.contains('@')
                || ["password", "passphrase", "-----BEGIN", "transport_key", "integrity_key", "eyJ"]
                    .iter()
                    .any(|word| text.contains(word))
                || span.clone().is_some_and(|span| source.text[span].contains("-----BEGIN"));
            group = match span.filter(|span| !is_secret && span.end > 0) {
                Some(span) => {
                    let snippet = Snippet::source(source.text.as_str()).path(path);
                    group.element(snippet.annotation(AnnotationKind::Primary.span(span)))
                }
                None => group.element(Origin::path(path).line(line).char_column(column)),
            };
        }
        let group = group.elements(fault.remedy.iter().map(|remedy| Level::HELP.message(remedy)));
        self.shown.push(Renderer::plain().render(&[group]));
        format!("{place}{fault}")
    }
}

impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.shown.iter().try_for_each(|finding| writeln!(f, "{finding}\n"))
    }
}

impl std::error::Error for Findings {}
