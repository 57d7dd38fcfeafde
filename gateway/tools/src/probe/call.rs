//! The protected test call. Where its protection is refused, it is placed again under each known variant.

use std::net::Ipv4Addr;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_config::{Key, Path};
use mcptt_crypto::{UriBase64, XmlKey};
use mcptt_policy::Function;
use mcptt_sim::body::{Info, Media, resource_lists};
use mcptt_sim::mcptt::{ACCEPT_CONTACT, ICSI, ICSI_TAG, MCPTT_TAG, P_ASSERTED_SERVICE};
use mcptt_sim::{Protection, Warning};
use mcptt_sip::header::{CONTENT_ID, P_ASSERTED_IDENTITY, SUPPORTED};
use mcptt_sip::mime::Entity;
use mcptt_sip::{Dialog, Message, Method, Response, Status};

use super::link::{Link, token};
use super::steps::{Failed, Probe, Progress, Step, summary};
use crate::inspect::advice::kdf_setting;
use crate::inspect::keys::Inspector;
use crate::inspect::variants::identities;
use crate::inspect::way::Way;
use crate::report::{Line, Report};

/// The most keys and derivations that one probe offers a partner.
const MAX_DERIVATIONS: usize = 24;
/// The discard port, for a call that has no media.
const NO_MEDIA: u16 = 9;

pub struct TestCall<'a> {
    pub target: &'a str,
    pub caller: &'a str,
    pub is_private: bool,
    /// The Request-URI.
    pub psi: &'a str,
}

/// One way to protect the call. It is never weaker than the configured one, and never under another side's key.
#[derive(Clone)]
struct Attempt<'a> {
    key: Option<(&'a Arc<Key>, Option<String>)>,
    confidentiality: bool,
    integrity: bool,
    uri_base64: UriBase64,
}

/// One user's INVITE.
#[derive(Clone, Copy)]
pub(super) struct Invitation<'a> {
    pub(super) call: &'a TestCall<'a>,
    /// `None` for a call without media.
    pub(super) offer: Option<&'a Media>,
}

