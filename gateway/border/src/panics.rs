//! Keeping a panic to the one message or call that met it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use mcptt_sip::Headers;

/// `None` if the work panicked. The caller counts that, and clears what the work may have left half done.
pub fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Does `work`. If that panics, `last_words` are said before the panic goes on its way.
pub fn on_panic<S>(state: &mut S, work: impl FnOnce(&mut S), last_words: impl FnOnce(&mut S)) {
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(state))) {
        contain(|| last_words(state));
        resume_unwind(panic);
    }
}

/// Where a test may have a message cause a panic. It is nothing unless the feature `tripwire` is on, and it is laid.
pub fn tripwire(_place: &str, _headers: &Headers) {
    #[cfg(feature = "tripwire")]
    TRIPWIRE.get().inspect(|trip| trip(_place, _headers));
}

#[cfg(feature = "tripwire")]
pub static TRIPWIRE: std::sync::OnceLock<fn(&str, &Headers)> = std::sync::OnceLock::new();
