//! Which learnt keys are in force, by which registrations. Times are milliseconds since 1970.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use mcptt_border::{Device, LogOn, Refusal};
use mcptt_config::Learnt;
use mcptt_crypto::KeyId;
use mcptt_policy::Identity;
use mcptt_store::{Error, Store};
use smallvec::SmallVec;

use super::drawer::{AFTERLIFE, Binding, Drawer, Entry, Ground, MOST, Name, Slot, Uploaded};

#[derive(Clone, Default)]
pub(crate) struct Book {
    drawers: HashMap<Slot, Drawer>,
    /// The drawers in which a public identity has a binding.
    slots: HashMap<Name, SmallVec<[Slot; 1]>>,
    /// Each identity's contacts with their ends, as this process has heard of them. A PUBLISH names neither.
    registered: HashMap<Name, SmallVec<[Contact; 1]>>,
    unsaved: HashSet<Slot>,
}

/// With the end of its registration. It has no name if the REGISTER spoke of them all.
type Contact = (Option<Name>, i64);

/// The seconds for which a key lasts whose registration is not known. TS 24.229 5.1.1.2.1 has clients ask for so long.
const UNREGISTERED: u32 = 600_000;
/// Each user who shares an ID costs the others a try. By chance, not even ten million users bring this many together.
const MOST_SHARING: usize = 32;
const MOST_REGISTERED: usize = 1 << 21;

impl Book {
    /// Takes a log-on, and its key if it brings one. A refusal changes nothing.
    pub(crate) fn take(
        &mut self,
        ring: &mut Learnt,
        logon: &LogOn,
        csk: Option<Uploaded>,
        now: i64,
    ) -> Result<(), Refusal> {
        let identity = Name::of(logon.identity.as_str());
        let (contact, ground) = match &logon.device {
            Device::Contact { name, is_mcptt } => (Some(Name::of(name)), Ground::Registered { is_mcptt: *is_mcptt }),
            Device::All | Device::Unnamed => (None, Ground::Guessed),
        };
        let until = now + 1000 * i64::from(logon.seconds.unwrap_or(UNREGISTERED));
        if let Some(csk) = csk.filter(|_| until > now) {
            let mut contacts: Vec<_> = self.contacts(identity, now).filter(|_| logon.seconds.is_none()).collect();
            contacts.extend(contacts.is_empty().then_some((contact, until)));
            let binding = |(contact, until)| Binding { identity, contact, ground, changed: now, until, horizon: until };
            self.learn(ring, csk, contacts.into_iter().map(binding).collect(), now)?;
        }
        match logon.device {
            Device::Unnamed if until > now => {}
            // Which device has logged off is not known, so it must be the only one.
            Device::Unnamed if self.live_keys(identity, now) != 1 => {}
            Device::Unnamed => self.rebind(ring, identity, now, |_| Some(now)),
            Device::All | Device::Contact { .. } => {
                self.register(identity, contact, until, now);
                let drops_tag = ground == Ground::Registered { is_mcptt: false };
                self.rebind(ring, identity, now, |binding| match binding.contact {
                    _ if contact.is_none() => Some(until),
                    None => Some(until.max(binding.until)).filter(|_| until > now),
                    own if own != contact => None,
                    _ if drops_tag && binding.ground == (Ground::Registered { is_mcptt: true }) => Some(now),
                    _ => Some(until),
                });
            }
        }
        Ok(())
    }

