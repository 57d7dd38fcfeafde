//! `policy explain`

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use jiff::Timestamp;
use mcptt_config::{Config, Partner, PartnerName, SideId};
use mcptt_policy::{Direction, Facts, Identity, Kind, Priority, Service, Services};
use mcptt_sip::Uri;
use mcptt_tools::{Failure, Trial, read_request, try_request};

use super::files::Files;
use super::show::say;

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
    let Trial { partner, facts, refusal } = match &options.message {
        Some(file) => {
            let (request, notes) = read_request(file, &config)?;
            notes.iter().for_each(|note| eprintln!("note: {note}"));
            let sender = match options.direction {
                Direction::In => options.partner(&config)?.side.id.clone(),
                Direction::Out => SideId::Local,
            };
            try_request(&config, &request, sender, now)?
        }
        None => Trial { partner: options.partner(&config)?, facts: Arc::new(options.described.facts()), refusal: None },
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
