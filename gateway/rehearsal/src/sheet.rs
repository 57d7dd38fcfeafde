//! A TOML file that has loaded, with the line of each value.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// A line of one of the operator's files.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Place {
    pub(crate) file: Arc<str>,
    pub(crate) line: usize,
}

/// A value, with its key if it has one.
pub(crate) struct Node {
    pub(crate) key: String,
    pub(crate) place: Place,
    /// Of a string.
    pub(crate) text: String,
    /// Of a table or a list.
    pub(crate) children: Vec<Node>,
}

/// Reads a file, but for the keys that are not `wanted`.
pub(crate) fn read(file: &str, text: &str, wanted: fn(&str) -> bool) -> Option<Node> {
    let ends = text.match_indices('\n').map(|(at, _)| at).collect();
    let root = Spanned::new(0..0, DeValue::Table(DeTable::parse(text).ok()?.into_inner()));
    Some(Reader { file: file.into(), ends, wanted }.node("", &root))
}

struct Reader {
    file: Arc<str>,
    /// Of the lines.
    ends: Vec<usize>,
    wanted: fn(&str) -> bool,
}

impl Reader {
    fn node(&self, key: &str, value: &Spanned<DeValue<'_>>) -> Node {
        let children = match value.get_ref() {
            DeValue::Table(table) => {
                let wanted = table.iter().filter(|(key, _)| (self.wanted)(key.get_ref()));
                wanted.map(|(key, value)| self.node(key.get_ref(), value)).collect()
            }
            DeValue::Array(items) => items.iter().map(|item| self.node("", item)).collect(),
            _ => Vec::new(),
        };
        let line = self.ends.partition_point(|end| *end < value.span().start) + 1;
        let text = value.get_ref().as_str().unwrap_or_default().to_owned();
        Node { key: key.into(), place: Place { file: self.file.clone(), line }, text, children }
    }
}

impl Node {
    pub(crate) fn get(&self, key: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.key == key)
    }

    /// The value at this path, or else the last table on the way there: where it would have to be written.
    pub(crate) fn near(&self, path: &[&str]) -> &Self {
        path.split_first().and_then(|(key, rest)| Some(self.get(key)?.near(rest))).unwrap_or(self)
    }

    pub(crate) fn list(&self, key: &str) -> &[Self] {
        self.get(key).map_or(&[], |list| &list.children)
    }

    pub(crate) fn text_of(&self, key: &str) -> &str {
        self.get(key).map_or("", |value| &value.text)
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}
