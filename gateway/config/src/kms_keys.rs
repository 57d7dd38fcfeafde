//! Key sets from the KMS, each with the certificate that it fits, and how long they last.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use mcptt_crypto::mikey::{Certificate, KeySet, KeySetError, Receiver, Response};

/// Our keys for one key period.
#[derive(Clone)]
pub struct Grant {
    pub certificate: Certificate,
    pub key_set: KeySet,
    /// Made when first needed, since it takes time and 1.2 MB.
    receiver: Arc<OnceLock<Option<Receiver>>>,
}

/// What has come from one source: the files, or the KMS itself.
#[derive(Clone, Default)]
pub struct Grants {
    pub held: Vec<Grant>,
    /// A revocation counts against every source.
    pub revoked: Response,
}

/// Why a key set is of no use.
#[derive(Clone, Copy, Debug)]
pub enum Unfit {
    NoCertificate,
    Invalid(KeySetError),
}

impl Grant {
    /// Validates a key set. `None` if its time is over, which costs nothing to find out.
    pub fn new(key_set: &KeySet, certificates: &[Certificate], now: i64) -> Result<Option<Self>, Unfit> {
        let mut outcome = Err(Unfit::NoCertificate);
        let mut of_its_kms: Vec<_> = certificates.iter().filter(|it| it.kms_uri() == key_set.kms_uri()).collect();
        // A certificate may have been issued again with a later end.
        of_its_kms.sort_by_key(|it| std::cmp::Reverse(it.valid_to().unwrap_or(i64::MAX)));
        for certificate in of_its_kms {
            let grant = Self::validated(certificate.clone(), key_set.clone());
            if grant.is_over(now) && certificate.uid(key_set.user_uri(), key_set.period()) == key_set.uid() {
                return Ok(None);
            }
            match Receiver::new(certificate, key_set) {
                Ok(receiver) if grant.is_due(now) => return Ok(Some(grant.with(receiver))),
                Ok(_) => return Ok(Some(grant)),
                Err(error) => outcome = Err(Unfit::Invalid(error)),
            }
        }
        outcome
    }

    /// For a pair that has passed [`Grant::new`] before.
    pub(crate) fn validated(certificate: Certificate, key_set: KeySet) -> Self {
        Self { certificate, key_set, receiver: Arc::default() }
    }

    fn with(self, receiver: Receiver) -> Self {
        Self { receiver: Arc::new(Some(receiver).into()), ..self }
    }

    /// An upload is taken until the end of the period after its own.
    pub fn is_over(&self, now: i64) -> bool {
        self.certificate.period(self.key_set.period().saturating_add(1)).end <= now
    }

    /// Whether it is of the previous, the current or the next period.
    pub fn is_due(&self, now: i64) -> bool {
        !self.is_over(now) && self.certificate.period(self.key_set.period().saturating_sub(1)).start <= now
    }

    /// Whether both certificates have the same keys and periods, whatever their dates.
    pub fn is_under(&self, certificate: &Certificate) -> bool {
        let bare = |certificate: &Certificate| certificate.clone().with_validity(None, None).revoked();
        bare(&self.certificate) == bare(certificate)
    }

    pub fn is_revoked_by(&self, revoked: &Response) -> bool {
        revoked.certificates.iter().any(|certificate| self.is_under(certificate))
            || revoked.key_sets.iter().any(|key_set| key_set.uid() == self.key_set.uid())
    }

    fn period(&self) -> Range<i64> {
        self.certificate.period(self.key_set.period())
    }

    /// When it stops being good for new uploads, if it is good at `time`.
    fn lasts_from(&self, time: i64) -> Option<i64> {
        let ends = [self.certificate.valid_to(), self.key_set.valid_to()].into_iter().flatten();
        let is_good =
            self.period().contains(&time) && self.certificate.is_valid_at(time) && self.key_set.is_valid_at(time);
        is_good.then(|| ends.map(|last| last.saturating_add(1)).fold(self.period().end, i64::min))
    }
}

impl Grants {
    /// Those of both sources that neither has revoked, ours first.
    fn beside<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a Grant> {
        let stands = |grant: &&Grant| !grant.is_revoked_by(&self.revoked) && !grant.is_revoked_by(&other.revoked);
        self.held.iter().chain(&other.held).filter(stands)
    }

    /// One for each period that is due, the latest first. The first call for a period precomputes.
    pub fn receivers(&self, other: &Self, now: i64) -> Vec<Receiver> {
        let mut due: Vec<&Grant> = Vec::new();
        for grant in self.beside(other).filter(|grant| grant.is_due(now)) {
            if !due.iter().any(|it| it.key_set.uid() == grant.key_set.uid() && it.is_under(&grant.certificate)) {
                due.push(grant);
            }
        }
        due.sort_by_key(|grant| std::cmp::Reverse(grant.period().start));
        let receiver =
            |it: &Grant| it.receiver.get_or_init(|| Receiver::new(&it.certificate, &it.key_set).ok()).clone();
        due.into_iter().filter_map(receiver).collect()
    }

    /// The first moment for which neither source has a key. `None` if that is now.
    pub fn run_out(&self, other: &Self, now: i64) -> Option<Timestamp> {
        let onwards = |time: &i64| self.beside(other).filter_map(|grant| grant.lasts_from(*time)).max();
        let end = std::iter::successors(onwards(&now), onwards).last()?;
        Some(Timestamp::from_second(end).unwrap_or(Timestamp::MAX))
    }
}

impl std::fmt::Display for Unfit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NoCertificate => f.write_str("there is no certificate of the key set's KMS"),
            Self::Invalid(error) => error.fmt(f),
        }
    }
}
