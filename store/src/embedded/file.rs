//! A database file with a version, which is opened again after an error.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use redb::backends::InMemoryBackend;
use redb::{Database, ReadableDatabase, StorageBackend, TableDefinition, WriteTransaction};

use super::folder::{Content, Folder, Tolerance};
use crate::{Error, VERSION};

const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
/// Values are read only at the start, so the cache need hold little more than one batch.
const CACHE_OCTETS: usize = 4 << 20;

pub(super) struct DatabaseFile {
    /// Why it is closed. After an error redb refuses all further work.
    database: Result<Database, Error>,
    content: Content,
    /// Of the file that was opened last.
    identity: Option<Identity>,
    /// Another file has taken the place of the one that was in use.
    pub(super) is_replaced: bool,
    /// Last, so that the lock outlasts the database.
    folder: Arc<Folder>,
}

/// A file's device and inode.
type Identity = (u64, u64);

pub(super) fn identity(file: io::Result<fs::Metadata>) -> Option<Identity> {
    file.ok().map(|file| (file.dev(), file.ino()))
}

pub(super) fn trouble(path: &Path, error: impl Display) -> Error {
    Error::Unavailable(format!("{}: {error}", path.display()))
}

impl DatabaseFile {
    /// Opens or makes the file, and verifies all of it.
    pub(super) fn open(folder: &Arc<Folder>, content: Content) -> Result<DatabaseFile, Error> {
        let database = Err(Error::unavailable("it has not been opened"));
        let mut file = DatabaseFile { database, content, identity: None, is_replaced: false, folder: folder.clone() };
        file.mend();
        file.is_replaced = false;
        match file.problem() {
            Some(error) if folder.tolerance == Tolerance::Strict => Err(error.clone()),
            _ => Ok(file),
        }
    }

    pub(super) fn problem(&self) -> Option<&Error> {
        self.database.as_ref().err()
    }

    /// Opens the file if it is closed, or has been removed or replaced so that no later process would find it.
    pub(super) fn mend(&mut self) {
        let path = self.folder.path_of(self.content);
        if self.database.is_ok() {
            if self.folder.tolerance == Tolerance::Strict || identity(path.metadata()) == self.identity {
                return;
            }
            tracing::error!(file = %path.display(), "a file of saved state has gone; writing it anew");
            self.database = Err(trouble(&path, "it has gone"));
            self.is_replaced = true;
        }
        self.database = self.folder.open_existing(self.content).transpose().unwrap_or_else(|| {
            create(&path).map_err(|error| trouble(&path, error))?;
            self.is_replaced = true;
            open(&path)
        });
        self.identity = identity(path.metadata());
    }

    fn with<T>(&mut self, work: impl FnOnce(&Database) -> Result<T, redb::Error>) -> Result<T, Error> {
        self.mend();
        let (database, path) = (self.database.as_ref().map_err(Error::clone)?, self.folder.path_of(self.content));
        let result = guarded(|| work(database)).map_err(|error| trouble(&path, error));
        result.inspect_err(|error| self.database = Err(error.clone()))
    }

    /// A file that cannot be written may still be read.
    pub(super) fn read<T>(&mut self, work: impl Fn(&Database) -> Result<T, redb::Error>) -> Result<T, Error> {
        self.with(&work).or_else(|error| {
            if self.folder.tolerance == Tolerance::Strict || matches!(error, Error::InUse(_)) {
                return Err(error);
            }
            let copy = copy(&self.folder.path_of(self.content)).ok();
            copy.and_then(|copy| guarded(|| work(&copy)).ok()).ok_or(error)
        })
    }

    /// Commits durably.
    pub(super) fn change<T>(
        &mut self,
        work: impl FnOnce(&mut WriteTransaction) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        self.with(|database| {
            let mut transaction = database.begin_write()?;
            let result = work(&mut transaction)?;
            transaction.commit()?;
            Ok(result)
        })
    }
}

/// Opens a file for writing, and verifies all of it.
pub(super) fn open(path: &Path) -> Result<Database, Error> {
    File::options().write(true).open(path).map_err(|error| judge(path, error.into()))?;
    // Opening for writing changes a file, and one that is refused must stay as it is.
    drop(copy(path)?);
    guarded(|| Ok(builder().open(path)?)).map_err(|error| judge(path, error))
}

/// The file as a database in memory, verified, and repaired if a crash left it.
fn copy(path: &Path) -> Result<Database, Error> {
    let load = || {
        let (mut file, memory) = (BufReader::with_capacity(1 << 20, File::open(path)?), InMemoryBackend::new());
        memory.set_len(file.get_ref().metadata()?.len()).map_err(io::Error::other)?;
        let mut offset = 0;
        while let length @ 1.. = file.fill_buf()?.len() {
            memory.write(offset, file.buffer()).map_err(io::Error::other)?;
            file.consume(length);
            offset += length as u64;
        }
        let database = builder().create_with_backend(memory)?;
        Ok((version(&database)?, database))
    };
    let (version, database) = guarded(load).map_err(|error| judge(path, error))?;
    if version > VERSION.into() { Err(Error::Newer(version)) } else { Ok(database) }
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_OCTETS).set_check_integrity_on_open(true);
    builder
}

/// A library that trusts its file may panic on a damaged one.
fn guarded<T>(work: impl FnOnce() -> Result<T, redb::Error>) -> Result<T, redb::Error> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(redb::Error::Corrupted("it cannot be read".into())))
}

/// Makes the file under another name, so that a crash leaves a whole one or none.
fn create(path: &Path) -> Result<(), redb::Error> {
    let draft = path.with_extension("new");
    File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    let database = Database::create(&draft)?;
    let transaction = database.begin_write()?;
    transaction.open_table(META)?.insert("version", u64::from(VERSION))?;
    transaction.commit()?;
    database.close()?;
    fs::rename(&draft, path)?;
    Ok(path.parent().map_or(Ok::<_, io::Error>(()), |folder| File::open(folder)?.sync_all())?)
}

fn version(database: &Database) -> Result<u64, redb::Error> {
    let version = database.begin_read()?.open_table(META)?.get_owned("version")?;
    version.map(|version| version.value()).ok_or_else(|| redb::Error::Corrupted("it has no version".into()))
}

/// Tells a file that is damaged from one that cannot be read just now.
fn judge(path: &Path, error: redb::Error) -> Error {
    let is_damage = match &error {
        redb::Error::Io(error) => {
            matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof | ErrorKind::IsADirectory)
        }
        redb::Error::Corrupted(_) | redb::Error::UpgradeRequired(_) => true,
        other => matches!(other, redb::Error::TableDoesNotExist(_) | redb::Error::TableTypeMismatch(_)),
    };
    if is_damage { Error::Damaged { path: path.into(), reason: error.to_string() } } else { trouble(path, error) }
}
