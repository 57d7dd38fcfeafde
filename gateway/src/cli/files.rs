//! The options that name the configuration, and loading it.

use std::path::PathBuf;

use clap::Args;
use mcptt_config::{Config, Findings, LastGood};
use mcptt_node::LIBRARIES;
use mcptt_tools::{Failure, count};

#[derive(Args)]
pub(super) struct Files {
    /// The gateway's configuration file
    #[arg(short, long, value_name = "FILE", global = true, default_value = "gateway.toml")]
    pub(super) config: PathBuf,
    /// Where the copy of the last set-up that loaded is kept [default: last-good beside the configuration file]
    #[arg(long, value_name = "DIR", global = true)]
    last_good_dir: Option<PathBuf>,
}

impl Files {
    /// Loads the configuration, or shows its faults.
    pub(super) fn load(&self) -> Result<(Config, Findings), Failure> {
        Config::load(&self.config, LIBRARIES).map_err(|findings| self.show_faults(&findings).into())
    }

    /// Returns the line that sums them up.
    pub(super) fn show_faults(&self, findings: &Findings) -> String {
        eprint!("{findings}");
        format!("{} cannot be used: {}", self.config.display(), count(findings.errors(), "fault"))
    }

    pub(super) fn last_good(&self) -> LastGood {
        LastGood::of(&self.config, self.last_good_dir.as_deref())
    }
}
