//! The clock behind SRTCP indexes, as docs/media.md gives it.

use std::time::{Duration, SystemTime};

const LAP: u64 = (3 << 28) - (1 << 26);

/// Waits until the clock has passed these indexes, the spare ones aside.
pub async fn clock_passes(indexes: impl IntoIterator<Item = u32>) {
    let since = SystemTime::UNIX_EPOCH.elapsed().expect("a clock") - Duration::from_secs(1_767_225_600);
    let now = since.as_millis() as u64 / 125;
    let positions = indexes.into_iter().map(|index| u64::from(index / 2) - (1 << 28)).filter(|it| *it < LAP);
    let ahead = positions.map(|position| (position + LAP - now % LAP) % LAP).filter(|it| *it < LAP / 2).max();
    let wait = Duration::from_millis(125 * ahead.unwrap_or(0));
    assert!(wait < 2 * crate::PATIENCE, "the indexes are {wait:?} ahead of the clock");
    tokio::time::sleep(wait).await;
}