    fn learn(&mut self, ring: &mut Learnt, csk: Uploaded, mut bindings: Vec<Binding>, now: i64) -> Result<(), Refusal> {
        let (user, id, made) = (Identity::new(&csk.user), csk.id, csk.made);
        let (slot, refuse) = (Slot::of(&user), |why: &str| Err(Refusal::Upload(why.into())));
        let place = |binding: &Binding| (binding.identity, binding.contact);
        let device = bindings.iter().find(|binding| binding.ground != Ground::Guessed).map(place);
        let is_of_device = |other: &Binding| {
            Some(place(other)) == device && other.ground != Ground::Guessed && other.takes_refresh(now)
        };
        let entries = self.drawers.get(&slot).into_iter().flat_map(|drawer| &drawer.0);
        for entry in entries.filter(|entry| entry.is_of(&user)) {
            if entry.csk.id == id && entry.is_withdrawn {
                return refuse("an operator has withdrawn its key");
            }
            if entry.csk.made > made && (entry.csk.id == id || entry.bindings.iter().any(is_of_device)) {
                return refuse("a newer upload has taken its place");
            }
            for new in bindings.iter_mut().filter(|_| entry.csk.id == id) {
                match entry.bindings.iter().find(|old| place(old) == place(new)) {
                    Some(old) => new.changed = now.max(old.changed + 1),
                    // Whoever has seen an upload can send it, and must not push its owner's registration out.
                    None if entry.bindings.iter().filter(|old| now < old.until).count() >= MOST => {
                        return refuse("its key is in use at too many contacts");
                    }
                    None => {}
                }
            }
        }
        if ring.with_id(id).len() >= MOST_SHARING && !ring.with_id(id).iter().any(|key| key.is_of(&user)) {
            return refuse("too many other users have a CSK with its ID");
        }
        self.change(ring, slot, now, |drawer| {
            let earlier = drawer.0.iter_mut().filter(|entry| entry.csk.id != id && entry.is_of(&user));
            earlier
                .flat_map(|entry| &mut entry.bindings)
                .filter(|old| is_of_device(old))
                .for_each(|old| old.set(now, now));
            drawer.merge(Drawer(vec![Entry::new(csk, bindings)]));
        });
        Ok(())
    }

    /// Gives the identity's running bindings the ends that `until` says.
    fn rebind(&mut self, ring: &mut Learnt, identity: Name, now: i64, until: impl Fn(&Binding) -> Option<i64>) {
        for slot in self.slots.get(&identity).cloned().unwrap_or_default() {
            self.change(ring, slot, now, |drawer| {
                let bindings =
                    drawer.0.iter_mut().filter(|entry| !entry.is_withdrawn).flat_map(|entry| &mut entry.bindings);
                for binding in bindings.filter(|binding| binding.identity == identity && binding.takes_refresh(now)) {
                    until(binding).filter(|until| *until != binding.until).inspect(|until| binding.set(*until, now));
                }
            });
        }
    }

    fn register(&mut self, identity: Name, contact: Option<Name>, until: i64, now: i64) {
        let is_other = |(other, _): &Contact| contact.is_some() && other.is_some() && *other != contact;
        let others = self.contacts(identity, now).filter(is_other).take(MOST - 1);
        let contacts: SmallVec<_> = others.chain((until > now).then_some((contact, until))).collect();
        self.registered.remove(&identity);
        if self.registered.len() == MOST_REGISTERED {
            self.registered.clear();
        }
        self.registered.extend((!contacts.is_empty()).then_some((identity, contacts)));
    }

    fn contacts(&self, identity: Name, now: i64) -> impl Iterator<Item = Contact> {
        self.registered.get(&identity).into_iter().flatten().copied().filter(move |(_, until)| now < *until)
    }

    fn live_keys(&self, identity: Name, now: i64) -> usize {
        let drawers = self.slots.get(&identity).into_iter().flatten().filter_map(|slot| self.drawers.get(slot));
        let is_bound = |entry: &&Entry| entry.bindings.iter().any(|it| it.identity == identity && now < it.until);
        drawers.flat_map(|drawer| &drawer.0).filter(|entry| !entry.is_withdrawn).filter(is_bound).count()
    }

    /// The key goes at once, from under running calls too, and its upload is not taken again.
    pub(crate) fn withdraw(&mut self, ring: &mut Learnt, user: &Identity, id: KeyId, now: i64) {
        self.change(ring, Slot::of(user), now, |drawer| {
            drawer.entry(user, id).into_iter().for_each(|it| it.is_withdrawn = true)
        });
    }

