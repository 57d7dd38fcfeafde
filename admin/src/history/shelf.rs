//! A row of files within a size, of which the oldest gives way.
//!
//! A file is [`MAGIC`] and then blocks. A block is its seal's length, the times of its earliest and latest note, and the
//! seal of its notes. A process never appends to another's file, so what a crash has torn is always a file's end.

use std::collections::VecDeque;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::ops::RangeInclusive;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mcptt_crypto::Sealer;

use super::notes::Note;

const MAGIC: &[u8] = b"mcptt-gateway-history 1\n";
const BLOCK: usize = 64 << 10;
/// No note is as large as a block, so a longer one is damage.
const MAX_SEAL: usize = 4 * BLOCK;
/// Of the blocks that wait for a disk that takes none.
const MAX_WAITING: usize = 4 << 20;
/// What a file costs on disk, however short it is.
const PAGE: u64 = 4096;
const FILES: u64 = 8;

pub(super) struct Shelf {
    folder: PathBuf,
    name: &'static str,
    size: u64,
    /// The number and length of each file, the oldest first.
    files: VecDeque<(u64, u64)>,
    /// The last file is this process's, and is whole.
    can_append: bool,
    /// The notes of the next block.
    open: Vec<u8>,
    waiting: VecDeque<Block>,
    /// Notes that gave way before the disk took them.
    pub(super) lost: u64,
}

#[derive(Clone)]
struct Block {
    octets: Arc<[u8]>,
    notes: u64,
}

/// What a shelf held at one moment. Reading it holds up no writer.
#[derive(Default)]
pub(super) struct Stock {
    files: Vec<(u64, PathBuf)>,
    waiting: Vec<Block>,
}

/// What reading has found beside notes.
#[derive(Clone, Copy, Default)]
pub(super) struct Condition {
    /// Blocks and files that are damaged, of a later format, or under a forgotten secret.
    pub(super) unreadable: u64,
    /// When the notes begin, if older ones have given way.
    pub(super) since: Option<i64>,
}

impl Shelf {
    pub(super) fn new(folder: &Path, name: &'static str, size: u64) -> Self {
        let (files, open, waiting) = Default::default();
        Self { folder: folder.into(), name, size, files, can_append: false, open, waiting, lost: 0 }
    }

    /// Lets `write` append one note.
    pub(super) fn put(&mut self, sealer: &Sealer, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.open);
        if self.open.len() >= BLOCK {
            self.seal(sealer);
            // What fails is tried again, and reported, by `flush`.
            let _ = self.write_waiting();
        }
    }

    pub(super) fn flush(&mut self, sealer: &Sealer) -> io::Result<()> {
        if !self.open.is_empty() {
            self.seal(sealer);
        }
        self.write_waiting()
    }

    pub(super) fn stock(&self) -> Stock {
        let files = self.list().unwrap_or_default().into_iter().map(|(number, _)| (number, self.path(number)));
        Stock { files: files.collect(), waiting: self.waiting.iter().cloned().collect() }
    }

    /// Comes down to its size, which may have been larger when the files were written.
    pub(super) fn shrink(&mut self) -> io::Result<()> {
        self.files = self.list()?;
        self.make_room(0)
    }

    fn seal(&mut self, sealer: &Sealer) {
        let (mut first, mut last, mut notes) = (i64::MAX, i64::MIN, 0);
        for Note { head, .. } in Note::all(&self.open) {
            (first, last, notes) = (first.min(head.time), last.max(head.time), notes + 1);
        }
        let seal = sealer.seal(&self.open);
        self.open.clear();
        let block = [&(seal.len() as u32).to_be_bytes()[..], &first.to_be_bytes(), &last.to_be_bytes(), &seal];
        self.waiting.push_back(Block { octets: block.concat().into(), notes });
        let mut waiting: usize = self.waiting.iter().map(|block| block.octets.len()).sum();
        while waiting > MAX_WAITING
            && let Some(oldest) = self.waiting.pop_front()
        {
            waiting -= oldest.octets.len();
            self.lost += oldest.notes;
        }
    }

    fn write_waiting(&mut self) -> io::Result<()> {
        while let Some(Block { octets, .. }) = self.waiting.front().cloned() {
            self.write(&octets).inspect_err(|_| self.can_append = false)?;
            self.waiting.pop_front();
        }
        Ok(())
    }

    fn write(&mut self, block: &[u8]) -> io::Result<()> {
        if !self.can_append {
            // Not the folders above it: if those are away, files there would be hidden when they come back.
            match DirBuilder::new().mode(0o700).create(&self.folder) {
                Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
                _ => self.files = self.list()?,
            }
        }
        let next = self.files.back().map_or(0, |(number, _)| number.saturating_add(1));
        self.make_room(block.len() as u64 + PAGE)?;
        let last = self.files.back().filter(|(_, length)| self.can_append && *length < self.size / FILES);
        let (number, length) = last.copied().unwrap_or((next, 0));
        let (path, is_new) = (self.path(number), length == 0);
        let mut file = OpenOptions::new().append(true).create_new(is_new).mode(0o600).open(&path)?;
        let start = if is_new { MAGIC } else { &[] };
        if let Err(error) = file.write_all(start).and_then(|()| file.write_all(block)) {
            let _ = if is_new { fs::remove_file(&path) } else { file.set_len(length) };
            return Err(error);
        }
        self.files.truncate(self.files.len() - usize::from(!is_new));
        self.files.push_back((number, length + (start.len() + block.len()) as u64));
        self.can_append = true;
        Ok(())
    }

    fn make_room(&mut self, room: u64) -> io::Result<()> {
        let mut used: u64 = self.files.iter().map(|(_, length)| length.next_multiple_of(PAGE)).sum();
        while used + room > self.size
            && let Some(&(number, length)) = self.files.front()
        {
            match fs::remove_file(self.path(number)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => used -= length.next_multiple_of(PAGE),
            }
            self.files.pop_front();
        }
        Ok(())
    }

    fn list(&self) -> io::Result<VecDeque<(u64, u64)>> {
        let ours = |entry: fs::DirEntry| {
            let number = entry.file_name().to_str()?.strip_prefix(self.name)?.strip_prefix('.')?.parse().ok()?;
            Some((number, entry.metadata().ok().filter(fs::Metadata::is_file)?.len()))
        };
        let mut files: Vec<_> = fs::read_dir(&self.folder)?.flatten().filter_map(ours).collect();
        files.sort_unstable();
        Ok(files.into())
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{}.{number:08}", self.name))
    }
}

