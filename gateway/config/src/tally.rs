//! Counting what peers make the gateway hold.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

/// An amount that is in use. All workers share it.
#[derive(Clone, Default)]
pub struct Tally(Arc<AtomicUsize>);

/// A part of a tally, which is given back when this is dropped.
pub struct Share(Tally, usize);

/// One partner's.
#[derive(Default)]
pub struct Tallies {
    /// Requests that await their final response, by direction.
    pub open: [Tally; 2],
    pub subscriptions: Tally,
}

impl Tally {
    /// Takes `amount`, unless `limit` has been reached. So one thing of any size always fits.
    pub fn take(&self, amount: usize, limit: usize) -> Option<Share> {
        self.0.try_update(Relaxed, Relaxed, |used| (used < limit).then_some(used + amount)).ok()?;
        Some(Share(self.clone(), amount))
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.0.0.fetch_sub(self.1, Relaxed);
    }
}
