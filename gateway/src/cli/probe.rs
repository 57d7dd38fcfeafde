//! `probe`

use clap::Args;
use mcptt_config::PartnerName;
use mcptt_sip::Uri;
use mcptt_tools::{Extras, Failure, Probe, Progress, TestCall};

use super::files::Files;
use super::show;

#[derive(Args)]
pub(super) struct Options {
    /// The NAME of a [partner.NAME]
    #[arg(value_name = "PARTNER")]
    partner: String,
    /// Also place a protected call to this group of the partner's, and take one silent turn in it; its members may notice
    #[arg(long, value_name = "URI", requires = "caller", value_parser = sip_uri)]
    call: Option<String>,
    /// The MCPTT ID of our user who places the call
    #[arg(long = "as", value_name = "USER", requires = "call", value_parser = sip_uri)]
    caller: Option<String>,
    /// The URI of --call is a user's; such a call also tests encrypted URIs
    #[arg(long, requires = "call")]
    private: bool,
    /// The partner's function to send the call to [default: the partner's `uri`]
    #[arg(long, value_name = "URI", requires = "call", value_parser = sip_uri)]
    psi: Option<String>,
    /// A second user of ours, who joins the group to hear the first; this tests speech both ways
    #[arg(long, value_name = "USER", requires = "call", conflicts_with = "private", value_parser = sip_uri)]
    listener: Option<String>,
    /// The first of eight ports for the call's media, outside `media.ports` [default: any that are free]
    #[arg(long, value_name = "PORT", requires = "call")]
    media_port: Option<u16>,
    /// Also fetch this document through the partner's HTTP proxy; it is not shown
    #[arg(long, value_name = "URL")]
    document: Option<String>,
}

pub(super) fn probe(files: &Files, options: &Options) -> Result<(), Failure> {
    let (config, _) = files.load()?;
    let partner = config.partner(&PartnerName::new(&options.partner)).ok_or_else(|| {
        let names: Vec<_> = config.partners.iter().map(|partner| partner.name.as_str()).collect();
        format!("`{}` is none of the partners: {}", options.partner, names.join(", "))
    })?;
    let mut uris =
        [&options.call, &options.caller, &options.psi, &options.listener, &options.document].into_iter().flatten();
    if let Some(uri) = uris.find(|uri| config.hidden.is_in(uri)) {
        return Err(format!("`hide` covers {uri}, so no partner may see it").into());
    }
    let call = options.call.as_deref().zip(options.caller.as_deref()).map(|(target, caller)| TestCall {
        target,
        caller,
        is_private: options.private,
        psi: options.psi.as_deref().unwrap_or(&partner.uri),
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut extras = Extras::default();
    (extras.listener, extras.document) = (options.listener.as_deref(), options.document.as_deref());
    extras.media_port = options.media_port;
    let verdict = runtime.block_on(Probe { config: &config, partner, tell }.survey(call.as_ref(), extras))?;
    for (index, (step, why)) in verdict.untested().enumerate() {
        if index == 0 {
            show::print("not tested");
        }
        show::print(format!("  {step:<12} {why}"));
    }
    verdict.result(partner)
}

fn tell(progress: Progress<'_>) {
    match progress {
        Progress::Hop(path) => show::print(format!("{}://{}", path.transport, path.remote)),
        Progress::Passed(step, detail) => show::print(format!("  {:<12} ok: {detail}", step.name())),
        Progress::Failed(step) => show::print(format!("  {:<12} FAILED", step.name())),
        Progress::Details(report) => show::report(report, "    "),
    }
}

fn sip_uri(text: &str) -> Result<String, &'static str> {
    let uri = Uri::parse(text).filter(Uri::is_sip);
    uri.map(|_| text.to_owned()).ok_or("write a SIP URI, like sip:storm-1@fire.example")
}
