//! `rehearse`

use std::path::{Path, PathBuf};

use clap::Args;
use mcptt_config::Config;
use mcptt_node::LIBRARIES;
use mcptt_rehearsal::{Baseline, Report, SetUp};
use mcptt_tools::{Failure, count};

use super::files::Files;
use super::show::{self, say};

#[derive(Args)]
pub(super) struct Options {
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Show what differs from this gateway.toml, or from a report that --json printed
    #[arg(long, value_name = "FILE")]
    against: Option<PathBuf>,
    /// The most trials for each partner
    #[arg(long, value_name = "N", default_value_t = 300, value_parser = clap::value_parser!(u16).range(10..=5000))]
    trials: u16,
}

pub(super) fn rehearse(files: &Files, options: &Options) -> Result<(), Failure> {
    let set_up = load(files, &files.config)?;
    let baseline = options.against.as_deref().map(|path| baseline(files, path)).transpose()?;
    let report = mcptt_rehearsal::rehearse(&set_up, baseline, options.trials.into())?;
    if options.json {
        say!("{}", serde_json::to_string_pretty(&report)?);
    } else {
        report.lines().into_iter().for_each(show::print);
    }
    match report.faults() {
        0 => Ok(()),
        faults => Err(format!("the rehearsal found {}", count(faults, "fault")).into()),
    }
}

fn baseline(files: &Files, path: &Path) -> Result<Baseline, Failure> {
    let cause = |why: String| format!("cannot read {}: {why}", path.display());
    let octets = std::fs::read(path).map_err(|error| cause(error.to_string()))?;
    let text = mcptt_config::decode(&octets).map_err(cause)?;
    Ok(match text.trim_start().starts_with('{') {
        true => Baseline::Report(Report::read(&text).map_err(cause)?),
        false => Baseline::Files(load(files, path)?.into()),
    })
}

fn load(files: &Files, path: &Path) -> Result<SetUp, Failure> {
    match Config::load(path, LIBRARIES) {
        Ok((config, _)) => Ok(SetUp::new(config, path)?),
        Err(findings) if path == files.config => Err(files.show_faults(&findings).into()),
        Err(findings) => {
            eprint!("{findings}");
            Err(format!("{} cannot be compared with: {}", path.display(), count(findings.errors(), "fault")).into())
        }
    }
}
