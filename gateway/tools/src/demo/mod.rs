//! `demo`: two simulated systems and their two gateways, on 127.0.0.1.
//!
//! All that it prints of messages is read off the gateways' sockets, and each scene checks its own outcome.

mod cast;
mod document;
mod scenes;
mod show;
mod stage;
mod talk;
mod traffic;

use tokio::signal::unix::{SignalKind, signal};

use self::stage::{Narrator, Recording, Stage};
use crate::words::Failure;

pub fn play(narrator: Narrator) -> Result<(), Failure> {
    in_a_folder(async |folder| {
        let stage = Stage::build(Recording::On, narrator, folder)?;
        stage.say(format_args!("Two MCPTT systems, each behind its gateway, with mutual TLS between the gateways."));
        stage.say(format_args!("Keys and certificates are fresh, and everything stays on 127.0.0.1."));
        scenes::play(&stage).await?;
        let searched = stage.check_border()?;
        stage.say(format_args!(
            "\nAll went as it should. None of the {searched} messages between the gateways shows an inside name,"
        ));
        stage.say(format_args!(
            "even after decryption. Users and groups are encrypted, except in the filter of a SUBSCRIBE,"
        ));
        stage.say(format_args!("for which TS 24.379 has no encrypted form. That has TLS alone."));
        Ok(())
    })
}

/// Keeps calls coming and going until a signal says to stop.
pub fn serve(narrator: Narrator) -> Result<(), Failure> {
    in_a_folder(async |folder| {
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let stage = Stage::build(Recording::Off, narrator, folder)?;
        stage.log_on().await?;
        stage.say(format_args!(
            "Two MCPTT systems call each other through their gateways, on 127.0.0.1. Ctrl-C stops them."
        ));
        for site in [&stage.lab.police, &stage.lab.fire] {
            stage.say(format_args!("\nThe console of gw.{}, with its token:", site.domain));
            stage.say(format_args!("  http://127.0.0.1:{}/#token={}", site.ports.admin, site.token));
        }
        stage
            .say(format_args!("\nTry also:\n  mcptt-gateway calls -c {}", stage.folder.join("gateway.toml").display()));
        tokio::select! {
            () = traffic::flow(&stage) => {}
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        Ok(())
    })
}

/// The folder outlasts the runtime, since a gateway that still runs makes its own anew.
fn in_a_folder(run: impl AsyncFnOnce(&std::path::Path) -> Result<(), Failure>) -> Result<(), Failure> {
    let folder = tempfile::tempdir()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(run(folder.path()))
}
