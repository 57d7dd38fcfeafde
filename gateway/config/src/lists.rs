//! Settings that hold several values.

use mcptt_policy::Fault;
use mcptt_policy::reader::Value;

/// A list that may not be empty.
pub(crate) fn some<T>(value: Value<'_>, parse: impl FnMut(&str) -> Result<T, Fault>) -> Option<Vec<T>> {
    let items = value.parse_each(parse)?;
    if items.is_empty() {
        value.fault(Fault::new(format!("`{}` is empty", value.key())).with_remedy("give at least one"));
        return None;
    }
    Some(items)
}

/// One string, or a list that may not be empty.
pub(crate) fn one_or_more<T>(value: Value<'_>, mut parse: impl FnMut(&str) -> Result<T, Fault>) -> Option<Vec<T>> {
    if value.is_list() { some(value, parse) } else { value.parse(&mut parse).map(|one| vec![one]) }
}
