//! Key uploads: what an I_MESSAGE says, and what the gateway makes of it.

use bytes::Bytes;
use jiff::Timestamp;
use mcptt_border::{LogOn, Refusal};
use mcptt_config::Config;
use mcptt_crypto::KeyKind;
use mcptt_crypto::mikey::{IMessage, Malformed, Party, Unauthentic};
use mcptt_node::{Rehearsal, Unfit};
use mcptt_sip::mime::{Entity, media_type};
use mcptt_sip::{Limits, Method, Request};

use super::keys::{Held, Inspector};
use super::records::Place;
use super::way::{Way, is_met_at};
use crate::report::{Line, Report};

const CLIENT: &str = "no setting helps; the client must change";

/// The log-ons of one file, in their order.
#[derive(Default)]
pub(super) struct Uploads(Option<Result<Rehearsal, String>>);

/// Whether a file that is no SIP message is meant to be an I_MESSAGE, whole or not.
pub(super) fn looks_like_one(octets: &[u8]) -> bool {
    // The second is the base64 of the version and the data type.
    [&b"\x01"[..], b"ARo", b"mikey"].iter().any(|start| octets.starts_with(start))
}

impl Uploads {
    /// An I_MESSAGE by itself, as the admin interface takes it.
    pub(super) fn bare(&mut self, inspector: &mut Inspector<'_>, upload: Bytes) -> Report {
        self.judge(inspector, &LogOn::bare(upload, None), None)
    }

    /// `None` if the request has nothing to do with logging on. The gateway reads no XML in one that has.
    pub(super) fn request(
        &mut self,
        inspector: &mut Inspector<'_>,
        request: &Request,
        place: Option<Place>,
        way: &Way,
    ) -> Option<Report> {
        if !matches!(request.method, Method::REGISTER | Method::PUBLISH) {
            return None;
        }
        let (config, limits) = (inspector.config, inspector.limits());
        let is_for_us = config.is_some_and(|config| LogOn::is_in(request, config));
        let is_local = way.admits("local");
        let logon = match LogOn::read(request, &limits) {
            Ok(logon) if logon.upload.is_some() || is_for_us && is_local => logon,
            Err(refusal) if is_for_us && is_local => {
                let remedy = "unless it was cut short when it was recorded, the SIP core or the client must change";
                return Some(Report::of(Line::fault(answered(&refusal), remedy)));
            }
            _ => return None,
        };
        let misdirected = config.filter(|config| config.kms.is_some()).and_then(|config| {
            let has_reached_us = place.is_some_and(|place| config.sides().any(|side| is_met_at(side, place.flow.to)));
            if is_for_us && is_local {
                None
            } else if !is_for_us && !has_reached_us && !is_third_party(request, &limits) {
                Some(Line::Note(
                    "it is not addressed to the gateway, and is judged as if the core had passed it on".into(),
                ))
            } else if is_local {
                Some(Line::fault(
                    "it is not addressed to the gateway, which learns no key from it",
                    format!("have the core send it to sip:{}, and a PUBLISH with `Event: poc-settings`", config.host),
                ))
            } else {
                let remedy = "if the sender is our SIP core, have it send to `listen` of [local], from `allow_from`";
                Some(Line::fault("the gateway learns keys only from [local]", remedy))
            }
        });
        Some(self.judge(inspector, &logon, misdirected))
    }

    /// A key that is accepted joins the inspector's.
    fn judge(&mut self, inspector: &mut Inspector<'_>, logon: &LogOn, misdirected: Option<Line>) -> Report {
        let mut report = Report::default();
        if let Some(seconds) = logon.seconds {
            let what = if seconds == 0 { "logs off".into() } else { format!("is registered for {seconds} seconds") };
            report.add(Line::Fact(format!("{} {what}", logon.identity.as_str())));
        }
        let message = logon.upload.as_deref().map(IMessage::parse);
        message.iter().flatten().flat_map(fields).for_each(|field| report.add(Line::Fact(field)));
        report.append(misdirected.map(Report::of).unwrap_or_default());
        let verdict = match (inspector.config, message) {
            _ if report.has_fault() => return report,
            (Some(config), _) if config.kms.is_some() => self.verdict(inspector, config, logon),
            (Some(_), _) => Line::fault("the gateway takes no uploads", "add [kms] to the configuration file"),
            (None, Some(Err(fault))) => Line::fault(fault, remedy(&Unfit::Malformed(fault))),
            (None, _) => Line::Note("give -c in place of --keys to see whether the gateway accepts it".into()),
        };
        report.add(verdict);
        report
    }