    /// Keeps the keys that calls are under, and forgets those that are over.
    pub(crate) fn sweep(&mut self, ring: &mut Learnt, in_use: &HashSet<(Identity, KeyId)>, now: i64) {
        for (user, id) in in_use {
            self.change(ring, Slot::of(user), now, |drawer| {
                let ended = drawer.entry(user, *id).filter(|entry| !entry.is_live(now));
                ended.into_iter().for_each(|entry| entry.held_until = now + AFTERLIFE);
            });
        }
        let ending = self.drawers.iter().filter(|(_, drawer)| drawer.0.iter().any(|entry| !entry.is_live(now)));
        for slot in ending.map(|(slot, _)| *slot).collect::<Vec<_>>() {
            self.change(ring, slot, now, |drawer| drawer.tidy(now));
        }
        self.registered.retain(|_, contacts| contacts.iter().any(|(_, until)| now < *until));
    }

    /// Takes what the store holds of a drawer. It may be older than what this node has since written.
    pub(crate) fn follow(&mut self, ring: &mut Learnt, slot: Slot, stored: &[u8]) {
        let Some(heard) = Drawer::decode(stored) else {
            return tracing::error!(slot = slot.id(), "skipping learnt CSKs that cannot be read");
        };
        let mut drawer = self.drawers.get(&slot).cloned().unwrap_or_default();
        drawer.merge(heard.clone());
        if drawer == heard {
            self.unsaved.remove(&slot);
        }
        self.put(ring, slot, drawer);
    }

    pub(crate) fn mark_all_unsaved(&mut self) {
        self.unsaved.extend(self.drawers.keys());
    }

    pub(crate) fn is_saved(&self) -> bool {
        self.unsaved.is_empty()
    }

    /// Merges the changed drawers with the store's. It blocks.
    pub(crate) fn save(&mut self, ring: &mut Learnt, store: &Store, now: i64) -> Result<(), Error> {
        let ids: Vec<_> = self.unsaved.iter().map(|slot| slot.id()).collect();
        store.update_keys(&ids, |id, stored| {
            let slot = Slot::with_id(id)?;
            // A later version's stays as it is.
            let Some(mut drawer) = stored.map_or(Some(Drawer::default()), Drawer::decode) else {
                return stored.map(Vec::from);
            };
            drawer.merge(self.drawers.get(&slot).cloned().unwrap_or_default());
            drawer.tidy(now);
            let octets = drawer.encode();
            self.put(ring, slot, drawer);
            octets
        })?;
        self.unsaved.clear();
        Ok(())
    }

    fn change(&mut self, ring: &mut Learnt, slot: Slot, now: i64, change: impl FnOnce(&mut Drawer)) {
        let mut drawer = self.drawers.get(&slot).cloned().unwrap_or_default();
        change(&mut drawer);
        drawer.tidy(now);
        if self.put(ring, slot, drawer) {
            self.unsaved.insert(slot);
        }
    }

    /// Puts a drawer into force, and says whether that is a change.
    fn put(&mut self, ring: &mut Learnt, slot: Slot, new: Drawer) -> bool {
        let old = self.drawers.remove(&slot).unwrap_or_default();
        let is_change = old != new;
        if is_change {
            for binding in old.0.iter().flat_map(|entry| &entry.bindings) {
                let others = self.slots.remove(&binding.identity).into_iter().flatten().filter(|other| *other != slot);
                let others: SmallVec<_> = others.collect();
                self.slots.extend((!others.is_empty()).then_some((binding.identity, others)));
            }
            for binding in new.0.iter().flat_map(|entry| &entry.bindings) {
                let slots = self.slots.entry(binding.identity).or_default();
                slots.extend((!slots.contains(&slot)).then_some(slot));
            }
            for user in old.0.iter().chain(&new.0).map(|entry| Identity::new(&entry.csk.user)).collect::<HashSet<_>>() {
                let kept = new.0.iter().filter(|entry| entry.is_of(&user));
                ring.set(&user, kept.filter_map(Entry::key).map(Arc::new).collect());
            }
        }
        self.drawers.extend((!new.0.is_empty()).then_some((slot, new)));
        is_change
    }
}

#[cfg(test)]
mod tests;
