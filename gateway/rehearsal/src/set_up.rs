//! The operator's files: what they mean, and where they say it.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;

use mcptt_config::{Config, Partner, PartnerName, Shelf};
use mcptt_policy::Policy;

use crate::sheet::{self, Node};

pub struct SetUp {
    /// The real one. It is asked, and never started.
    pub(crate) config: Config,
    pub(crate) main: Node,
    /// The key file, without its secrets.
    pub(crate) keys: Node,
    /// Each with its text.
    policies: BTreeMap<&'static str, (Node, String)>,
}

/// What a set-up has on one partner.
#[derive(Clone, Copy)]
pub(crate) struct Pairing<'a> {
    pub(crate) set_up: &'a SetUp,
    pub(crate) config: &'a Config,
    pub(crate) partner: &'a Partner,
    /// `[partner.NAME]`
    pub(crate) entry: &'a Node,
    pub(crate) policy: &'a Node,
}

impl SetUp {
    /// `config` has just been loaded from `path`. No file is read again, so the lines are those of what was loaded.
    pub fn new(config: Config, path: &Path) -> io::Result<Self> {
        let shelf = Shelf::Copy(config.texts.take().unwrap_or_default());
        let read = |name: &str, wanted| {
            let path = if name == Shelf::MAIN { path.to_owned() } else { path.with_file_name("").join(name) };
            let text = shelf.read(name, &path).map_err(|fault| io::Error::other(fault.message))?;
            let node = sheet::read(&path.display().to_string(), &text, wanted);
            io::Result::Ok((node.ok_or_else(|| io::Error::other(format!("{} is not TOML", path.display())))?, text))
        };
        let (main, _) = read(Shelf::MAIN, |_| true)?;
        let is_public = |key: &str| ["spk", "id", "shared_with", "from", "until", "kdf"].contains(&key);
        let (keys, _) = read(main.text_of("keys"), is_public)?;
        let mut policies = BTreeMap::new();
        for name in config.partners.iter().map(|partner| partner.name.as_str()) {
            let (node, text) = read(&main.near(&["partner", name, "policy"]).text, |_| true)?;
            policies.insert(name, (node, text.to_string()));
        }
        Ok(Self { config, main, keys, policies })
    }

    pub(crate) fn pairings(&self) -> impl Iterator<Item = Pairing<'_>> {
        self.config.partners.iter().filter_map(|partner| {
            let name = partner.name.as_str();
            let (entry, (policy, _)) = (self.main.near(&["partner", name]), self.policies.get(name)?);
            Some(Pairing { set_up: self, config: &self.config, partner, entry, policy })
        })
    }

    /// For the gateway on the stage. Trials follow each other faster than any agreed rate.
    pub(crate) fn policy(&self, partner: &PartnerName) -> io::Result<Policy> {
        let policy = self.policies.get(partner.as_str()).and_then(|(_, text)| Policy::parse(text).ok());
        policy.map(Policy::without_rates).ok_or_else(|| io::Error::other(format!("`{partner}` has no policy")))
    }
}
