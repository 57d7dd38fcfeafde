//! The line that is behind a failure.

use jiff::Timestamp;
use mcptt_config::{Face, Side};
use mcptt_policy::{Direction, Function, Service};

use crate::cast::sender;
use crate::report::{Finding, Kind, Outcome};
use crate::rules::{self, Rule, key_at_fault};
use crate::scene::Scene;
use crate::set_up::Pairing;
use crate::sheet::Node;

fn broken(at: &Node, message: impl Into<String>, remedy: impl Into<String>) -> Finding {
    Finding::new(Kind::Broken, &at.place, message, remedy)
}

impl Pairing<'_> {
    /// For a scene that the policy does not refuse, and that has not crossed.
    pub(crate) fn blame_failure(&self, scene: &Scene, outcome: &Outcome) -> Finding {
        let (main, detail) = (&self.set_up.main, outcome.detail.as_str());
        let known = match outcome.reason.as_str() {
            "unknown-target" => self.blame_psi(scene),
            "no-key" | "integrity" | "decryption" | "unreadable" => self.blame_key(scene),
            "leak" if self.config.media.is_none() && detail.starts_with("SDP") => Some(broken(
                main.near(&["local", "hide"]),
                "our servers' SDP names a hidden address and nothing anchors media, so every call is stopped",
                "add [media], or set `show_media_addresses = true` if media is anchored further out",
            )),
            "leak" => Some(broken(
                main.near(&["local", "hide"]),
                format!("`hide` covers something that the partner must see: {detail}"),
                "narrow `hide`",
            )),
            "no-ports" => Some(broken(
                main.near(&["media", "ports"]),
                "the relay has too few ports for one normal call",
                "widen `ports`: a call takes four at each address, and `emergency_reserve` keeps some back",
            )),
            "limit" if detail.contains("reserved") => Some(broken(
                self.policy.near(&["limits", "emergency_reserve"]),
                "every call is reserved for emergencies, so no normal call crosses",
                "make `emergency_reserve` smaller than `calls`",
            )),
            "too-large" => {
                let keys = [
                    ("of headers", "header_bytes"),
                    ("octets", "message_bytes"),
                    ("headers", "headers"),
                    ("parts", "mime_parts"),
                ];
                let key = keys.iter().find(|(words, _)| detail.contains(words)).map_or("", |(_, key)| key);
                let path = if scene.url.is_some() { ["http", "body_bytes"] } else { ["limits", key] };
                Some(broken(main.near(&path), format!("an ordinary message is too large: {detail}"), "raise the limit"))
            }
            "identity" if scene.direction == Direction::In && detail.starts_with("P-Asserted") => Some(broken(
                self.entry.near(&["uri"]),
                format!(
                    "the partner's `uri`, {}, is in another side's domain, so its requests are refused",
                    self.partner.uri
                ),
                "write the `uri` of the partner's own gateway",
            )),
            _ => self.blame_proxy(scene),
        };
        known.unwrap_or_else(|| {
            let place = outcome.rule.as_ref().map_or(&self.entry.place, |rule| &rule.place);
            Finding::new(
                Kind::Broken,
                place,
                format!("it does not cross: {detail}"),
                "see `policy explain` and `check`",
            )
        })
    }

    fn blame_psi(&self, scene: &Scene) -> Option<Finding> {
        let (function, entries) = (scene.function(), self.set_up.main.list("psi"));
        if scene.direction == Direction::Out || self.psi_for(scene).is_some() {
            return None;
        }
        let mut psis = self.config.psis.iter().zip(entries);
        if let Some((_, entry)) = psis.find(|(psi, _)| psi.function == function) {
            let message = format!("no [[psi]] of a {function} function takes {}", scene.service);
            return Some(broken(entry.near(&["services"]), message, "add it to `services`"));
        }
        let whom = if function == Function::Controlling { "groups" } else { "users" };
        let message = format!("no [[psi]] is a {function} function, so the partner cannot reach our {whom}");
        // With two of the other kind, one of them was probably copied.
        let at = match entries {
            [_, .., last] => last.near(&["function"]),
            [only] => only,
            [] => self.set_up.main.near(&["local"]),
        };
        Some(broken(at, message, format!("add one with `function = \"{function}\"`, or narrow the rule")))
    }

    fn blame_key(&self, scene: &Scene) -> Option<Finding> {
        let now = Timestamp::now();
        let entry_of = |side: &Side, id: String| {
            let is_it = |it: &&Node| {
                it.text_of("id").eq_ignore_ascii_case(&id) && it.text_of("shared_with") == side.id.as_str()
            };
            self.set_up.keys.list("spk").iter().find(is_it)
        };
        let lacks_key = |side: &&Side| {
            (side.protection.confidentiality || side.protection.integrity) && side.keys.current(None, now).is_none()
        };
        if let Some(side) = [&self.partner.side, &self.config.local].into_iter().find(lacks_key) {
            let message = format!("`{}` asks for protection, and has no SPK that is in use today", side.id);
            let waiting = side.keys.spks().iter().filter(|key| key.is_accepted(now)).min_by_key(|key| key.from);
            let ended = side.keys.spks().iter().max_by_key(|key| key.until);
            let dated = waiting.map(|key| (key, "from")).or(ended.map(|key| (key, "until")));
            return Some(match dated.and_then(|(key, date)| Some(entry_of(side, key.id.to_string())?.near(&[date]))) {
                Some(date) => broken(date, message, "correct the date, or add a key with `keys new`"),
                None => {
                    let remedy = "add an [[spk]] with `shared_with = \"local\"`; a CSK serves only its own user";
                    broken(self.set_up.main.near(&["local", "protection"]), message, remedy)
                }
            });
        }
        let key =
            self.partner.side.keys.current(None, now).filter(|key| self.is_swapped(key) && scene.url.is_none())?;
        Some(broken(
            entry_of(&self.partner.side, key.id.to_string())?.near(&["kdf"]),
            "`ours` names the partner and `theirs` names us, so neither end can verify the other",
            "swap them: this is the entry for the partner's key file",
        ))
    }

    fn blame_proxy(&self, scene: &Scene) -> Option<Finding> {
        let http = self.config.http.as_ref().filter(|_| scene.url.is_some())?;
        let (at, message, remedy) = match sender(scene.direction) {
            Face::Local if self.partner.http.next_hop.is_none() => (
                self.entry,
                "the policy lets our servers fetch documents, but the partner has no `http_next_hop`",
                "add it, or give the [[http_rule]] `direction = \"in\"`",
            ),
            Face::Border if self.partner.side.tls.is_none() => {
                (self.entry, "the policy lets the partner fetch documents, but the proxy needs its `tls`", "add `tls`")
            }
            Face::Border if http.services.is_empty() => (
                self.set_up.main.near(&["http"]),
                "the policy lets the partner fetch documents, but there is no [[http.service]]",
                "add one, or give the [[http_rule]] `direction = \"out\"`",
            ),
            _ => return None,
        };
        Some(broken(at, message, remedy))
    }

    /// For a scene that the policy refuses, although `meant` should have let it through.
    pub(crate) fn blame_refusal(
        &self,
        kind: Kind,
        lead: &str,
        scene: &Scene,
        outcome: &Outcome,
        meant: &Rule<'_>,
    ) -> Finding {
        if let Some(denier) = outcome.rule.as_ref().and_then(|rule| rules::named(self.policy, &rule.name)) {
            let message = format!("{lead}, since `{}` comes first and denies it", denier.name);
            let remedy = format!("narrow this rule, or move it below `{}`", meant.name);
            return Finding::new(kind, &denier.place("priorities"), message, remedy);
        }
        let facts = scene.facts();
        let asked = rules::asked(&self.partner.policy, &facts, scene.direction);
        let key = asked.iter().find(|it| *it.rule == *meant.name).and_then(|it| it.mismatch.as_ref());
        let (key, why, remedy) = match key.map(|mismatch| key_at_fault(mismatch, &facts)) {
            Some(key @ "services") => (key, format!("`services` lacks {}", scene.service), "add it".to_owned()),
            Some(key @ "priorities") => (
                key,
                "`priorities` leaves it out".into(),
                "remove `priorities`, or add a rule for the higher classes".into(),
            ),
            Some(key) if scene.identities().all(|(named, _)| rules::key_of(named) != key) => {
                (key, format!("{} names no {key}", scene.service), format!("give it a rule without `{key}`"))
            }
            Some(key) => (
                key,
                format!("`{key}` must cover all that a request names, at both ends"),
                format!("add the other system's {key}, or correct `direction`"),
            ),
            None if scene.service == Service::Documents => (
                "services",
                "no [[http_rule]] allows a GET of the group's document".into(),
                "add one for /org.openmobilealliance.groups/global/byGroupID/".into(),
            ),
            None => ("", "no rule matches".into(), "see `policy explain`".into()),
        };
        Finding::new(kind, &meant.place(key), format!("{lead}, since {why}"), remedy)
    }
}
