//! The configured URIs that requests are compared with, each read once.

use mcptt_sip::{Uri, UriName};

/// Of a list of URIs, in its order.
#[derive(Default)]
pub(crate) struct Names(Vec<Option<UriName>>);

impl Names {
    pub(crate) fn of<'a>(uris: impl IntoIterator<Item = &'a String>) -> Self {
        Self(uris.into_iter().map(|uri| UriName::of(uri)).collect())
    }

    /// The place of the first that names the same user at the same host.
    pub(crate) fn find(&self, uri: &Uri<'_>) -> Option<usize> {
        self.0.iter().position(|name| name.as_ref().is_some_and(|name| name.is(uri)))
    }
}
