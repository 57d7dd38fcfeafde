//! Finding the key, and the derivation of it, under which something verifies or decrypts.

use mcptt_crypto::{KeyId, Keys, XmlKey};
use mcptt_sip::Message;

use super::keys::{Held, Inspector};
use super::variants::{identities, names};
use super::way::Way;
use crate::report::Line;

/// The most keys that one part may be under.
const MAX_KEYS: usize = 8;
/// The most keys that are tried besides the one that a message names.
const MAX_OTHERS: usize = 256;

/// One message and its circumstances.
pub(super) struct Case<'a> {
    pub(super) inspector: &'a Inspector<'a>,
    pub(super) message: &'a Message,
    pub(super) way: &'a Way,
}

/// A secret of the key file, derived under some ID for some identity.
pub(super) struct Variant<'a> {
    pub(super) held: &'a Held,
    pub(super) id: KeyId,
    pub(super) identity: Option<String>,
}

/// Why an attempt has stopped.
pub(super) enum Stop {
    /// It needs the key of this ID, or the one that is meant when none is named.
    Needs(Option<KeyId>),
    /// This key is not the sender's.
    Misfit(KeyId),
    /// A fault that says nothing about the key.
    Unreadable(Line),
    /// A fault that only the right key brings to light.
    Beyond(Line),
}

/// The keys that have fitted so far, each after the name that it was asked for by.
struct Found(Vec<(Option<KeyId>, XmlKey)>);

impl<'a> Case<'a> {
    /// Gives `attempt` one key after another as it asks for them. It ends in `Needs` if no variant fits.
    pub(super) fn search<T>(
        &self,
        attempt: impl Fn(&dyn Keys) -> Result<T, Stop>,
    ) -> (Vec<Variant<'a>>, Result<T, Stop>) {
        let (mut found, mut fits) = (Found(Vec::new()), Vec::new());
        let mut outcome = attempt(&found);
        'keys: while let Err(Stop::Needs(named)) = outcome
            && fits.len() < MAX_KEYS
        {
            for variant in self.variants(named) {
                let key = XmlKey::new(variant.id, &variant.held.key.recipe.secret, variant.identity.as_deref());
                found.0.push((named, key));
                match attempt(&found) {
                    Err(Stop::Misfit(id)) if id == variant.id => drop(found.0.pop()),
                    unreadable @ Err(Stop::Unreadable(_)) => return (fits, unreadable),
                    further => {
                        outcome = further;
                        fits.push(variant);
                        continue 'keys;
                    }
                }
            }
            break;
        }
        (fits, outcome)
    }

    /// The identity that the key file has for this message, and the one for the other direction.
    pub(super) fn configured(&self, held: &'a Held) -> (Option<&'a str>, Option<&'a str>) {
        let (ours, theirs) = (held.key.recipe.ours.as_deref(), held.key.recipe.theirs.as_deref());
        if self.way.is_sent_under(&held.key, self.message) { (ours, theirs) } else { (theirs, ours) }
    }

    /// What the gateway itself would take comes first. The likeliest keys are tried under every identity.
    fn variants(&self, named: Option<KeyId>) -> impl Iterator<Item = Variant<'a>> {
        let is_named = move |held: &Held| named.map_or(held.key.user.is_none(), |id| id == held.key.id);
        let mut keys: Vec<&Held> = self.inspector.keys.iter().collect();
        keys.sort_by_key(|held| (!is_named(held), !self.way.admits(&held.side)));
        keys.into_iter().take(1 + MAX_OTHERS).flat_map(move |held| {
            let (expected, opposite) = self.configured(held);
            let mut others = Vec::from_iter(opposite.or(held.key.user.as_ref().map(|user| &*user.as_written)));
            let tried = if is_named(held) {
                others.extend(names(self.message, &held.side, self.inspector.config));
                usize::MAX
            } else {
                3
            };
            let variant = move |identity| Variant { held, id: named.unwrap_or(held.key.id), identity };
            identities(expected, &others).into_iter().take(tried).map(variant)
        })
    }
}

impl Keys for Found {
    fn find(&self, id: KeyId) -> Option<&XmlKey> {
        self.0.iter().map(|(_, key)| key).find(|key| key.id() == id)
    }

    fn current(&self) -> Option<&XmlKey> {
        self.0.iter().find(|(named, _)| named.is_none()).map(|(_, key)| key)
    }
}
