//! The one way by which results reach the terminal.

use mcptt_tools::{Line, Report};

/// Prints a line. A reader that has gone away, as `head` does, is no fault.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}
pub(crate) use say;

/// The most characters of one line that are shown.
const WIDTH: usize = 600;

/// Prints one line. Whatever would move the cursor or turn the text around is written as an escape.
pub(crate) fn print(text: impl AsRef<str>) {
    let mut characters = text.as_ref().chars();
    let mut line = String::new();
    for character in characters.by_ref().take(WIDTH) {
        match character {
            '"' | '\'' | '\\' => line.push(character),
            _ => line.extend(character.escape_debug()),
        }
    }
    say!("{line}{}", if characters.next().is_some() { "..." } else { "" });
}

pub(super) fn text(line: std::fmt::Arguments<'_>) {
    say!("{line}");
}

pub(super) fn report(report: &Report, indent: &str) {
    for line in report.lines() {
        match line {
            Line::Fact(text) => print(format!("{indent}{text}")),
            Line::Note(text) => print(format!("{indent}note: {text}")),
            Line::Fault { what, remedy } => {
                print(format!("{indent}fault: {what}"));
                print(format!("{indent}change: {remedy}"));
            }
        }
    }
}
