//! Changes to several files, which are tried first and then made all together or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, fchown};
use std::path::{Path, PathBuf};

use mcptt_config::{Config, Libraries, Shelf, draft};
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use crate::result::Result;

/// Whose a file is, and its mode. `None` leaves it to the system.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub(crate) user: Option<u32>,
    pub(crate) group: Option<u32>,
    pub(crate) mode: u32,
}

pub struct Plan {
    /// What it will do, for the operator to agree to.
    pub summary: Vec<String>,
    /// What the operator does afterwards.
    pub next: Vec<String>,
    /// `gateway.toml`.
    main: PathBuf,
    steps: Vec<Step>,
}

struct Step {
    /// As `gateway.toml` gives it, for a file of the set-up.
    name: Option<String>,
    path: PathBuf,
    content: Zeroizing<Vec<u8>>,
    /// What a file that is replaced must still hold.
    former: Option<Zeroizing<Vec<u8>>>,
    access: Access,
}

impl Access {
    pub(crate) const PUBLIC: Self = Self { user: None, group: None, mode: 0o644 };
    pub(crate) const SECRET: Self = Self { mode: 0o600, ..Self::PUBLIC };

    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        fs::metadata(path).map(|file| Self {
            user: Some(file.uid()),
            group: Some(file.gid()),
            mode: file.mode() & 0o777,
        })
    }
}

impl Plan {
    pub(crate) fn new(main: &Path) -> Self {
        Self { summary: Vec::new(), next: Vec::new(), main: main.to_owned(), steps: Vec::new() }
    }

    /// Each file, and whether it is new.
    pub fn files(&self) -> impl Iterator<Item = (&Path, bool)> {
        self.steps.iter().map(|step| (step.path.as_path(), step.former.is_none()))
    }

    pub(crate) fn path_of(&self, name: &str) -> PathBuf {
        if name == Shelf::MAIN { self.main.clone() } else { folder_of(&self.main).join(name) }
    }

    /// A new file of the set-up.
    pub(crate) fn create(&mut self, name: &str, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
        self.add_new(Some(name), self.path_of(name), content.as_ref(), access)
    }

    /// A new file for the partner.
    pub(crate) fn hand_over(&mut self, path: &Path, content: &str, access: Access) -> Result<()> {
        self.add_new(None, path.to_owned(), content.as_bytes(), access)
    }

    /// The file keeps its owner and mode, and a link to it stays a link.
    pub(crate) fn replace(&mut self, name: &str, former: &[u8], content: &str) -> Result<()> {
        let path = fs::canonicalize(self.path_of(name))?;
        let (content, former) = (content.as_bytes().to_vec().into(), Some(former.to_vec().into()));
        self.steps.push(Step { name: Some(name.into()), access: Access::of(&path)?, path, content, former });
        Ok(())
    }

    /// Loads the set-up as it would be, and adds its warnings to the summary.
    pub(crate) fn try_out(&mut self, libraries: Libraries) -> Result<Config> {
        // Beside the set-up, so that no key goes to another disk.
        let near = folder_of(&self.main).ancestors().find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
        let mut drafts = Vec::new();
        for step in &self.steps {
            let Some(name) = &step.name else { continue };
            let file = staged(near, &step.content, Access::SECRET).map_err(|error| cannot_write(near, &error))?;
            drafts.push((name.as_str(), file));
        }
        let paths: Vec<_> = drafts.iter().map(|(name, file)| (*name, file.path().to_owned())).collect();
        let (config, findings) = draft::load(&self.main, &paths, libraries)
            .map_err(|findings| format!("the result would not load, so nothing was written\n\n{findings}"))?;
        self.summary.extend(findings.warning_lines().iter().map(|line| format!("warning: {line}")));
        Ok(config)
    }

    /// Makes every change, or takes back those that it has made.
    pub fn carry_out(&self) -> Result<()> {
        let mut folders = Vec::new();
        let outcome = self.write(&mut folders);
        if outcome.is_err() {
            folders.iter().rev().for_each(|folder| drop(fs::remove_dir(folder)));
        }
        outcome
    }

    fn write(&self, folders: &mut Vec<PathBuf>) -> Result<()> {
        // Two commands at once would each undo the other's change. Not every file system has locks.
        let _lock = File::open(folder_of(&self.main)).and_then(|folder| folder.lock().map(|()| folder));
        // All that can run out of room or rights comes first, the way back included. Then only renames are left.
        let mut ready = Vec::new();
        for step in &self.steps {
            let folder = folder_of(&step.path);
            if step.former.as_ref().is_some_and(|former| !fs::read(&step.path).is_ok_and(|now| now == **former)) {
                return Err(format!("{} has changed meanwhile, so nothing was written", step.path.display()).into());
            }
            let stage = |content: &[u8]| staged(folder, content, step.access);
            let files = make_folder(folder, step.access, folders)
                .and_then(|()| Ok((stage(&step.content)?, step.former.as_ref().map(|it| stage(it)).transpose()?)));
            ready.push((step, files.map_err(|error| cannot_write(&step.path, &error))?));
        }
        // New files first, so that the set-up never names one that is missing.
        ready.sort_by_key(|(step, _)| step.former.is_some());
        let mut done: Vec<(&Path, Option<NamedTempFile>)> = Vec::new();
        for (step, (new, former)) in ready {
            let moved = if former.is_some() { new.persist(&step.path) } else { new.persist_noclobber(&step.path) };
            if let Err(failure) = moved {
                let mut message = cannot_write(&step.path, &failure.error);
                for (path, former) in done.into_iter().rev() {
                    let undone = former.map_or_else(|| fs::remove_file(path), |it| Ok(it.persist(path).map(drop)?));
                    message.extend(undone.err().map(|error| format!("; {} stays changed: {error}", path.display())));
                }
                return Err(message.into());
            }
            done.push((&step.path, former));
        }
        done.iter().for_each(|(path, _)| drop(File::open(folder_of(path)).and_then(|folder| folder.sync_all())));
        Ok(())
    }

    fn add_new(&mut self, name: Option<&str>, path: PathBuf, content: &[u8], access: Access) -> Result<()> {
        if path.symlink_metadata().is_ok() {
            return Err(format!("{} exists, and is never overwritten; nothing was written", path.display()).into());
        }
        self.steps.push(Step {
            name: name.map(Into::into),
            path,
            content: content.to_vec().into(),
            former: None,
            access,
        });
        Ok(())
    }
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn staged(folder: &Path, content: &[u8], access: Access) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(folder)?;
    fchown(&file, access.user, access.group)?;
    file.as_file().set_permissions(Permissions::from_mode(access.mode))?;
    file.write_all(content)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Whoever may read the file may enter a folder that is made for it, whatever the umask.
fn make_folder(folder: &Path, access: Access, made: &mut Vec<PathBuf>) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    make_folder(folder_of(folder), access, made)?;
    fs::create_dir(folder)?;
    made.push(folder.to_owned());
    chown(folder, access.user, access.group)?;
    fs::set_permissions(folder, Permissions::from_mode(0o700 | access.mode | (access.mode & 0o044) >> 2))
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
