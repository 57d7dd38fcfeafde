//! The store in a folder.

mod file;
mod folder;
mod records;
mod vault;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use self::folder::Folder;
pub(crate) use self::folder::Tolerance;
use self::records::Records;
use self::vault::FileVault;
use crate::Error;
use crate::shared::Shared;

/// A killed process holds its lock until the kernel has cleared it away.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

pub(crate) fn open(path: &Path, tolerance: Tolerance, shared: &Arc<Shared>) -> Result<(Records, FileVault), Error> {
    let folder = Arc::new(Folder::new(path, tolerance, shared.clone()));
    // Any other error comes again when a file is opened.
    if let Err(error @ Error::InUse(_)) = folder.hold(LOCK_PATIENCE) {
        return Err(error);
    }
    let vault = FileVault::open(&folder)?;
    Ok((Records::open(&folder, vault.clone(), shared.clone())?, vault))
}
