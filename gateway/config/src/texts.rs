//! The text of every file that a set-up is made of, so that it can be loaded again without them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mcptt_policy::Fault;
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use crate::encoding::{read, read_text};

/// By the name under which `gateway.toml` gives each, so that the working directory does not matter. A file that
/// need not be text is in base64, under its name after a NUL, which no file's name has.
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct Texts(BTreeMap<String, String>);

/// Where one load gets its files.
pub enum Shelf {
    /// With what has been read so far.
    Disk(RefCell<Texts>),
    /// No file is opened, so that a set-up is never half old and half new.
    Copy(Texts),
}

/// What a configuration was loaded from, until that is taken to be kept. A key file can be large.
#[derive(Clone, Default)]
pub struct Loaded(Arc<Mutex<Option<Texts>>>);

impl Shelf {
    /// The name of `gateway.toml` itself, which no file can have.
    pub const MAIN: &str = "/";

    pub fn disk() -> Self {
        Self::Disk(RefCell::default())
    }

    pub fn read(&self, name: &str, path: &Path) -> Result<Zeroizing<String>, Fault> {
        let known = |texts: &Texts| texts.0.get(name).cloned().map(Zeroizing::new);
        match self {
            Self::Copy(texts) => known(texts).ok_or_else(|| Fault::new(format!("the copy has no {}", path.display()))),
            // A file that is named twice is read once, so that the copy holds what was loaded.
            Self::Disk(texts) => {
                let text = known(&texts.borrow()).map_or_else(|| read_text(path), Ok)?;
                texts.borrow_mut().0.entry(name.into()).or_insert_with(|| text.to_string());
                Ok(text)
            }
        }
    }

    /// The same for a file that need not be text.
    pub(crate) fn read_octets(&self, name: &str, path: &Path) -> Result<Zeroizing<Vec<u8>>, Fault> {
        let key = format!("\0{name}");
        let known = |texts: &Texts| STANDARD.decode(texts.0.get(&key)?).ok().map(Zeroizing::new);
        match self {
            // Format 1 of the copy has every file as text.
            Self::Copy(texts) => known(texts).map_or_else(|| Ok(self.read(name, path)?.as_bytes().to_vec().into()), Ok),
            Self::Disk(texts) => {
                let octets = known(&texts.borrow()).map_or_else(|| read(path), Ok)?;
                texts.borrow_mut().0.entry(key).or_insert_with(|| STANDARD.encode(&*octets));
                Ok(octets)
            }
        }
    }

    pub(crate) fn loaded(&self) -> Loaded {
        let Self::Disk(texts) = self else { return Loaded::default() };
        Loaded(Arc::new(Mutex::new(Some(texts.take()))))
    }
}

impl Loaded {
    /// `None` if the configuration came from a copy.
    pub fn take(&self) -> Option<Texts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

impl Drop for Texts {
    fn drop(&mut self) {
        self.0.values_mut().for_each(Zeroize::zeroize);
    }
}
