//! A set-up that loads, and is about to be changed.

use std::path::{Path, PathBuf};

use mcptt_certs::file::Identity;
use mcptt_config::{Config, Libraries, draft};

use crate::edit::Editable;
use crate::result::Result;
use crate::values::host_of;

pub struct Setup {
    pub(crate) path: PathBuf,
    pub(crate) file: Editable,
    pub(crate) config: Config,
    pub(crate) libraries: Libraries,
}

impl Setup {
    pub fn open(path: &Path, libraries: Libraries) -> Result<Self> {
        let file = Editable::read(path)?;
        let (config, _) = Config::load(path, libraries)
            .map_err(|findings| format!("{} does not load, so mend that first\n\n{findings}", path.display()))?;
        Ok(Self { path: path.to_owned(), file, config, libraries })
    }

    pub(crate) fn identity(&self) -> Result<Identity> {
        Ok(draft::border_identity(&self.config).ok_or("this needs a `certificate` under [border]")?)
    }

    /// The name by which partners know our certificate: the host of our URI, if it is for that.
    pub(crate) fn tls_name(&self, ours: &Identity) -> Result<String> {
        let (host, own) = (host_of(&self.config.uri), ours.chain().presented().next());
        let names = own.as_ref().map_or(&[][..], |own| own.domains());
        let name = names.iter().find(|name| **name == host).or(names.first());
        Ok(name.ok_or("the certificate of [border] is for no domain name")?.clone())
    }

    pub(crate) fn setting(&self, keys: &[&str]) -> Result<&str> {
        let text = self.file.get(keys).and_then(|item| item.as_str());
        Ok(text.ok_or_else(|| format!("this needs `{}` in {}", keys.join("."), self.path.display()))?)
    }
}