impl Probe<'_> {
    /// The step `call`. Gives the 2xx of a call that is up, and that the caller must end.
    pub(super) async fn establish(&self, link: &mut Link, invitation: Invitation<'_>) -> Result<Response, Failed> {
        let call = invitation.call;
        let configured = self.configured()?;
        let first = self.place(link, invitation, &configured).await?;
        let mut report = Report::default();
        let answer = if is_protection_refused(&first) {
            let Some((attempt, answer)) = self.search(link, invitation, &configured, &first).await? else {
                return Err(self.fail(
                    Step::Call,
                    format!("{}, under every known variant", summary(&first)),
                    self.no_variant(&configured),
                ));
            };
            let remedy = self.differences(&configured, &attempt).join("; ");
            report.add(Line::fault(format!("{}; a variant gets {}", summary(&first), summary(&answer)), remedy));
            answer
        } else {
            first
        };
        let (status, outcome) = (answer.status, summary(&answer));
        if status == Status::REQUEST_TERMINATED {
            report.add(Line::fault(
                "the call rings but nobody answers, so it was cancelled",
                "call a group that the partner's server answers at once, or have somebody answer within ten seconds",
            ));
        } else if !status.is_success() {
            report.add(Line::fault(&outcome, self.refused(call, &answer)));
        }
        let message = Message::Response(answer.clone());
        let body = Inspector::with_config(self.config).body(&message, &Way::from_side(self.partner.name.as_str()));
        if body.is_empty() && !report.has_fault() {
            report.add(Line::Note("the answer has no XML, so what the partner sends is not tested".into()));
        }
        report.append(body);
        if report.has_fault() {
            let failed = self.fail_as(Step::Call, &report);
            if status.is_success() {
                self.hang_up(link, &answer).await?;
            }
            return Err(failed);
        }
        self.pass(Step::Call, &outcome);
        (self.tell)(Progress::Details(&report));
        Ok(answer)
    }

    /// A further user's call, under the protection that the first has proved. Gives its 2xx.
    pub(super) async fn join(&self, link: &mut Link, invitation: Invitation<'_>) -> Result<Response, Failed> {
        let answer = self.place(link, invitation, &self.configured()?).await?;
        if answer.status.is_success() {
            return Ok(answer);
        }
        let what = format!("the listener's call gets {}", summary(&answer));
        Err(self.fail(Step::Call, what, self.refused(invitation.call, &answer)))
    }

    pub(super) async fn hang_up(&self, link: &mut Link, answer: &Response) -> Result<(), Failed> {
        let outcome = link.request(Dialog::as_client(answer).request(Method::BYE)).await;
        outcome.map(drop).map_err(|error| self.lost(&error))
    }

    fn lost(&self, error: &std::io::Error) -> Failed {
        let remedy = "the partner's log has the cause; over UDP, a firewall may drop fragments";
        self.fail(Step::Call, format!("there is no answer: {error}"), remedy)
    }

    fn configured(&self) -> Result<Attempt<'_>, Failed> {
        let (side, protection) = (&self.partner.side, self.partner.side.protection);
        let key = side.keys.current(None, Timestamp::now());
        if key.is_none() && (protection.confidentiality || protection.integrity) {
            return Err(self.fail(
                Step::Call,
                "none of the partner's keys is in use now",
                "check their `from` and `until`",
            ));
        }
        Ok(Attempt {
            key: key.map(|key| (key, key.recipe.ours.as_deref().map(Into::into))),
            confidentiality: protection.confidentiality,
            integrity: protection.integrity,
            uri_base64: protection.uri_base64,
        })
    }

    /// The first variant whose protection is not refused, and the answer to it.
    async fn search<'a>(
        &'a self,
        link: &mut Link,
        invitation: Invitation<'_>,
        configured: &Attempt<'a>,
        first: &Response,
    ) -> Result<Option<(Attempt<'a>, Response)>, Failed> {
        let call = invitation.call;
        let is_full = configured.confidentiality && configured.integrity;
        let full = Attempt { confidentiality: true, integrity: true, ..configured.clone() };
        let other = if configured.uri_base64 == UriBase64::Standard { UriBase64::UrlSafe } else { UriBase64::Standard };
        for (index, key) in self.derivations(configured, call).into_iter().enumerate() {
            for (level, base) in [configured, &full].into_iter().take(if is_full { 1 } else { 2 }).enumerate() {
                let mut attempt = Attempt { key: Some(key.clone()), ..base.clone() };
                let is_first = index == 0 && level == 0;
                let mut answer = if is_first { first.clone() } else { self.place(link, invitation, &attempt).await? };
                if call.is_private && Warning::code_in(&answer.headers) == Some(Warning::DECRYPTION.code) {
                    attempt.uri_base64 = other;
                    answer = self.place(link, invitation, &attempt).await?;
                }
                if !is_protection_refused(&answer) {
                    return Ok(Some((attempt, answer)));
                }
            }
        }
        Ok(None)
    }

    /// The configured one, the partner's other keys, and then the key in use under other identities.
    fn derivations<'a>(&'a self, configured: &Attempt<'a>, call: &TestCall<'_>) -> Vec<(&'a Arc<Key>, Option<String>)> {
        let Some((current, ours)) = configured.key.clone() else { return Vec::new() };
        let mut names = Vec::from_iter(current.recipe.theirs.as_deref());
        names.extend([&self.config.uri, self.own_psi(), &self.partner.uri, call.psi]);
        let mut all: Vec<_> = identities(ours.as_deref(), &names).into_iter().map(|name| (current, name)).collect();
        // A key past its `until` may have been withdrawn for a reason.
        let others =
            self.partner.side.keys.all().filter(|key| key.id != current.id && key.is_accepted(Timestamp::now()));
        all.splice(1..1, others.map(|key| (key, key.recipe.ours.as_deref().map(Into::into))));
        all.truncate(MAX_DERIVATIONS);
        all
    }

    fn differences(&self, configured: &Attempt<'_>, accepted: &Attempt<'_>) -> Vec<String> {
        let mut changes = Vec::new();
        if let Some(((current, ours), (key, identity))) = configured.key.as_ref().zip(accepted.key.as_ref()) {
            if key.id != current.id {
                let (current, other) = (current.id, key.id);
                changes.push(format!(
                    "the partner takes key {other} and not key {current}: set `from` of the two so \
                     that {other} is in use, until it has both"
                ));
            } else if identity != ours {
                changes.push(kdf_setting(key, identity.as_deref(), true));
            }
        }
        let services = [
            ("confidentiality", accepted.confidentiality != configured.confidentiality),
            ("integrity", accepted.integrity != configured.integrity),
        ];
        for (service, _) in services.into_iter().filter(|(_, is_added)| *is_added) {
            changes.push(format!("add \"{service}\" to {}", self.setting("protection")));
        }
        if accepted.uri_base64 != configured.uri_base64 {
            let name = if accepted.uri_base64 == UriBase64::Standard { "standard" } else { "url-safe" };
            changes.push(format!("set `uri_base64 = \"{name}\"` in [partner.{}]", self.partner.name));
        }
        changes
    }

    fn no_variant(&self, configured: &Attempt<'_>) -> String {
        match &configured.key {
            Some((key, _)) => format!(
                "compare the `id` and `secret` of key {} with the partner's, and ask whether it still accepts that key \
                 (`until`) and which identity it derives from (`kdf`); if all agree, it must check the key that its \
                 gateway shares with its own server",
                key.id
            ),
            None => {
                format!("the partner demands protection: agree on an SPK, and remove {}", self.setting("protection"))
            }
        }
    }

    fn refused(&self, call: &TestCall<'_>, answer: &Response) -> String {
        let TestCall { target, caller, psi, .. } = call;
        match (answer.status, Warning::code_in(&answer.headers)) {
            (_, Some(179 | 180)) => format!(
                "the partner's policy must allow this call from {caller} to {target}, and its `domains` for us must \
                 hold the domains of that user and of {}",
                self.own_psi()
            ),
            (_, Some(_)) => format!("ask the partner to set up {target} and {caller} for this call"),
            (Status::NOT_FOUND, _) => {
                format!(
                    "give --psi the partner's controlling function (its `[[psi]]`); {psi} leads to \
                     none, or {target} is unknown"
                )
            }
            (Status::SERVER_TIMEOUT | Status::REQUEST_TIMEOUT, _) => {
                "the partner's gateway cannot reach its own server (its `local.next_hop`)".into()
            }
            _ => "the partner's log has the cause".into(),
        }
    }

    /// Our participating function, as partners know it.
    fn own_psi(&self) -> &str {
        let psi = self.config.psis.iter().find(|psi| psi.function == Function::Participating);
        psi.map_or(&self.config.uri, |psi| &psi.public)
    }

    async fn place(
        &self,
        link: &mut Link,
        invitation: Invitation<'_>,
        attempt: &Attempt<'_>,
    ) -> Result<Response, Failed> {
        let call = invitation.call;
        let mut invite = self.request(Method::INVITE, self.own_psi(), call.psi);
        invite.headers.push(P_ASSERTED_IDENTITY, format!("<{}>", self.own_psi()));
        invite.headers.push(P_ASSERTED_SERVICE, ICSI);
        for tag in [MCPTT_TAG, ICSI_TAG] {
            invite.headers.push(ACCEPT_CONTACT, format!("*;{tag};require;explicit"));
        }
        invite.headers.push(SUPPORTED, "timer");
        let body = attempt.protection().protect(self.parts(link.path(), invitation));
        let (fields, octets) = body.map_err(|error| self.fail(Step::Call, error, "check --call and --as"))?.write();
        invite.headers.append(fields);
        invite.body = octets;
        link.request(invite).await.map_err(|error| self.lost(&error))
    }

    /// As a participating function sends them (10.1.1.3.1.1, 11.1.1.3.1.1).
    fn parts(&self, path: &Path, Invitation { call, offer }: Invitation<'_>) -> Vec<Entity> {
        // Behind `advertise`, the listener's own address may be one that partners must not see.
        let address =
            if self.config.border.advertise.is_some() { Ipv4Addr::UNSPECIFIED.into() } else { path.local.ip() };
        let none = Media { address, speech_port: NO_MEDIA, floor_port: NO_MEDIA, ..Media::default() };
        let media = Media { origin: self.config.host.clone(), ..offer.cloned().unwrap_or(none) };
        let mut parts = if call.is_private {
            let info = Info::new().with("session-type", "private").with("mcptt-calling-user-id", call.caller);
            vec![info.into(), resource_lists([call.target])]
        } else {
            vec![Entity::from(Info::group_call(call.caller, call.target))]
        };
        parts.iter_mut().for_each(|part| part.headers.set(CONTENT_ID, format!("<{}@{}>", token(), self.config.host)));
        parts.insert(0, media.offer());
        parts
    }
}

impl Attempt<'_> {
    fn protection(&self) -> Protection {
        let Some((key, identity)) = &self.key else { return Protection::none() };
        let key = XmlKey::new(key.id, &key.recipe.secret, identity.as_deref());
        let mut protection = Protection::symmetric(key).with(self.confidentiality, self.integrity);
        protection.uri_base64 = self.uri_base64;
        protection
    }
}

/// A 502 with such a warning is about the partner's own server's answer, and no variant of ours mends that.
fn is_protection_refused(answer: &Response) -> bool {
    let code = Warning::code_in(&answer.headers);
    answer.status == Status::FORBIDDEN && [Warning::INTEGRITY, Warning::DECRYPTION].iter().any(|w| Some(w.code) == code)
}
