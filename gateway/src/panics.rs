//! Keeping a panic to the one message or call that met it.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use mcptt_sip::Headers;

/// `None` if the work panicked. The caller counts that, and clears what the work may have left half done.
pub(crate) fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Does `work`. If that panics, `last_words` are said before the panic goes on its way.
pub(crate) fn on_panic<S>(state: &mut S, work: impl FnOnce(&mut S), last_words: impl FnOnce(&mut S)) {
    if let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(state))) {
        contain(|| last_words(state));
        resume_unwind(panic);
    }
}

/// Logs each panic by its place alone, since its message may quote what a peer sent.
pub(crate) fn log_places() {
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(at = panic.location().map(tracing::field::display), "panicked; please report this");
    }));
}

/// Lets tests show that panics are contained. Only a debug build that is asked to at its start has this fault.
pub(crate) fn provoke(place: &str, headers: &Headers) {
    #[cfg(debug_assertions)]
    {
        use std::sync::LazyLock;
        static IS_ASKED: LazyLock<bool> = LazyLock::new(|| std::env::var_os("MCPTT_GATEWAY_TEST_PANICS").is_some());
        assert!(!*IS_ASKED || headers.get("X-Panic") != Some(place));
    }
    let _ = (place, headers);
}
