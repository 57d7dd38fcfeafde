//! Taking uploads and withdrawing CSKs at the admin interface.

use jiff::Timestamp;
use mcptt_admin::view::Csk;
use mcptt_admin::{Rejection, UploadFault};
use mcptt_border::{LogOn, Refusal};
use mcptt_crypto::KeyId;
use mcptt_policy::Identity;
use tokio::sync::oneshot;

use super::controls::Controls;
use super::views;
use crate::logons::queue::Job;

impl Controls {
    pub(super) async fn take_upload(&self, upload: Vec<u8>, seconds: Option<u32>) -> Result<Csk, UploadFault> {
        self.net.config.load().kms.as_ref().ok_or(UploadFault::NoKms)?;
        let logon = LogOn::bare(upload.into(), seconds);
        let (reply, outcome) = oneshot::channel();
        self.net.logons.push(Job { logon, reply: Box::new(move |outcome| drop(reply.send(outcome))) });
        let learnt = outcome.await.unwrap_or(Err(Refusal::Panic)).map_err(|refusal| {
            self.net.node.monitor.operated(None, &refusal.to_string(), &[]);
            match refusal {
                Refusal::MalformedUpload(_) => UploadFault::Malformed(refusal.to_string()),
                Refusal::Upload(_) => UploadFault::Refused(refusal.to_string()),
                Refusal::UploadLater(_, seconds) => UploadFault::Later(refusal.to_string(), seconds),
                _ => UploadFault::Later(refusal.to_string(), 1),
            }
        })?;
        let config = self.net.config.load();
        let key = learnt
            .and_then(|(user, id)| config.local.keys.learnt.of(&Identity::new(&user)).iter().find(|key| key.id == id));
        let csk =
            views::csk(key.ok_or_else(|| UploadFault::Refused("the user has too many newer keys".into()))?, false);
        self.net.node.monitor.operated(None, &format!("CSK {} learnt", csk.id), &[&csk.user]);
        Ok(csk)
    }

    /// Without `user`, only one user may have a CSK with this ID.
    pub(super) async fn withdraw(&self, id: KeyId, user: Option<Identity>) -> Result<(), Rejection> {
        let config = self.net.config.load_full();
        let keys = config.local.keys.get(id).into_iter().chain(config.local.keys.learnt.with_id(id));
        let mut keys: Vec<_> = keys.filter(|key| user.as_ref().is_none_or(|user| key.is_of(user))).collect();
        if keys.iter().any(|key| key.is_accepted(Timestamp::now())) && user.is_none() {
            keys.retain(|key| key.is_accepted(Timestamp::now()));
        }
        let owners: Vec<_> = keys.iter().filter_map(|key| key.user.as_ref()).collect();
        if owners.iter().any(|owner| owner.identity != owners[0].identity) {
            return Err(Rejection::Conflict("several users have a CSK with this ID; say whose with `?user=`".into()));
        }
        match (keys.is_empty(), user) {
            (true, Some(_)) => return Err(Rejection::NotFound("CSK of this user")),
            (true, None) => self.withdraw_unloaded(id).await?,
            (false, _) => {}
        }
        for key in keys.iter().rev() {
            match key.user.as_ref().filter(|_| key.upload.is_some()) {
                Some(user) => self.net.withdraw_learnt(user.identity.clone(), id).await?,
                None => self.net.set_csk(id, None).await?,
            }
        }
        let owner = owners.first().map(|owner| &*owner.as_written);
        self.net.node.monitor.operated(None, &format!("CSK {id} withdrawn"), owner.as_slice());
        Ok(())
    }
}
