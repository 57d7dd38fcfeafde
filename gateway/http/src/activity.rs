//! Which accepted connections are in use. One that is dead looks like one that is idle, and either may give way.

use std::cell::Cell;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::Notify;

/// A connection that has moved nothing for this long gives way to a new one, if its side has no room.
const QUIET: Duration = Duration::from_secs(2);

pub(crate) struct Activity {
    moved: Cell<Instant>,
    /// Its request is with the next hop, so the silence is not the peer's.
    is_waiting: Cell<bool>,
    pub(crate) displaced: Notify,
}

/// A stream that notes when octets move.
pub(crate) struct Watched<'a, S>(pub(crate) S, pub(crate) &'a Activity);

impl Activity {
    pub(crate) fn new() -> Self {
        Self { moved: Instant::now().into(), is_waiting: false.into(), displaced: Notify::new() }
    }

    pub(crate) fn set_waiting(&self, is_waiting: bool) {
        self.is_waiting.set(is_waiting);
        self.moved.set(Instant::now());
    }

    /// Since when, if it may give way.
    pub(crate) fn quiet_since(&self) -> Option<Instant> {
        Some(self.moved.get()).filter(|moved| !self.is_waiting.get() && moved.elapsed() >= QUIET)
    }

    fn note<T>(&self, poll: Poll<T>) -> Poll<T> {
        if poll.is_ready() {
            self.moved.set(Instant::now());
        }
        poll
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<'_, S> {
    fn poll_read(mut self: Pin<&mut Self>, task: &mut Context<'_>, into: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.1.note(Pin::new(&mut self.0).poll_read(task, into))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<'_, S> {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context<'_>, octets: &[u8]) -> Poll<io::Result<usize>> {
        self.1.note(Pin::new(&mut self.0).poll_write(task, octets))
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(task)
    }
}
