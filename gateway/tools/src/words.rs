//! What the tools and the command line both say.

/// Why a command failed, as it is shown.
pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// `1 rule`, `2 rules`
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
