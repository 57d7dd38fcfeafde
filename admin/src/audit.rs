//! The audit file: workers append lines to a buffer, and a thread writes it out.

use std::cell::RefCell;
use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{mem, thread};

use crate::{Change, Record, lock};

const INTERVAL: Duration = Duration::from_millis(50);
/// About 25,000 lines, for a disk that stalls.
const MAX_PENDING: usize = 8 << 20;
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(60);

/// A file of JSON lines. Dropping it writes what is pending.
pub struct Audit(Arc<Shared>);

struct Shared {
    path: PathBuf,
    pending: Mutex<Vec<u8>>,
    /// Held during I/O, so never taken by [`Audit::write`].
    sink: Mutex<Sink>,
    lost: AtomicU64,
    /// Why there is no file yet.
    fault: Mutex<Option<String>>,
}

struct Sink {
    file: Option<File>,
    batch: Vec<u8>,
    /// The last write stopped within a line.
    is_torn: bool,
    lost_when_reported: u64,
    reported: Option<Instant>,
}

impl Audit {
    /// Opens the file for appending. A new one gets mode 0600.
    pub fn open(path: impl Into<PathBuf>) -> io::Result<Self> {
        let path = path.into();
        Self::start(Some(open(&path)?), path)
    }

    /// The same, but a file that cannot be opened is tried again and again. Lines wait in the buffer meanwhile.
    pub fn open_when_possible(path: impl Into<PathBuf>) -> io::Result<Self> {
        Self::start(None, path.into()).inspect(Self::flush)
    }

    /// Why the file has not been opened yet.
    pub fn fault(&self) -> Option<String> {
        lock(&self.0.fault).clone()
    }

    fn start(file: Option<File>, path: PathBuf) -> io::Result<Self> {
        let sink = Sink { file, batch: Vec::new(), is_torn: false, lost_when_reported: 0, reported: None }.into();
        let shared = Arc::new(Shared { path, pending: Mutex::default(), sink, lost: 0.into(), fault: None.into() });
        let weak = Arc::downgrade(&shared);
        thread::Builder::new().name("audit".into()).spawn(move || {
            while weak.upgrade().map(|shared| shared.flush()).is_some() {
                thread::sleep(INTERVAL);
            }
        })?;
        Ok(Self(shared))
    }

    /// Adds a line. It never waits for the disk: when the buffer is full, the line is counted as lost.
    pub fn write(&self, record: &Record<'_>) {
        self.append(MAX_PENDING, |line| record.write_line(line));
    }

    /// The same for a request to the admin interface. It has room even when traffic has filled the buffer.
    pub fn write_change(&self, change: &Change) {
        self.append(MAX_PENDING + MAX_PENDING / 8, |line| change.write_line(line));
    }

    fn append(&self, room: usize, write: impl FnOnce(&mut Vec<u8>)) {
        thread_local!(static LINE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) });
        LINE.with_borrow_mut(|line| {
            line.clear();
            write(line);
            let mut pending = lock(&self.0.pending);
            if pending.len() + line.len() <= room {
                pending.extend_from_slice(line);
            } else {
                self.0.lost.fetch_add(1, Relaxed);
            }
        });
    }

    /// Writes what is pending now. It waits for the disk.
    pub fn flush(&self) {
        self.0.flush();
    }

    /// Opens the path again, after the file was rotated. On failure the old file stays in use. It waits for the disk.
    pub fn reopen(&self) -> io::Result<()> {
        self.flush();
        let file = open(&self.0.path)?;
        let mut sink = lock(&self.0.sink);
        sink.is_torn &= file.metadata().is_ok_and(|file| file.len() > 0);
        sink.file = Some(file);
        *lock(&self.0.fault) = None;
        Ok(())
    }

    /// The path that it was opened with.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// How many lines have not reached the file.
    pub fn lost(&self) -> u64 {
        self.0.lost.load(Relaxed)
    }
}

impl Drop for Audit {
    fn drop(&mut self) {
        self.flush();
    }
}

impl Shared {
    fn flush(&self) {
        let mut sink = lock(&self.sink);
        if sink.file.is_none() {
            let opened = open(&self.path);
            *lock(&self.fault) = opened.as_ref().err().map(ToString::to_string);
            sink.file = opened.ok();
        }
        if sink.file.is_some() {
            mem::swap(&mut sink.batch, &mut lock(&self.pending));
        }
        let outcome = sink.write_batch();
        let unwritten = memchr::memchr_iter(b'\n', &sink.batch).count() as u64;
        sink.batch.clear();
        let lost = self.lost.fetch_add(unwritten, Relaxed) + unwritten;
        if lost > sink.lost_when_reported && sink.reported.is_none_or(|then| then.elapsed() > COMPLAINT_INTERVAL) {
            (sink.lost_when_reported, sink.reported) = (lost, Some(Instant::now()));
            let error = outcome.err().map(tracing::field::display);
            tracing::error!(file = ?self.path, lost, error, "audit lines are being lost; calls go on");
        }
    }
}

impl Sink {
    /// Leaves in `batch` what could not be written.
    fn write_batch(&mut self) -> io::Result<()> {
        let Some(file) = &mut self.file else { return Ok(()) };
        if self.is_torn && !self.batch.is_empty() {
            file.write_all(b"\n")?;
            self.is_torn = false;
        }
        while !self.batch.is_empty() {
            match file.write(&self.batch) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(written) => self.is_torn = self.batch.drain(..written).next_back() != Some(b'\n'),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

fn open(path: &Path) -> io::Result<File> {
    OpenOptions::new().append(true).create(true).mode(0o600).open(path)
}
