//! `policy explain`

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use jiff::Timestamp;
use mcptt_policy::{Direction, Facts, Identity, Kind, Priority, Service, Services};
use mcptt_sip::{Method, Uri};

use super::{Failure, Files, request_file, say};
use crate::b2bua::inspect;
use crate::border::{self, Crossing, Inbound, Occasion};
use crate::config::{Config, Partner};
use crate::media::Media;
use crate::refusal::Refusal;
use crate::report::{Record, TraceId};
use crate::side::{PartnerName, SideId};

#[derive(Args)]
pub(super) struct Options {
    /// Whose policy to ask; it may be left out if there is one partner, or if a message goes out
    #[arg(long, value_name = "NAME")]
    partner: Option<String>,
    /// `in` from the partner, or `out` to it
    #[arg(long, value_parser = word::<Direction>)]
    direction: Direction,
    /// A file with a SIP request, protected or not, in place of the flags that describe one
    #[arg(long, value_name = "FILE", conflicts_with = "Described")]
    message: Option<PathBuf>,
    #[command(flatten)]
    described: Described,
    /// The time, like 2030-01-31T18:00:00Z [default: now]
    #[arg(long, value_name = "TIME")]
    at: Option<Timestamp>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
struct Described {
    /// The request's service, like group-call; may be repeated
    #[arg(long, value_parser = word::<Service>, required_unless_present = "message")]
    service: Vec<Service>,
    /// normal, imminent-peril or emergency [default: normal, and emergency for an alert]
    #[arg(long, value_parser = word::<Priority>)]
    priority: Option<Priority>,
    /// A user whom it names; may be repeated
    #[arg(long, value_name = "URI", value_parser = uri)]
    user: Vec<String>,
    /// A group that it names; may be repeated
    #[arg(long, value_name = "URI", value_parser = uri)]
    group: Vec<String>,
    /// A functional alias that it names; may be repeated
    #[arg(long, value_name = "URI", value_parser = uri)]
    alias: Vec<String>,
    /// The path of a document that it subscribes to; may be repeated
    #[arg(long, value_name = "PATH")]
    document: Vec<String>,
    /// It makes the called client answer by itself
    #[arg(long)]
    force_answer: bool,
}

pub(super) fn explain(files: &Files, options: &Options) -> Result<(), Failure> {
    let (mut config, _) = files.load()?;
    // A request is usually written or saved in clear. What is protected is checked all the same.
    let partners = Arc::get_mut(&mut config.partners).into_iter().flatten();
    for side in partners.map(|partner| &mut partner.side).chain([&mut config.local]) {
        (side.protection.confidentiality, side.protection.integrity) = (false, false);
    }
    if options.partner.is_some() {
        options.partner(&config)?;
    }
    let now = options.at.unwrap_or_else(Timestamp::now);
    let (partner, facts, refusal) = match &options.message {
        Some(file) => cross(&config, file, options, now)?,
        None => (options.partner(&config)?, Arc::new(options.described.facts()), None),
    };
    let explanation = partner.policy.explain(&facts, options.direction, now);
    if options.json {
        say!("{}", serde_json::to_string_pretty(&explanation)?);
    } else {
        say!("partner    {}\n{explanation}", partner.name);
    }
    match refusal {
        _ if !explanation.verdict.is_allowed() && !explanation.exempt => Err("the request is refused".into()),
        Some(refusal) => Err(format!("whatever the rules say, it gets {}: {refusal}", refusal.status().code()).into()),
        None => Ok(()),
    }
}

/// Takes the request through the border that live traffic goes through.
fn cross<'a>(
    config: &'a Config,
    file: &Path,
    options: &Options,
    now: Timestamp,
) -> Result<(&'a Partner, Arc<Facts>, Option<Refusal>), Failure> {
    let request = request_file::read(file, &config.limits.sip)?;
    if request.headers.tag(mcptt_sip::header::TO).is_some() {
        return Err("this request is within a dialog and is judged with it; describe both with --service".into());
    }
    inspect(&request).map_err(unasked)?;
    if !matches!(
        request.method,
        Method::INVITE | Method::SUBSCRIBE | Method::MESSAGE | Method::PUBLISH | Method::OPTIONS
    ) {
        return Err(unasked(Refusal::NoDialog));
    }
    let sender = match options.direction {
        Direction::In => options.partner(config)?.side.id.clone(),
        Direction::Out => SideId::Local,
    };
    let mut record = Record::new(TraceId(0), options.direction, request.method, None);
    let (message, origin, media) = (Inbound::Request(&request), sender.into(), &Media::default());
    let occasion = Occasion::First(&origin);
    let refusal = border::cross(Crossing {
        config,
        now,
        is_draining: false,
        message,
        occasion,
        fetched: &[],
        relay: None,
        media,
        record: &mut record,
    });
    // With a relay, the SDP's own addresses would not be there to leak.
    let is_in_sdp = |refusal: &Refusal| matches!(refusal, Refusal::Leak(place) if place.starts_with("SDP"));
    let refusal = refusal.err().filter(|refusal| config.media.is_none() || !is_in_sdp(refusal));
    match (record.partner.and_then(|name| config.partner(&name)).zip(record.facts), refusal) {
        (Some((partner, facts)), refusal) => Ok((partner, facts, refusal)),
        (None, Some(refusal)) => Err(unasked(refusal)),
        (None, None) => Err("no rule is asked".into()),
    }
}

fn unasked(refusal: Refusal) -> Failure {
    format!("no rule is asked; it gets {}: {refusal}", refusal.status().code()).into()
}

impl Options {
    fn partner<'a>(&self, config: &'a Config) -> Result<&'a Partner, Failure> {
        let named = match (&self.partner, &*config.partners) {
            (Some(name), _) => config.partner(&PartnerName::new(name)),
            (None, [only]) => Some(only),
            (None, _) => None,
        };
        let names: Vec<_> = config.partners.iter().map(|partner| partner.name.as_str()).collect();
        named.ok_or_else(|| format!("--partner must name one of: {}", names.join(", ")).into())
    }
}

impl Described {
    fn facts(&self) -> Facts {
        let kinds = [(Kind::User, &self.user), (Kind::Group, &self.group), (Kind::Alias, &self.alias)];
        let named = kinds.into_iter().flat_map(|(kind, uris)| uris.iter().map(move |uri| (kind, Identity::new(uri))));
        let services: Services = self.service.iter().copied().collect();
        let usual = if services.contains(Service::EmergencyAlert) { Priority::Emergency } else { Priority::Normal };
        let facts = Facts::described(services, self.priority.unwrap_or(usual), named, self.force_answer);
        facts.with_documents(self.document.iter().map(String::as_str))
    }
}

/// Without its scheme, an identity would be judged as a malformed one, which every `deny` matches.
fn uri(text: &str) -> Result<String, &'static str> {
    Uri::parse(text).map(|_| text.to_owned()).ok_or("write it like sip:alice@police.example")
}

fn word<T: std::str::FromStr<Err: ToString>>(text: &str) -> Result<T, String> {
    text.parse().map_err(|fault: T::Err| fault.to_string())
}
