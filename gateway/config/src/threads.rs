//! How many threads signalling and media each get.

use mcptt_policy::reader::Value;

/// Half of the cores, unless the file says otherwise.
pub(crate) fn threads(value: Value<'_>) -> usize {
    let half = || std::thread::available_parallelism().map_or(1, |cores| (cores.get() / 2).clamp(1, 16));
    value.integer(1..=64).unwrap_or_else(half)
}
