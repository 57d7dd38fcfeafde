//! The file that keeps what was fetched from the KMS, so that a restart does not need the KMS.
//!
//! It is the line `mcptt-gateway-kms 1`, and then the seal of a postcard list of plain `KmsResponse` documents. The
//! first has what is revoked, and each other a key set and its certificate. They are written anew, so that they
//! outlast a change of the transport key.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;

use mcptt_crypto::Sealer;
use mcptt_crypto::mikey::Response;
use zeroize::Zeroizing;

use crate::kms::KmsSettings;
use crate::kms_keys::{Grant, Grants};
use crate::last_good::write_privately;
use crate::seal::TopologySecrets;
use crate::snapshot::Config;

const MAGIC: &str = "mcptt-gateway-kms ";
const FORMAT: &str = "1\n";
const PURPOSE: &str = "kms-answers";

pub struct KeptGrants {
    path: PathBuf,
    secrets: Arc<TopologySecrets>,
}

impl KmsSettings {
    /// What the gateway has fetched, for a command that runs beside it. There is nothing without a `url`.
    pub fn kept(&self, config: &Config) -> Result<Grants, String> {
        self.server.as_ref().map_or(Ok(Grants::default()), |_| KeptGrants::of(config).read(&self.identity))
    }
}

impl KeptGrants {
    pub fn of(config: &Config) -> Self {
        Self { path: config.state.join("kms.sealed"), secrets: config.secrets.clone() }
    }

    /// Those of this identity. There are none before the first fetch.
    pub fn read(&self, identity: &str) -> Result<Grants, String> {
        let fault = |why: &str| format!("cannot use {}: {why}", self.path.display());
        let octets = match std::fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Grants::default()),
            other => other.map_err(|error| fault(&error.to_string()))?,
        };
        let rest = octets.strip_prefix(MAGIC.as_bytes()).ok_or_else(|| fault("it is damaged"))?;
        let sealed = rest.strip_prefix(FORMAT.as_bytes()).ok_or_else(|| fault("this release reads only format 1"))?;
        let mut secrets = std::iter::once(self.secrets.current()).chain(self.secrets.previous());
        let plain = secrets.find_map(|secret| Sealer::new(secret, PURPOSE).open(sealed)).map(Zeroizing::new);
        let plain = plain.ok_or_else(|| fault("it is damaged, or sealed under another topology secret"))?;
        let mut grants = decode(&plain).ok_or_else(|| fault("it is damaged"))?;
        grants.held.retain(|grant| grant.key_set.user_uri() == identity);
        Ok(grants)
    }

    pub fn write(&self, grants: &Grants) -> Result<(), String> {
        let pair =
            |it: &Grant| Response { certificates: vec![it.certificate.clone()], key_sets: vec![it.key_set.clone()] };
        let documents = std::iter::once(grants.revoked.clone()).chain(grants.held.iter().map(pair));
        let documents = Zeroizing::new(documents.map(|it| it.to_xml("-", "-", 0, None)).collect::<Vec<_>>());
        let written = postcard::to_stdvec(&*documents).map_err(io::Error::other).and_then(|plain| {
            let sealed = Sealer::new(self.secrets.current(), PURPOSE).seal(&Zeroizing::new(plain));
            let parts = [MAGIC.as_bytes(), FORMAT.as_bytes(), &sealed];
            write_privately(&self.path, &self.path.with_extension("draft"), &parts)
        });
        written.map_err(|error| format!("{} cannot be written: {error}", self.path.display()))
    }

    pub fn remove(&self) -> Result<(), String> {
        match std::fs::remove_file(&self.path) {
            Err(error) if self.path.exists() => Err(format!("{} cannot be removed: {error}", self.path.display())),
            _ => Ok(()),
        }
    }
}

fn decode(plain: &[u8]) -> Option<Grants> {
    let documents: Vec<&str> = postcard::from_bytes(plain).ok()?;
    let mut documents = documents.into_iter().map(|text| Response::parse(text.as_bytes(), None).ok());
    let revoked = documents.next()??;
    let grant = |mut pair: Response| Some(Grant::validated(pair.certificates.pop()?, pair.key_sets.pop()?));
    Some(Grants { held: documents.map(|pair| grant(pair?)).collect::<Option<_>>()?, revoked })
}
