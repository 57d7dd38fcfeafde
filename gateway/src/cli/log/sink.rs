//! Writing the log in batches on a thread of its own, so that a slow reader of standard error stops no call.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

#[derive(Default)]
pub(in crate::cli) struct Sink {
    pending: Mutex<Pending>,
    changed: Condvar,
}

#[derive(Default)]
struct Pending {
    lines: Vec<u8>,
    left_out: u64,
    is_writing: bool,
}

/// Gives the last lines a moment to be written when it is dropped.
pub(in crate::cli) struct Flusher(Arc<Sink>);

const MOST_PENDING: usize = 4 << 20;
const PAUSE: Duration = Duration::from_millis(10);
const LAST_PATIENCE: Duration = Duration::from_secs(1);

impl Sink {
    pub(super) fn start() -> (Arc<Self>, Flusher) {
        let sink = Arc::new(Self::default());
        let writer = sink.clone();
        if let Err(error) = std::thread::Builder::new().name("log".into()).spawn(move || writer.run()) {
            eprintln!("there will be no log: {error}");
        }
        (sink.clone(), Flusher(sink))
    }

    /// Counts a line that is not logged.
    pub(super) fn leave_out(&self) {
        self.pending().left_out += 1;
    }

    fn run(&self) {
        let (mut batch, mut told) = (Vec::new(), std::time::Instant::now());
        loop {
            let mut pending = self.pending();
            if pending.lines.is_empty() {
                pending.is_writing = false;
                self.changed.notify_all();
                let is_idle = |pending: &mut Pending| pending.lines.is_empty();
                pending = self
                    .changed
                    .wait_timeout_while(pending, LAST_PATIENCE, is_idle)
                    .unwrap_or_else(PoisonError::into_inner)
                    .0;
            }
            std::mem::swap(&mut pending.lines, &mut batch);
            let lines = if told.elapsed() >= LAST_PATIENCE { std::mem::take(&mut pending.left_out) } else { 0 };
            drop(pending);
            let _ = io::stderr().write_all(&batch);
            batch.clear();
            if lines > 0 {
                told = std::time::Instant::now();
                tracing::warn!(lines, "some lines were left out of the log");
            }
            std::thread::sleep(PAUSE);
        }
    }

    fn pending(&self) -> MutexGuard<'_, Pending> {
        self.pending.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each call is one whole line.
impl Write for &Sink {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let (safe, mut pending) = (one_line(line), self.pending());
        if pending.lines.len() > MOST_PENDING {
            pending.left_out += 1;
        } else {
            pending.lines.extend_from_slice(&safe);
        }
        if !std::mem::replace(&mut pending.is_writing, true) {
            self.changed.notify_all();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Escapes, as JSON would, whatever some reader takes for the end of a line, wherever in an event it came from.
fn one_line(line: &[u8]) -> Cow<'_, [u8]> {
    let content = line.strip_suffix(b"\n").unwrap_or(line);
    if content.is_ascii() && memchr::memchr2(b'\n', b'\r', content).is_none() {
        return line.into();
    }
    let mut safe = String::new();
    for letter in String::from_utf8_lossy(content).chars() {
        match letter {
            '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}' => safe += &format!("\\u{:04x}", u32::from(letter)),
            _ => safe.push(letter),
        }
    }
    (safe + "\n").into_bytes().into()
}

impl Flusher {
    pub(super) fn sink(&self) -> Arc<Sink> {
        self.0.clone()
    }
}

impl Drop for Flusher {
    fn drop(&mut self) {
        drop(self.0.changed.wait_timeout_while(self.0.pending(), LAST_PATIENCE, |pending| pending.is_writing));
    }
}

#[test]
fn an_event_stays_on_its_line() {
    assert_eq!(*one_line("é\r\nb\u{2028}\n".as_bytes()), *"é\\u000d\\u000ab\\u2028\n".as_bytes());
}
