//! The folder: its lock, and the files that are set aside in it.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, UNIX_EPOCH};

use redb::Database;

use super::file::{self, identity, trouble};
use crate::shared::{Shared, lock};
use crate::{Error, Setback};

/// What to do about a file that cannot be used.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tolerance {
    /// Only damaged records are set aside. All else is an error.
    Strict,
    /// What is damaged or of a later format is set aside, and what cannot be written is tried again.
    Salvage,
}

/// The folder's two databases.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Records,
    Vault,
}

pub(super) struct Folder {
    path: PathBuf,
    pub(super) tolerance: Tolerance,
    /// Nothing is written without it.
    lock: Mutex<Option<File>>,
    shared: Arc<Shared>,
}

/// Why a file was set aside, as its new name says, and in words.
const CAUSES: [(&str, &str); 3] =
    [("damaged", "was damaged"), ("newer", "is of a later format"), ("missing", "was missing")];

impl Content {
    fn stem(self) -> &'static str {
        if self == Self::Records { "records" } else { "vault" }
    }
}

impl Folder {
    pub(super) fn new(path: &Path, tolerance: Tolerance, shared: Arc<Shared>) -> Folder {
        Folder { path: path.into(), tolerance, lock: Mutex::default(), shared }
    }

    pub(super) fn path_of(&self, content: Content) -> PathBuf {
        self.path.join(content.stem()).with_extension("redb")
    }

    /// Makes the folder and takes its lock, unless that is done.
    pub(super) fn hold(&self, patience: Duration) -> Result<(), Error> {
        let (mut held, path) = (lock(&self.lock), self.path.join("lock"));
        if held.as_ref().is_some_and(|held| identity(held.metadata()) == identity(path.metadata())) {
            return Ok(());
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&self.path).map_err(|error| trouble(&self.path, error))?;
        // A lock needs no right to write, so a read-only folder still has one user.
        let file = File::open(&path).or_else(|_| File::create(&path)).map_err(|error| trouble(&path, error))?;
        let file = File::options().write(true).open(&path).unwrap_or(file);
        let deadline = Instant::now() + patience;
        loop {
            match file.try_lock() {
                Ok(()) => break,
                Err(TryLockError::Error(error)) => return Err(trouble(&path, error)),
                Err(TryLockError::WouldBlock) if Instant::now() >= deadline => {
                    return Err(Error::InUse(self.path.clone()));
                }
                Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(20)),
            }
        }
        *held = Some(file);
        Ok(())
    }

    /// Makes way for a database that can be written, and opens it if there is one.
    pub(super) fn open_existing(&self, content: Content) -> Result<Option<Database>, Error> {
        self.hold(Duration::ZERO)?;
        let (path, may_salvage) = (self.path_of(content), self.tolerance == Tolerance::Salvage);
        let exists = |content| self.path_of(content).try_exists().map_err(|error| trouble(&path, error));
        if !exists(content)? {
            // The vault is made first, so records without it mean that it was lost.
            return match content {
                Content::Records if !exists(Content::Vault)? => Err(trouble(&path, "the vault must be made first")),
                Content::Vault if exists(Content::Records)? && !may_salvage => {
                    Err(Error::Damaged { path, reason: "it is missing".into() })
                }
                Content::Vault if exists(Content::Records)? && self.set_aside(content).is_empty() => {
                    File::create_new(self.new_name(content, "missing")).map_err(|error| trouble(&path, error))?;
                    tracing::error!(file = %path.display(), "the saved keys are missing; going on without them");
                    Ok(None)
                }
                _ => Ok(None),
            };
        }
        let (cause, reason) = match file::open(&path) {
            Err(Error::Damaged { reason, .. }) if may_salvage || content == Content::Records => ("damaged", reason),
            Err(Error::Newer(version)) if may_salvage => ("newer", format!("it has format {version}")),
            other => return other.map(Some),
        };
        let aside = self.new_name(content, cause);
        let stuck = |error| trouble(&path, format!("it cannot be used ({reason}), nor set aside: {error}"));
        fs::rename(&path, &aside).map_err(stuck)?;
        tracing::error!(reason, moved_to = %aside.display(), "a file of saved state is set aside; going on without it");
        self.shared.count_damage();
        Ok(None)
    }

    /// One for each file that has been set aside, by this process or an earlier one, and is still there.
    pub(super) fn losses(&self) -> Vec<Setback> {
        let records = self.set_aside(Content::Records).into_iter().map(Setback::RecordsLost);
        records.chain(self.set_aside(Content::Vault).into_iter().map(Setback::KeysLost)).collect()
    }

    fn set_aside(&self, content: Content) -> Vec<String> {
        let describe = |entry: fs::DirEntry| {
            let (name, stem) = (entry.file_name().into_string().ok()?, content.stem());
            let (_, words) = CAUSES.iter().find(|(cause, _)| name.starts_with(&format!("{stem}.{cause}-")))?;
            Some(format!("{stem}.redb {words}, see {}", entry.path().display()))
        };
        let mut found: Vec<_> = fs::read_dir(&self.path).into_iter().flatten().flatten().filter_map(describe).collect();
        found.sort();
        found
    }

    /// A name that no file has, even after two faults in one second.
    fn new_name(&self, content: Content, cause: &str) -> PathBuf {
        let name = |time| self.path_of(content).with_extension(format!("{cause}-{time}"));
        let mut time = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        while name(time).symlink_metadata().is_ok() {
            time += 1;
        }
        name(time)
    }
}
