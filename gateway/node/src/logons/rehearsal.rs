//! Log-ons taken as a gateway that has just started would take them, for `inspect`. Nothing is fetched or saved.

use std::sync::Arc;

use jiff::Timestamp;
use mcptt_border::LogOn;
use mcptt_config::{Config, Key, Learnt};
use mcptt_crypto::mikey::Receiver;
use mcptt_policy::Identity;

use super::book::Book;
use super::examine::Examiner;
use super::unfit::Unfit;

pub struct Rehearsal {
    receivers: Vec<Receiver>,
    examiner: Examiner,
    book: Book,
    ring: Learnt,
}

impl Rehearsal {
    /// With the keys of `files`, and those that the gateway has fetched. It fails if those cannot be read.
    pub fn new(config: &Config, now: Timestamp) -> Result<Self, String> {
        let kms = config.kms.as_ref().ok_or("there is no [kms]")?;
        let kept = kms.kept(config)?;
        let receivers = kept.receivers(&kms.grants, now.as_second());
        Ok(Self { receivers, examiner: Examiner::default(), book: Book::default(), ring: Learnt::default() })
    }

    /// Gives the key that the log-on brings, if any.
    pub fn take(&mut self, config: &Config, logon: &LogOn, now: Timestamp) -> Result<Option<Arc<Key>>, Unfit> {
        let upload = logon.upload.as_deref().filter(|_| logon.seconds != Some(0));
        let examine = |upload| self.examiner.examine((config, &self.receivers), upload, &logon.identity, now);
        let csk = upload.map(examine).transpose()?;
        let name = csk.as_ref().map(|csk| (Identity::new(&csk.user), csk.id));
        self.book.take(&mut self.ring, logon, csk, now.as_millisecond()).map_err(Unfit::NotTaken)?;
        Ok(name.and_then(|(user, id)| self.ring.of(&user).iter().find(|key| key.id == id).cloned()))
    }
}
