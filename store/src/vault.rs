//! Counters and keys, which cannot be saved again from memory and so are written at once.

use std::ops::Range;

use crate::{Error, Setback};

/// A key's ID, its sealed value, and the value to put in its place.
pub(crate) type Resealed = (u32, Vec<u8>, Vec<u8>);

/// A key's ID, the sealed value that it is thought to have, and the one to put in its place. `None` is no key.
pub(crate) type Swap = (u32, Option<Vec<u8>>, Option<Vec<u8>>);

/// Every change is durable when it returns. Values are sealed.
pub(crate) trait Vault: Send + Sync {
    fn reserve(&self, counter: [u8; 16], count: u64, at_least: u64) -> Result<Range<u64>, Error>;
    /// Puts or removes a key, and says whether there was one.
    fn set_key(&self, id: u32, value: Option<&[u8]>) -> Result<bool, Error>;
    fn keys(&self) -> Result<Vec<(u32, Vec<u8>)>, Error>;
    fn some_keys(&self, ids: &[u32]) -> Result<Vec<Option<Vec<u8>>>, Error>;
    /// Makes the swaps whose keys are as they were thought to be, and gives the IDs of the others.
    fn swap(&self, swaps: &[Swap]) -> Result<Vec<u32>, Error>;
    /// Replaces those values that have not changed meanwhile.
    fn reseal(&self, keys: &[Resealed]) -> Result<(), Error>;
    fn setbacks(&self) -> Vec<Setback> {
        Vec::new()
    }
}
