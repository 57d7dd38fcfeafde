//! What differs between two rehearsals.

use std::collections::HashMap;

use crate::report::{Change, Outcome, Partner};
use crate::scene::Scene;

/// A scene that only one of the two has tried counts only if the other lacks the whole partner.
pub(crate) fn changes(before: &[Partner], after: &[Partner]) -> Vec<Change> {
    let mut changes = Vec::new();
    let mut add = |partner: &Partner, scene: &Scene, before: Option<&Outcome>, after: Option<&Outcome>| {
        let (partner, scene) = (partner.name.clone(), scene.clone());
        changes.push(Change { partner, scene, before: before.cloned(), after: after.cloned() });
    };
    for partner in after {
        let old = before.iter().find(|old| old.name == partner.name);
        let old: Option<HashMap<_, _>> = old.map(|old| old.trials.iter().map(|it| (&it.scene, &it.outcome)).collect());
        for trial in &partner.trials {
            match old.as_ref().map(|old| old.get(&trial.scene).copied()) {
                Some(Some(old)) if differs(old, &trial.outcome) => {
                    add(partner, &trial.scene, Some(old), Some(&trial.outcome))
                }
                Some(_) => {}
                None => add(partner, &trial.scene, None, Some(&trial.outcome)),
            }
        }
    }
    for gone in before.iter().filter(|old| after.iter().all(|partner| partner.name != old.name)) {
        gone.trials.iter().for_each(|trial| add(gone, &trial.scene, Some(&trial.outcome), None));
    }
    changes
}

/// A rule's name and line are nothing that a caller would notice.
fn differs(old: &Outcome, new: &Outcome) -> bool {
    (old.result, old.media, &old.resource_priority) != (new.result, new.media, &new.resource_priority)
}
