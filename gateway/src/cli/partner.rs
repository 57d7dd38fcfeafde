//! `partner`

use std::io::{BufRead, Read};
use std::net::IpAddr;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use mcptt_node::LIBRARIES;
use mcptt_onboarding::{Agreement, Choices, Fingerprint, Offer, Offering, Plan, Setup, Terms};
use mcptt_tools::Failure;

use super::files::Files;
use super::show::{self, say};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Write a file with all that a partner needs to know of us, and print it as a sheet
    Offer {
        /// Answer this offer of a partner that we have added, again and with the SPK in use
        #[arg(long, value_name = "FILE")]
        answer: Option<PathBuf>,
        #[command(flatten)]
        ours: Ours,
    },
    /// Add a partner from its offer or from flags; shows what will change, and asks first
    Add(Box<Add>),
    /// Print an offer as a sheet, with its fingerprint
    Show {
        /// Ours or a partner's
        #[arg(value_name = "FILE")]
        offer: PathBuf,
    },
    /// Trust the authority in a partner's new offer, and change nothing else
    Trust {
        /// The offer that they made after `certificate install`
        #[arg(value_name = "FILE")]
        offer: PathBuf,
        /// Stop trusting the former authorities; for when the partner has changed over
        #[arg(long)]
        only: bool,
        #[command(flatten)]
        consent: Consent,
    },
}

#[derive(Args)]
pub(super) struct Ours {
    /// The file to write for the partner [default: named after the sites, in the current folder]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Our address as the partner sees it; repeat it for each node of a cluster [default: that of the border]
    #[arg(long)]
    address: Vec<IpAddr>,
    /// The authority that the partner is to trust [default: the last certificate of our chain]
    #[arg(long, value_name = "FILE")]
    our_ca: Option<PathBuf>,
}

#[derive(Args)]
pub(super) struct Consent {
    /// Do not ask, and go on only if the offer has this fingerprint
    #[arg(long, requires = "offer")]
    fingerprint: Option<Fingerprint>,
    /// Do not ask; for a file that came by a way that nobody could tamper with
    #[arg(long, conflicts_with = "fingerprint")]
    yes: bool,
}

#[derive(Args)]
pub(super) struct Add {
    /// Their offer, or their answer to ours
    #[arg(value_name = "FILE", required_unless_present = "uri", conflicts_with = "Agreed")]
    offer: Option<PathBuf>,
    /// Our name for the partner [default: the first label of its domain]
    #[arg(long)]
    name: Option<String>,
    /// A group to share, ours or theirs, like 'sip:storm-*@fire.example'; may be repeated. Without one, nothing crosses
    #[arg(long, value_name = "PATTERN")]
    group: Vec<String>,
    /// Their certificate is only for servers, and is to identify them as a client too
    #[arg(long)]
    accept_server_usage: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    ours: Ours,
    #[command(flatten)]
    agreed: Agreed,
}

#[derive(Args)]
#[command(next_help_heading = "In place of an offer")]
struct Agreed {
    /// Their gateway's URI, exactly as they write it
    #[arg(long, requires_all = ["domain", "next_hop", "allow_from", "ca"])]
    uri: Option<String>,
    /// A domain of their users and groups; may be repeated
    #[arg(long)]
    domain: Vec<String>,
    /// Where they take SIP, like tls://198.51.100.7; may be repeated, best first
    #[arg(long, value_name = "ENDPOINT")]
    next_hop: Vec<String>,
    /// Where their SIP comes from; may be repeated
    #[arg(long, value_name = "NETWORK")]
    allow_from: Vec<String>,
    /// Where their media comes from; may be repeated [default: --allow-from]
    #[arg(long, value_name = "NETWORK")]
    media_from: Vec<String>,
    /// Their authority's certificate, in any format
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// The name in their certificate [default: the host of --uri]
    #[arg(long, value_name = "HOST")]
    tls_name: Option<String>,
    /// Their HTTP proxy, as an https address with a port
    #[arg(long, value_name = "URL")]
    http_next_hop: Option<String>,
    /// An SPK that they made, as the lines id, secret and rand of a key file [default: we make one]
    #[arg(long, value_name = "FILE")]
    spk: Option<PathBuf>,
    /// They use the SPK as it is, and derive no key for each sender
    #[arg(long)]
    no_kdf: bool,
    /// What is protected, with commas [default: all three]
    #[arg(long, value_delimiter = ',', value_parser = ["confidentiality", "integrity", "floor-control"])]
    protection: Option<Vec<String>>,
    /// They want encrypted URIs in standard base64, not the URL-safe kind
    #[arg(long)]
    standard_base64: bool,
}

