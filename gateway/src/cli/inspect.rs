//! `inspect`

use std::path::PathBuf;

use clap::Args;
use mcptt_config::load_rings;
use mcptt_tools::{Failure, Inspection, Inspector, Way, count};

use super::files::Files;
use super::show;

#[derive(Args)]
pub(super) struct Options {
    /// One SIP message, one MIKEY-SAKKE key upload, or a capture in pcap or pcapng
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// Read this key file alone, and no configuration file
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// Take every message as received from this partner, or from `local`
    #[arg(long, value_name = "SIDE", conflicts_with = "sent")]
    from: Option<String>,
    /// Take every message as sent by the gateway
    #[arg(long)]
    sent: bool,
}

pub(super) fn inspect(files: &Files, options: &Options) -> Result<(), Failure> {
    let config;
    let inspector = match &options.keys {
        Some(path) => Inspector::with_keys(&load_rings(path).map_err(|findings| {
            eprint!("{findings}");
            format!("{} cannot be used: {}", path.display(), count(findings.errors(), "fault"))
        })?),
        None => {
            config = files.load()?.0;
            Inspector::with_config(&config)
        }
    };
    let way = match &options.from {
        Some(side) if inspector.sides().contains(&side.as_str()) => Some(Way::from_side(side)),
        Some(side) => return Err(format!("`{side}` is none of the sides: {}", inspector.sides().join(", ")).into()),
        None => options.sent.then(Way::sent),
    };
    let Inspection { sections, messages, notes } = inspector.file(&options.file, way.as_ref())?;
    for (title, report) in &sections {
        show::print(title);
        show::report(report, "  ");
    }
    notes.iter().for_each(|note| show::print(format!("note: {note}")));
    if sections.is_empty() {
        return Err(format!("{} holds no SIP message that can be read", options.file.display()).into());
    }
    if sections.iter().any(|(_, report)| report.has_fault()) {
        return Err("there are faults; each is shown with what to change".into());
    }
    show::print(format!("ok: {}, no faults", count(messages, "message")));
    Ok(())
}
