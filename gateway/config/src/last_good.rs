//! The copy of the last set-up that loaded.
//!
//! It is one file, so that a crash leaves the old set-up or the new one. Its first line is
//! `mcptt-gateway-last-good 2 DIGEST`: the format, and the SHA-256 in hex of the rest, which is [`Kept`] as JSON.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::files::Findings;
use crate::gateway_file::{self, Libraries};
use crate::snapshot::Config;
use crate::texts::{Shelf, Texts};

const MAGIC: &str = "mcptt-gateway-last-good";
const FORMAT: &str = "2";
/// The same, without binary files.
const OLD_FORMAT: &str = "1";

/// Where the copy of one `gateway.toml` is. Nothing in that file has a say in it, since it may be the broken one.
#[derive(Clone)]
pub struct LastGood {
    config: PathBuf,
    folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    loaded: Timestamp,
    files: Texts,
}

impl LastGood {
    pub fn of(config: &Path, folder: Option<&Path>) -> Self {
        Self { config: config.into(), folder: folder.map_or_else(|| config.with_file_name("last-good"), Into::into) }
    }

    /// The set-up, its warnings, and when it was loaded from the files.
    pub fn load(&self, libraries: Libraries) -> Result<(Config, Findings, Timestamp), String> {
        let (Kept { loaded, files }, mut findings) = (self.read()?, Findings::default());
        match gateway_file::load_from(Shelf::Copy(files), &self.config, libraries, &mut findings) {
            Some(config) if findings.errors() == 0 => Ok((config, findings, loaded)),
            _ => Err(format!(
                "{} does not load either: {}",
                self.path("copy").display(),
                findings.error_lines().join("; ")
            )),
        }
    }

    /// Its files, for a command that needs only some.
    pub fn shelf(&self) -> Result<Shelf, String> {
        self.read().map(|copy| Shelf::Copy(copy.files))
    }

    /// Whether `run --last-good` would find something.
    pub fn exists(&self) -> bool {
        self.path("copy").exists()
    }

    /// Replaces the copy. If that fails, the old one is put out of use: it may allow what has been withdrawn since.
    pub fn keep(&self, files: Texts) -> Result<(), String> {
        let copy = Kept { loaded: Timestamp::now(), files };
        let Err(error) = self.write(&copy) else { return Ok(()) };
        let _ = fs::remove_file(self.path("draft"));
        if self.read().is_ok_and(|old| old.files == copy.files) {
            return Ok(());
        }
        let outcome = match fs::remove_file(self.path("copy")).and_then(|()| self.sync()) {
            Err(_) if self.exists() => "`run --last-good` would start from an OLDER set-up",
            _ => "`run --last-good` has nothing to start from",
        };
        Err(format!("{outcome}, since {} cannot be written: {error}", self.path("copy").display()))
    }

    fn write(&self, copy: &Kept) -> io::Result<()> {
        let json = Zeroizing::new(serde_json::to_vec(copy)?);
        let head = format!("{MAGIC} {FORMAT} {}\n", hex::encode(Sha256::digest(&*json)));
        write_privately(&self.path("copy"), &self.path("draft"), &[head.as_bytes(), &json])
    }

    fn sync(&self) -> io::Result<()> {
        File::open(&self.folder)?.sync_all()
    }

    fn read(&self) -> Result<Kept, String> {
        let path = self.path("copy");
        let fault = |why: &str| format!("cannot use {}: {why}", path.display());
        let octets = Zeroizing::new(fs::read(&path).map_err(|error| fault(&error.to_string()))?);
        let (head, json) = octets.split_at(memchr::memchr(b'\n', &octets).map_or(0, |end| end + 1));
        match String::from_utf8_lossy(head).split_whitespace().collect::<Vec<_>>()[..] {
            // The parser's own words could quote a key.
            [MAGIC, FORMAT | OLD_FORMAT, digest] if digest == hex::encode(Sha256::digest(json)) => {
                serde_json::from_slice(json).map_err(|_| fault("it is damaged"))
            }
            [MAGIC, format, ..] if ![FORMAT, OLD_FORMAT].contains(&format) && format.parse::<u32>().is_ok() => {
                Err(fault(&format!("it has format {format}, and this release reads {OLD_FORMAT} and {FORMAT}")))
            }
            _ => Err(fault("it is damaged")),
        }
    }

    fn path(&self, ending: &str) -> PathBuf {
        self.folder.join(self.config.file_name().unwrap_or_default()).with_added_extension(ending)
    }
}

/// Replaces a file whole or not at all, for its owner alone, by way of `draft` in the same folder.
pub(crate) fn write_privately(path: &Path, draft: &Path, parts: &[&[u8]]) -> io::Result<()> {
    let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    // A new file, so that its mode is ours whatever a crash has left.
    fs::remove_file(draft).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(draft)?;
    parts.iter().try_for_each(|part| file.write_all(part))?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    File::open(folder)?.sync_all()
}
