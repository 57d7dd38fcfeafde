//! From the variant that fits to the setting that must change.

use mcptt_config::Key;
use mcptt_crypto::{KeyId, KeyKind};

use super::keys::Held;
use super::search::{Case, Variant};
use crate::report::Line;

/// What to write into the key file so that `key` is derived for `identity` when sending, or when receiving.
pub(crate) fn kdf_setting(key: &Key, identity: Option<&str>, is_sent: bool) -> String {
    let (ours, theirs) = (key.recipe.ours.as_deref(), key.recipe.theirs.as_deref());
    let (field, other_field, other) = if is_sent { ("ours", "theirs", theirs) } else { ("theirs", "ours", ours) };
    let id = key.id;
    match (identity, &key.user, ours.zip(theirs)) {
        (None, ..) => format!("set `kdf = \"none\"` for key {id}"),
        (Some(identity), Some(user), _) if *user.as_written == *identity => format!("remove `kdf` from key {id}"),
        (Some(identity), Some(_), _) => {
            format!(
                "the client must derive key {id} from its `user`; if {identity:?} is its MCPTT ID, set `user` to that"
            )
        }
        (Some(_), None, Some((ours, theirs))) if identity == other => format!(
            "the identities are swapped: set `kdf = {{ ours = {theirs:?}, theirs = {ours:?} }}` for key {id}; \
             if the peer has one identity for both directions, set only `{field}`"
        ),
        (Some(identity), None, Some(_)) => format!("set `kdf.{field} = {identity:?}` for key {id}"),
        (Some(identity), None, None) => {
            format!("set `kdf.{field} = {identity:?}` for key {id}, and `kdf.{other_field}` for the other direction")
        }
    }
}

impl Case<'_> {
    /// How a variant that fits differs from what the gateway would take.
    pub(super) fn differences(&self, Variant { held, id, identity }: &Variant<'_>) -> Vec<Line> {
        let Held { side, key } = held;
        let own = key.id;
        if !self.way.admits(side) {
            let peer = self.way.sides.join(" or ");
            return vec![Line::fault(
                format!("it is under the secret of key {own}, which is shared with {side} and not with {peer}"),
                format!(
                    "correct that key's `shared_with`; if it is right, the peer must change its \
                     key, and {side} needs a new one"
                ),
            )];
        }
        let mut lines = Vec::new();
        if *id != own {
            let is_taken = self.inspector.keys.iter().any(|other| other.key.id == *id && other.side == *side);
            let remedy = if is_taken {
                format!(
                    "the two ends have different secrets for key {id}: give it the `secret` of key \
                     {own}, or the peer must change"
                )
            } else {
                format!("set `id = \"{id}\"` for key {own}")
            };
            lines.push(Line::fault(format!("it names key {id}, but is under the secret of key {own}"), remedy));
        }
        let (expected, _) = self.configured(held);
        if identity.as_deref() != expected && key.upload.is_some() {
            let what = format!("the sender's key {own} is {}, and not for its signer", derivation(identity.as_deref()));
            lines.push(Line::fault(what, "no setting helps; the client must derive from the MCPTT ID that signed"));
        } else if identity.as_deref() != expected {
            let what = format!(
                "the sender's key {own} is {}, but in the key file it is {}",
                derivation(identity.as_deref()),
                derivation(expected)
            );
            let is_sent = self.way.is_sent_under(key, self.message);
            lines.push(Line::fault(what, kdf_setting(key, identity.as_deref(), is_sent)));
            if self.way.is_sent.is_none() {
                let taken = if is_sent { "sent by the gateway; see --from" } else { "received; see --sent" };
                lines.push(Line::Note(format!("the message was taken as {taken}")));
            }
        }
        if let Some(until) = key.until.filter(|_| key.upload.is_none() && !key.is_accepted(self.inspector.now)) {
            let remedy = format!("move `until` of key {own}, or the peer must change to a newer key");
            lines.push(Line::fault(format!("key {own} has not been accepted since {until}"), remedy));
        }
        lines
    }

    /// What is left to say when no variant fits.
    pub(super) fn no_fit(&self, named: Option<KeyId>) -> Line {
        let keys = || self.inspector.keys.iter().filter(|held| self.way.admits(&held.side));
        let learns = self.way.admits("local") && self.inspector.config.is_some_and(|config| config.kms.is_some());
        match named {
            Some(id) if keys().any(|held| held.key.id == id) => Line::fault(
                format!("key {id} fits under no known derivation, and no other key of the file does"),
                format!(
                    "compare the `secret` of key {id} with the peer's; if it is the same, ask which \
                     identity it derives from, for `kdf`"
                ),
            ),
            Some(id) if learns && id.kind() == Some(KeyKind::Csk) => Line::fault(
                format!("it is under CSK {id}, which neither the key file nor an accepted upload before it holds"),
                "the gateway may have learnt that key: begin the capture before the client logs on",
            ),
            Some(id) => Line::fault(
                format!("it is under key {id}, which this sender does not have in the key file"),
                format!(
                    "add the key with `id = \"{id}\"` and the peer's secret, or the peer must change to a shared one"
                ),
            ),
            None => {
                Line::fault("it names no key, and none of the file fits", "compare `secret` and `kdf` with the peer's")
            }
        }
    }
}

impl Variant<'_> {
    pub(super) fn describe(&self) -> String {
        format!("key {} of {}, {}", self.held.key.id, self.held.side, derivation(self.identity.as_deref()))
    }
}

fn derivation(identity: Option<&str>) -> String {
    identity.map_or("not derived".into(), |identity| format!("derived for {identity:?}"))
}