    fn verdict(&mut self, inspector: &mut Inspector<'_>, config: &Config, logon: &LogOn) -> Line {
        let rehearsal = match self.0.get_or_insert_with(|| Rehearsal::new(config, inspector.now)) {
            Ok(rehearsal) => rehearsal,
            Err(why) => {
                return Line::fault(
                    format!("it cannot be judged: {why}"),
                    "run this as the gateway's user, on its machine",
                );
            }
        };
        match rehearsal.take(config, logon, inspector.now) {
            Ok(Some(key)) => {
                let user = key.user.as_ref().map_or("", |user| &user.as_written);
                let line = Line::Fact(format!("accepted: key {} is the CSK of {user}", key.id));
                inspector.keys.retain(|held| held.key.upload != key.upload);
                inspector.keys.push(Held { side: config.local.id.to_string(), key });
                line
            }
            Ok(None) => Line::Fact("accepted: it brings no key".into()),
            Err(unfit) => {
                let remedy = remedy(&unfit);
                Line::fault(answered(&unfit.into()), remedy)
            }
        }
    }
}

fn is_third_party(request: &Request, limits: &Limits) -> bool {
    let entity = Entity::parse_decoding(&request.headers, &request.body, limits, |_| true).ok().flatten();
    entity.iter().flat_map(Entity::leaves).any(|(headers, _)| media_type(headers).eq_ignore_ascii_case("message/sip"))
}

fn answered(refusal: &Refusal) -> String {
    format!("it gets {}: {refusal}", refusal.status().code())
}

fn fields(message: &IMessage) -> [String; 6] {
    let party = |party: &Party, kms: Option<&str>| {
        let kms = kms.map(|kms| format!(", of the KMS {kms}")).unwrap_or_default();
        match party {
            Party::Uri(uri) => format!("{uri}{kms}"),
            Party::Uid(uid) => format!("a hidden identity with the UID {}{kms}", hex::encode(uid.octets())),
        }
    };
    let kind = if message.key_id().kind() == Some(KeyKind::Csk) { "a CSK" } else { "which is no CSK" };
    let time = Timestamp::from_second(message.time()).unwrap_or_default();
    let floor = match (message.rand().len(), message.cs_id()) {
        (16, Some(id)) => format!("under this key, with CS-ID {id}"),
        (16, None) => "under this key, with the usual CS-ID".into(),
        (length, _) => format!("not under this key, since its RAND has {length} octets and not 16"),
    };
    [
        format!("a MIKEY-SAKKE I_MESSAGE of {} octets, which says:", message.octets().len()),
        format!("  key: {}, {kind}", message.key_id()),
        format!("  made: {time}"),
        format!("  signed by: {}", party(message.initiator(), message.initiator_kms())),
        format!("  encrypted to: {}", party(message.responder(), message.responder_kms())),
        format!("  floor control: {floor}"),
    ]
}

fn remedy(unfit: &Unfit) -> &'static str {
    match unfit {
        Unfit::Malformed(Malformed::Truncated | Malformed::Encoding) => {
            "if it was copied as text, capture it; otherwise find what cuts or rewrites bodies on the way, \
             such as a SIP core that stops at a zero octet"
        }
        Unfit::Malformed(_) => CLIENT,
        Unfit::NoCsk => "the client must upload a key whose ID begins with 2",
        Unfit::OtherKms => {
            "the client must get its keys from the KMS of [kms]; if that is the wrong one, correct [kms]"
        }
        Unfit::OtherReceiver | Unfit::Unauthentic(Unauthentic::OtherReceiver) => {
            "set `identity` in [kms] to the URI that clients encrypt to, spelt as they spell it, and get its keys"
        }
        Unfit::Ahead => "set the client's clock, or the gateway's",
        Unfit::Outdated | Unfit::EarlierPeriod | Unfit::NotTaken(_) => {
            "the client must make a new upload; if this one is new, set the client's clock"
        }
        Unfit::NoKey => "get the gateway's keys for that key period from the KMS; `check` says which it has",
        Unfit::Certificate => "get a current certificate from the KMS",
        Unfit::KeySet => "set the client's clock, or get a key set from the KMS that is valid at that time",
        Unfit::HiddenSigner => "add the user's MCPTT ID to `users` in [kms], spelt as the KMS spells it",
        Unfit::ForeignSigner => "if the user is ours, add the domain to `domains` in [local]",
        Unfit::Unauthentic(Unauthentic::Signature) => {
            "compare the client's KMS certificate and key period with the gateway's; if they are the same, \
             the upload was changed or forged"
        }
        Unfit::Unauthentic(_) => "the client must encrypt under the KMS's certificate that the gateway has",
    }
}
