//! Records in a file.

use std::sync::Arc;
use std::time::{Duration, Instant};

use redb::{ReadableDatabase, ReadableTable, TableDefinition, TableError};

use super::file::DatabaseFile;
use super::folder::{Content, Folder, Tolerance};
use super::vault::FileVault;
use crate::queue::Batch;
use crate::shared::{Backend, Phase, Shared};
use crate::{Error, Event, Record, RecordId};

const RECORDS: TableDefinition<u64, &[u8]> = TableDefinition::new("records");
/// How long changes gather. Each commit costs an fsync, however little it holds.
const BATCH_INTERVAL: Duration = Duration::from_millis(75);
const BATCH_SIZE: usize = 10_000;
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Records {
    file: DatabaseFile,
    tolerance: Tolerance,
    /// It has no thread of its own to look after it.
    vault: FileVault,
    shared: Arc<Shared>,
}

impl Records {
    pub(super) fn open(folder: &Arc<Folder>, vault: FileVault, shared: Arc<Shared>) -> Result<Records, Error> {
        Ok(Records { file: DatabaseFile::open(folder, Content::Records)?, tolerance: folder.tolerance, vault, shared })
    }
}

fn write(file: &mut DatabaseFile, shared: &Shared, batch: &Batch) -> Result<(), Error> {
    // After a failure, only a real write shows that the disk works.
    if batch.len() == 0 && shared.state().problem.is_none() {
        return Ok(());
    }
    let secrets = shared.secrets();
    file.change(|transaction| {
        let mut records = transaction.open_table(RECORDS)?;
        for id in &batch.forgets {
            records.remove(id.0)?;
        }
        for (record, _) in &batch.saves {
            records.insert(record.id.0, &secrets.seal_record(record)[..])?;
        }
        Ok(())
    })
}

impl Backend for Records {
    fn load(&mut self) -> Result<Vec<Record>, Error> {
        let loaded = self.file.read(|database| {
            let table = match database.begin_read()?.open_table(RECORDS) {
                Err(TableError::TableDoesNotExist(_)) => return Ok(Vec::new()),
                table => table?,
            };
            let mut records = Vec::new();
            for entry in table.iter()? {
                let (id, value) = entry?;
                let id = RecordId(id.value());
                self.shared.state().queue.gain(id, 0);
                records.extend(self.shared.open_record(id, value.value()));
            }
            Ok(records)
        });
        self.file.problem().into_iter().for_each(|error| self.shared.fail(error.clone()));
        if self.tolerance == Tolerance::Strict {
            return loaded;
        }
        Ok(loaded
            .inspect_err(|error| tracing::error!(%error, "starting without the saved records"))
            .unwrap_or_default())
    }

    fn run(&mut self, deliver: &dyn Fn(Event)) {
        let Records { file, vault, shared, .. } = self;
        let (mut pause, mut tended) = (Duration::ZERO, Instant::now());
        while !shared.wait(pause, |state| state.phase != Phase::Running) {
            let began = Instant::now();
            pause = match shared.write(BATCH_SIZE, |batch| write(file, shared, batch)) {
                Ok(true) => BATCH_INTERVAL.saturating_sub(began.elapsed()),
                Ok(false) => Duration::ZERO,
                Err(error) => {
                    shared.fail(error);
                    RETRY_INTERVAL
                }
            };
            shared.ask_for_all(deliver);
            if tended.elapsed() >= RETRY_INTERVAL {
                vault.tend().map(Event::KeysChanged).into_iter().for_each(deliver);
                file.mend();
                file.problem().into_iter().for_each(|error| shared.fail(error.clone()));
                shared.state().wants_all_saved |= std::mem::take(&mut file.is_replaced);
                tended = Instant::now();
            }
        }
    }
}
