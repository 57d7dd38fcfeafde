//! Whose key an upload holds, if it is authentic and meant for us (7.3.1A; TS 33.180 annex E).

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use jiff::Timestamp;
use mcptt_config::{Config, SideId};
use mcptt_crypto::KeyKind;
use mcptt_crypto::mikey::{IMessage, Party, Receiver, Uid};
use mcptt_policy::Identity;
use sha2::{Digest, Sha256};

use super::drawer::Uploaded;
use super::unfit::Unfit;

/// The UIDs of `users`, for the latest key periods that uploads have named.
#[derive(Default)]
pub(crate) struct Examiner(Mutex<Vec<Directory>>);

struct Directory {
    users: Arc<[Box<str>]>,
    /// Our own UID tells the KMS and the period.
    of: Uid,
    places: HashMap<Uid, usize>,
}

/// How far a client's clock may be ahead, in seconds.
const CLOCK_SLACK: i64 = 600;
const MOST_DIRECTORIES: usize = 3;

impl Examiner {
    /// `public` is the identity under which the upload came. It takes milliseconds.
    pub(crate) fn examine(
        &self,
        (config, receivers): (&Config, &[Receiver]),
        octets: &[u8],
        public: &Identity,
        now: Timestamp,
    ) -> Result<Uploaded, Unfit> {
        let message = IMessage::parse(octets)?;
        if message.key_id().kind() != Some(KeyKind::Csk) {
            return Err(Unfit::NoCsk);
        }
        // With the signature, so that only the very upload that has been verified is spared the check.
        let digest = Sha256::digest(message.octets()).into();
        let uploaded = |user: &str, secret: &[u8; 16], stale_at: i64| Uploaded {
            user: user.into(),
            id: message.key_id(),
            secret: Some(*secret),
            floor: message.rand().try_into().ok().map(|rand| (rand, message.cs_id())),
            made: message.time() * 1000,
            digest,
            stale_at: stale_at * 1000,
        };
        // Each refresh may bring the upload again, for longer than its key period lasts.
        let mut known = config.local.keys.learnt.with_id(message.key_id()).iter();
        let known = known.find(|key| key.upload == Some(digest) && key.is_accepted(now));
        if let Some((key, user)) = known.and_then(|key| Some((key, key.user.as_ref()?))) {
            return Ok(uploaded(&user.as_written, key.recipe.secret.expose(), 0));
        }

        let mut outcome = Err(no_receiver(&message, receivers, now.as_second()));
        // A KMS that changes its master keys has two certificates for a while.
        for receiver in receivers.iter().filter(|receiver| is_of_period(receiver, message.time())) {
            outcome = self.signer(config, receiver, &message, public, now.as_second()).and_then(|user| {
                let certificate = receiver.certificate();
                message.verify(certificate, certificate.uid(&user, receiver.period()))?;
                Ok(uploaded(&user, message.open(receiver)?.expose(), stale_at(receiver)))
            });
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    /// Who is said to have signed, if all else fits.
    fn signer(
        &self,
        config: &Config,
        receiver: &Receiver,
        message: &IMessage,
        public: &Identity,
        now: i64,
    ) -> Result<String, Unfit> {
        let certificate = receiver.certificate();
        let is_ours = match message.responder() {
            Party::Uri(uri) => Identity::new(uri) == Identity::new(receiver.user_uri()),
            Party::Uid(uid) => *uid == receiver.uid(),
        };
        // Another system's KMS could issue keys in the names of our users.
        let has_other_kms = [message.initiator_kms(), message.responder_kms()]
            .into_iter()
            .flatten()
            .any(|uri| uri != certificate.kms_uri());
        for (is_wrong, why) in [
            (has_other_kms, Unfit::OtherKms),
            (!is_ours, Unfit::OtherReceiver),
            (message.time() > now + CLOCK_SLACK, Unfit::Ahead),
            (stale_at(receiver) <= now, Unfit::Outdated),
            (!certificate.is_valid_at(now), Unfit::Certificate),
            (!receiver.key_set().is_valid_at(message.time()), Unfit::KeySet),
        ] {
            if is_wrong {
                return Err(why);
            }
        }
        let user = match message.initiator() {
            Party::Uri(uri) => Some(uri.clone()),
            Party::Uid(uid) if *uid == certificate.uid(public.as_str(), receiver.period()) => {
                Some(public.as_str().into())
            }
            Party::Uid(uid) => config.kms.as_ref().and_then(|kms| self.look_up(&kms.users, receiver, *uid)),
        };
        let user = user.ok_or(Unfit::HiddenSigner)?;
        let owner = Identity::new(&user).host().and_then(|host| config.owner_of(host));
        if owner.is_some_and(|side| side.id == SideId::Local) { Ok(user) } else { Err(Unfit::ForeignSigner) }
    }

    fn look_up(&self, users: &Arc<[Box<str>]>, receiver: &Receiver, uid: Uid) -> Option<String> {
        let mut directories = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        directories.retain(|directory| Arc::ptr_eq(&directory.users, users));
        let at = directories.iter().position(|directory| directory.of == receiver.uid()).unwrap_or_else(|| {
            let places =
                users.iter().map(|user| receiver.certificate().uid(user, receiver.period())).zip(0..).collect();
            directories.truncate(MOST_DIRECTORIES - 1);
            directories.insert(0, Directory { users: users.clone(), of: receiver.uid(), places });
            0
        });
        directories[at].places.get(&uid).map(|place| users[*place].to_string())
    }
}

fn is_of_period(receiver: &Receiver, time: i64) -> bool {
    receiver.certificate().period_at(time) == Some(receiver.period())
}

/// An upload is taken until the end of the period after its own, since a client may keep it across a log-off.
fn stale_at(receiver: &Receiver) -> i64 {
    receiver.certificate().period(receiver.period() + 1).end
}

fn no_receiver(message: &IMessage, receivers: &[Receiver], now: i64) -> Unfit {
    let is_current = |it: &Receiver| it.certificate().period_at(message.time()) == it.certificate().period_at(now);
    match receivers.first() {
        _ if message.time() > now + CLOCK_SLACK => Unfit::Ahead,
        Some(receiver) if !is_current(receiver) && message.time() < now => Unfit::EarlierPeriod,
        _ => Unfit::NoKey,
    }
}
