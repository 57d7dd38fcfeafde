//! Counters and keys in a file.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use redb::{ReadableDatabase, ReadableTable, TableDefinition, TableError, WriteTransaction};

use super::file::DatabaseFile;
use super::folder::{Content, Folder};
use crate::shared::lock;
use crate::vault::{Resealed, Swap, Vault};
use crate::{Error, KeyChanges, Setback};

/// The first number that has not been handed out.
const COUNTERS: TableDefinition<&[u8; 16], u64> = TableDefinition::new("counters");
const KEYS: TableDefinition<u32, &[u8]> = TableDefinition::new("keys");

#[derive(Clone)]
pub(crate) struct FileVault {
    file: Arc<Mutex<DatabaseFile>>,
    /// The user has asked for the keys in vain.
    is_unread: Arc<AtomicBool>,
    folder: Arc<Folder>,
}

impl FileVault {
    pub(super) fn open(folder: &Arc<Folder>) -> Result<FileVault, Error> {
        let file = Arc::new(DatabaseFile::open(folder, Content::Vault)?.into());
        Ok(FileVault { file, is_unread: Arc::default(), folder: folder.clone() })
    }

    /// Opens the file again after a fault, and says what the user must then do about its keys.
    pub(super) fn tend(&self) -> Option<KeyChanges> {
        let mut file = self.file.try_lock().ok()?;
        file.mend();
        if file.problem().is_some() {
            return None;
        }
        let is_unread = self.is_unread.swap(false, Relaxed);
        let is_replaced = std::mem::take(&mut file.is_replaced);
        if is_replaced { Some(KeyChanges::Emptied) } else { is_unread.then_some(KeyChanges::Unknown) }
    }

    fn change<T>(&self, work: impl FnOnce(&WriteTransaction) -> Result<T, redb::Error>) -> Result<T, Error> {
        lock(&self.file).change(|transaction| {
            // Otherwise redb takes damage to the last commit for a crash, and goes back to the one before.
            transaction.set_two_phase_commit(true);
            work(transaction)
        })
    }
}

impl Vault for FileVault {
    fn reserve(&self, counter: [u8; 16], count: u64, at_least: u64) -> Result<Range<u64>, Error> {
        self.change(|transaction| {
            let mut counters = transaction.open_table(COUNTERS)?;
            let start = counters.get(&counter)?.map_or(0, |next| next.value()).max(at_least);
            let Some(end) = start.checked_add(count) else { return Ok(Err(Error::Exhausted)) };
            counters.insert(&counter, end)?;
            Ok(Ok(start..end))
        })?
    }

    fn set_key(&self, id: u32, value: Option<&[u8]>) -> Result<bool, Error> {
        self.change(|transaction| {
            let mut keys = transaction.open_table(KEYS)?;
            Ok(match value {
                Some(value) => keys.insert(id, value)?.is_some(),
                None => keys.remove(id)?.is_some(),
            })
        })
    }

    fn keys(&self) -> Result<Vec<(u32, Vec<u8>)>, Error> {
        let keys = lock(&self.file).read(|database| match database.begin_read()?.open_table(KEYS) {
            Err(TableError::TableDoesNotExist(_)) => Ok(Vec::new()),
            keys => keys?.iter()?.map(|key| Ok(key.map(|(id, value)| (id.value(), value.value().to_vec()))?)).collect(),
        });
        keys.inspect_err(|_| self.is_unread.store(true, Relaxed))
    }

    fn some_keys(&self, ids: &[u32]) -> Result<Vec<Option<Vec<u8>>>, Error> {
        lock(&self.file).read(|database| match database.begin_read()?.open_table(KEYS) {
            Err(TableError::TableDoesNotExist(_)) => Ok(vec![None; ids.len()]),
            keys => {
                let keys = keys?;
                ids.iter().map(|id| Ok(keys.get(id)?.map(|value| value.value().to_vec()))).collect()
            }
        })
    }

    fn swap(&self, swaps: &[Swap]) -> Result<Vec<u32>, Error> {
        self.change(|transaction| {
            let (mut keys, mut changed) = (transaction.open_table(KEYS)?, Vec::new());
            for (id, old, new) in swaps {
                let is_as_thought = keys.get(id)?.as_ref().map(|value| value.value()) == old.as_deref();
                match new {
                    _ if !is_as_thought => changed.push(*id),
                    Some(new) => drop(keys.insert(id, &new[..])?),
                    None => drop(keys.remove(id)?),
                }
            }
            Ok(changed)
        })
    }

    fn setbacks(&self) -> Vec<Setback> {
        let problem = lock(&self.file).problem().map(|error| Setback::KeysUnwritable(error.to_string()));
        self.folder.losses().into_iter().chain(problem).collect()
    }

    fn reseal(&self, resealed: &[Resealed]) -> Result<(), Error> {
        self.change(|transaction| {
            let mut keys = transaction.open_table(KEYS)?;
            for (id, old, new) in resealed {
                if keys.get(id)?.is_some_and(|value| value.value() == old) {
                    keys.insert(id, &new[..])?;
                }
            }
            Ok(())
        })
    }
}