pub(super) fn run(files: &Files, command: Command) -> Result<(), Failure> {
    let setup = || Setup::open(&files.config, LIBRARIES);
    match command {
        Command::Show { offer } => {
            Offer::read(&offer)?.sheet().iter().for_each(|line| print_whole(line));
            Ok(())
        }
        Command::Offer { answer, ours } => {
            let plan = match answer {
                Some(offer) => setup()?.answer_again(&Offer::read(&offer)?, &ours.into())?,
                None => setup()?.offer(&ours.into())?,
            };
            show_plan(&plan);
            carry_out(plan)
        }
        Command::Trust { offer, only, consent } => {
            let offer = Offer::read(&offer)?;
            consent.settle(setup()?.trust(&offer, !only)?, Some(offer.fingerprint()))
        }
        Command::Add(add) => {
            let Add { offer, name, group, accept_server_usage, consent, ours, agreed } = *add;
            let choices = Choices { name, groups: group, accept_server_usage, offering: ours.into() };
            match offer.as_deref().map(Offer::read).transpose()? {
                Some(offer) => consent.settle(setup()?.add(&offer, &choices)?, Some(offer.fingerprint())),
                None => consent.settle(setup()?.add_agreed(&agreed.into(), &choices)?, None),
            }
        }
    }
}

pub(super) fn show_plan(plan: &Plan) {
    plan.summary.iter().for_each(|line| print_whole(line));
}

pub(super) fn carry_out(plan: Plan) -> Result<(), Failure> {
    plan.carry_out()?;
    say!();
    plan.files().for_each(|(path, is_new)| say!("{} {}", if is_new { "wrote" } else { "changed" }, path.display()));
    say!();
    plan.next.iter().for_each(show::print);
    Ok(())
}

/// What the operator agrees to is never cut short.
fn print_whole(line: &str) {
    line.chars().collect::<Vec<_>>().chunks(500).for_each(|part| show::print(String::from_iter(part)));
}

impl Consent {
    /// Shows the plan, and carries it out if the operator agrees.
    fn settle(&self, plan: Plan, fingerprint: Option<Fingerprint>) -> Result<(), Failure> {
        show_plan(&plan);
        for (path, is_new) in plan.files() {
            say!("To {}: {}", if is_new { "write" } else { "change" }, path.display());
        }
        let given = if self.yes || self.fingerprint.is_some() { self.fingerprint } else { ask(fingerprint)? };
        if given.is_some() && given != fingerprint {
            return Err("that is not this file's fingerprint, so it may be forged; nothing was written".into());
        }
        carry_out(plan)
    }
}

/// `None` for a plain yes.
fn ask(fingerprint: Option<Fingerprint>) -> Result<Option<Fingerprint>, Failure> {
    match fingerprint {
        Some(fingerprint) => eprint!(
            "\nAnybody can make an offer. Ring their operator, who must read out all of {fingerprint}.\n\
             Type `yes` if they do, or type what they read: "
        ),
        None => eprint!("\nType `yes` to make these changes: "),
    }
    let mut answer = String::new();
    std::io::stdin().lock().take(256).read_line(&mut answer)?;
    if answer.trim().eq_ignore_ascii_case("yes") {
        return Ok(None);
    }
    Ok(Some(answer.parse().or(Err("not confirmed, so nothing was written; a script gives --fingerprint or --yes"))?))
}

impl From<Ours> for Offering {
    fn from(ours: Ours) -> Self {
        Self { addresses: ours.address, authority: ours.our_ca, out: ours.out }
    }
}

impl From<Agreed> for Agreement {
    fn from(flags: Agreed) -> Self {
        let terms = Terms {
            uri: flags.uri.unwrap_or_default(),
            tls_name: flags.tls_name.unwrap_or_default(),
            domains: flags.domain,
            next_hop: flags.next_hop,
            allow_from: flags.allow_from,
            media_from: flags.media_from,
            http_next_hop: flags.http_next_hop,
            ..Terms::default()
        };
        Self {
            terms,
            authority: flags.ca.unwrap_or_default(),
            spk: flags.spk,
            derives_keys: !flags.no_kdf,
            protection: flags.protection,
            has_standard_base64: flags.standard_base64,
        }
    }
}
