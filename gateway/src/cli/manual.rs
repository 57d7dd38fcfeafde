//! `manual` and `completions`, both made from the command line's own definition.

use std::io::Write;
use std::path::Path;

use clap_complete::Shell;
use mcptt_tools::Failure;

pub(super) fn manual(command: clap::Command, folder: &Path) -> Result<(), Failure> {
    let written = std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(command, folder));
    written.map_err(|error| format!("cannot write to {}: {error}", folder.display()).into())
}

pub(super) fn completions(mut command: clap::Command, shell: Shell) -> Result<(), Failure> {
    // The generator panics if it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "mcptt-gateway", &mut script);
    match std::io::stdout().write_all(&script) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
