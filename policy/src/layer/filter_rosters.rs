//! The layer that keeps denied identities out of what crosses within a session.

use mcptt_xml::BodyKind;

use super::{Denied, Edited, Fate, Permitted, Scene, Stage, StepLayer, step};
use crate::edit::roster;
use crate::{Denylist, Identity};

/// Takes whom a `deny` rule matches out of responses and of requests within a dialog, whichever end sent them.
///
/// It refuses no request. A 2xx or 3xx in which such a user answers is [`Denied`].
pub fn filter_rosters<T: Edited>() -> StepLayer<impl Fn(Permitted<T>) -> Result<Permitted<T>, Denied> + Copy> {
    step(|mut message: Permitted<T>| filter(&mut *message).map(|()| message))
}

fn filter(message: &mut impl Edited) -> Result<(), Denied> {
    match message.scene().stage {
        // It has been judged on all that it names.
        Stage::First(_) => return Ok(()),
        // It cannot be refused, yet its list would choose the documents of the last NOTIFY.
        Stage::Within(step) if step.unsubscribes => message
            .edit_documents(|kind, _| if kind == BodyKind::ResourceLists { Fate::Dropped } else { Fate::Untouched }),
        Stage::Within(_) | Stage::Response(_) => {}
    }
    let (mut has_documents, mut speakers, mut answerers) = (false, Vec::new(), Vec::new());
    message.edit_documents(|kind, document| {
        has_documents = true;
        speakers.extend(roster::speakers(kind, document));
        answerers.extend(roster::answerers(kind, document));
        Fate::Untouched
    });
    let scene = message.scene();
    let Some(denied) = has_documents.then(|| scene.denylist()).filter(|denied| !denied.is_empty()) else {
        return Ok(());
    };
    if is_refused(&scene, &answerers, &denied) {
        return Err(Denied);
    }
    if matches!(scene.stage, Stage::Response(_)) {
        speakers.append(&mut answerers);
    }
    let hide_speaker = speakers.iter().any(|speaker| denied.contains(speaker));
    message.edit_documents(|kind, document| roster::filter(kind, document, &denied, hide_speaker));
    Ok(())
}

fn is_refused(scene: &Scene<'_>, answerers: &[Identity], denied: &Denylist) -> bool {
    // Nobody answers these as a user, and they may be the end of something.
    let may_end = matches!(scene.method, "BYE" | "CANCEL" | "SUBSCRIBE" | "NOTIFY" | "PUBLISH");
    if may_end || !matches!(scene.stage, Stage::Response(200..400)) {
        return false;
    }
    // Whom the session rests on is a matter for withdrawal, which an emergency call outlasts.
    answerers.iter().filter(|user| denied.contains(user)).any(|user| !scene.session.names(user))
}