impl Stock {
    /// Hands over the notes of each block that reaches into `times`, the oldest first.
    pub(super) fn read(
        &self,
        sealers: &[Sealer],
        times: &RangeInclusive<i64>,
        mut take: impl FnMut(Note<'_>),
    ) -> Condition {
        let mut reading = Reading { sealers, times, take: &mut take, unreadable: 0, earliest: None };
        for (_, path) in &self.files {
            match reading.file(path) {
                // It has given way meanwhile, or its end is torn or still being written.
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) => {}
                _ => reading.unreadable += 1,
            }
        }
        for block in &self.waiting {
            let _ = reading.block(&mut io::Cursor::new(&block.octets));
        }
        let has_forgotten = self.files.first().is_some_and(|(number, _)| *number > 0);
        Condition { unreadable: reading.unreadable, since: reading.earliest.filter(|_| has_forgotten) }
    }
}

struct Reading<'a> {
    sealers: &'a [Sealer],
    times: &'a RangeInclusive<i64>,
    take: &'a mut dyn FnMut(Note<'_>),
    unreadable: u64,
    earliest: Option<i64>,
}

impl Reading<'_> {
    /// It ends with an error, at the latest at the file's end.
    fn file(&mut self, path: &Path) -> io::Result<()> {
        let mut file = io::BufReader::new(File::open(path)?);
        if octets::<{ MAGIC.len() }>(&mut file)? != MAGIC {
            return Err(ErrorKind::InvalidData.into());
        }
        loop {
            self.block(&mut file)?;
        }
    }

    fn block(&mut self, from: &mut (impl Read + Seek)) -> io::Result<()> {
        let length = u32::from_be_bytes(octets(from)?);
        let (first, last) = (i64::from_be_bytes(octets(from)?), i64::from_be_bytes(octets(from)?));
        if !(1..=MAX_SEAL).contains(&(length as usize)) {
            return Err(ErrorKind::InvalidData.into());
        }
        self.earliest.get_or_insert(first);
        if last < *self.times.start() || first > *self.times.end() {
            return from.seek_relative(length.into());
        }
        let mut seal = vec![0; length as usize];
        from.read_exact(&mut seal)?;
        match self.sealers.iter().find_map(|sealer| sealer.open(&seal)) {
            Some(notes) => Note::all(&notes).for_each(&mut *self.take),
            None => self.unreadable += 1,
        }
        Ok(())
    }
}

fn octets<const N: usize>(from: &mut impl Read) -> io::Result<[u8; N]> {
    let mut octets = [0; N];
    from.read_exact(&mut octets).map(|()| octets)
}
