//! The encryption of values.

use std::sync::Arc;

use mcptt_crypto::Sealer;

use crate::{Record, RecordId, VERSION};

/// The secret that seals values, and earlier ones that still open them.
#[derive(Debug, Clone)]
pub struct Secrets {
    current: Arc<Sealer>,
    previous: Arc<[Sealer]>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum Kind {
    Record = 1,
    Key = 2,
    Calls = 3,
    Contact = 4,
}

pub(crate) struct Opened<T> {
    pub(crate) content: T,
    /// A previous secret sealed it.
    pub(crate) is_stale: bool,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Unreadable {
    #[error("it has format {0}, which a newer release wrote")]
    Newer(u8),
    #[error("it is damaged, or another secret sealed it")]
    Damaged,
}

impl Secrets {
    /// Seals with `current`, and opens with any.
    pub fn new(current: &[u8; 32], previous: &[&[u8; 32]]) -> Secrets {
        let sealer = |secret: &[u8; 32]| Sealer::new(secret, "saved-state");
        Secrets { current: Arc::new(sealer(current)), previous: previous.iter().copied().map(sealer).collect() }
    }

    pub(crate) fn seal(&self, kind: Kind, id: u64, content: &[u8]) -> Vec<u8> {
        let plain = [&[kind as u8][..], &id.to_be_bytes(), content].concat();
        [&[VERSION][..], &self.current.seal(&plain)].concat()
    }

    pub(crate) fn open(&self, kind: Kind, id: u64, value: &[u8]) -> Result<Opened<Vec<u8>>, Unreadable> {
        let sealed = match value {
            [VERSION, sealed @ ..] => sealed,
            [version, ..] if *version > VERSION => return Err(Unreadable::Newer(*version)),
            _ => return Err(Unreadable::Damaged),
        };
        let current = self.current.open(sealed);
        let is_stale = current.is_none();
        let plain = current.or_else(|| self.previous.iter().find_map(|sealer| sealer.open(sealed)));
        let content =
            plain.as_ref().and_then(|plain| plain.strip_prefix(&[kind as u8])?.strip_prefix(&id.to_be_bytes()));
        Ok(Opened { content: content.ok_or(Unreadable::Damaged)?.to_vec(), is_stale })
    }

    pub(crate) fn seal_record(&self, record: &Record) -> Vec<u8> {
        let aliases = record.aliases.map(u64::to_be_bytes);
        self.seal(Kind::Record, record.id.0, &[aliases.as_flattened(), &record.octets].concat())
    }

    pub(crate) fn open_record(&self, id: RecordId, value: &[u8]) -> Result<Opened<Record>, Unreadable> {
        let Opened { content, is_stale } = self.open(Kind::Record, id.0, value)?;
        let (first, rest) = content.split_first_chunk().ok_or(Unreadable::Damaged)?;
        let (second, octets) = rest.split_first_chunk().ok_or(Unreadable::Damaged)?;
        let aliases = [*first, *second].map(u64::from_be_bytes);
        Ok(Opened { content: Record { id, aliases, octets: octets.to_vec() }, is_stale })
    }
}
