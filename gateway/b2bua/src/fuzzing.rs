//! Saving and restoring without a store, for the fuzzer.

use crate::input::Now;
use crate::saved::SavedCall;
use crate::shard::Shard;

impl Shard {
    /// What the store would be given for one of the calls.
    pub fn any_record(&self) -> Option<Vec<u8>> {
        self.calls.iter().find_map(|(_, call)| self.record_of(call)).map(|(_, record)| record.octets)
    }

    /// Takes up a record, and says whether it could be read.
    pub fn restore_record(&mut self, now: Now, octets: &[u8]) -> bool {
        SavedCall::decode(0, octets).map(|saved| self.restore(now, saved)).is_ok()
    }
}
