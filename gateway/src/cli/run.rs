//! `run`

use clap::Args;
use mcptt_config::{Config, Findings};
use mcptt_media::Relay;
use mcptt_node::{Fallback, Gateway, LIBRARIES};
use mcptt_tools::{Failure, count};
use tokio::runtime;
use tokio::signal::unix::{SignalKind, signal};

use super::files::Files;
use super::log;

#[derive(Args)]
pub(super) struct Options {
    /// If the files do not load, start from the last set-up that did
    #[arg(long)]
    last_good: bool,
    #[command(flatten)]
    log: log::Options,
}

pub(super) fn run(files: &Files, options: &Options) -> Result<(), Failure> {
    let mut fallback = Fallback { copy: files.last_good(), is_wanted: options.last_good, reason: None };
    let ((config, findings), faults) = match Config::load(&files.config, LIBRARIES) {
        Ok(loaded) => (loaded, Findings::default()),
        Err(faults) if options.last_good => (fall_back(files, &faults, &mut fallback)?, faults),
        Err(faults) => return Err(files.show_faults(&faults).into()),
    };
    let _log = options.log.start();
    faults.error_lines().iter().for_each(|fault| tracing::error!("{fault}"));
    log::log_places();
    findings.warning_lines().iter().for_each(|warning| tracing::warn!("{warning}"));
    // One worker shares its thread with the sockets, and so no message has to wake another.
    let mut builder =
        if config.workers == 1 { runtime::Builder::new_current_thread() } else { runtime::Builder::new_multi_thread() };
    let runtime = builder.worker_threads(config.workers).enable_all().build()?;
    let outcome = runtime.block_on(serve(config, fallback));
    // Whatever still waits for a disk or for Redis has had its time.
    runtime.shutdown_background();
    outcome
}

fn fall_back(files: &Files, faults: &Findings, fallback: &mut Fallback) -> Result<(Config, Findings), Failure> {
    let no_copy = |why| format!("{}, and there is no last good set-up: {why}", files.show_faults(faults));
    let (config, findings, loaded) = fallback.copy.load(LIBRARIES).map_err(no_copy)?;
    let (faults, first) = (count(faults.errors(), "fault"), faults.error_lines().first().map_or("", String::as_str));
    fallback.reason =
        Some(format!("running on the last good set-up, of {loaded:.0}, since the files had {faults}: {first}"));
    Ok((config, findings))
}

async fn serve(config: Config, fallback: Fallback) -> Result<(), Failure> {
    // Before SIGHUP: log rotation sends that to a process which catches it and not this.
    let mut rotated = signal(SignalKind::user_defined2())?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let (mut hangup, mut show_tables) = (signal(SignalKind::hangup())?, signal(SignalKind::user_defined1())?);
    let listen = config.local.listeners.listen.iter().chain(&config.border.listen);
    let listen = listen.map(ToString::to_string).collect::<Vec<_>>().join(" ");
    let (uri, workers) = (config.uri.clone(), config.workers);
    let gateway = Gateway::start(config, None, Some(fallback))?;
    tracing::info!(uri, listen, workers, version = env!("CARGO_PKG_VERSION"), "ready");
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => drop(gateway.reload().await),
            _ = rotated.recv() => gateway.reopen_audit(),
            _ = show_tables.recv() => log_tables(&gateway).await,
        }
    }
    gateway.stop().await;
    tracing::info!("stopped");
    Ok(())
}

async fn log_tables(gateway: &Gateway) {
    let tables = gateway.tables().await;
    gateway.relay().into_iter().for_each(log_media);
    tracing::info!(calls = tables.calls, transactions = tables.transactions, timers = tables.timers, "tables");
}

fn log_media(relay: &Relay) {
    let relayed =
        relay.counters.relayed().map(|(direction, kind, count)| format!("{kind}-{}={count}", direction.as_str()));
    let dropped = relay.counters.dropped().map(|(reason, count)| format!("{reason}={count}"));
    tracing::info!(ports = 2 * relay.usage().0, packets = %relayed.chain(dropped).collect::<Vec<_>>().join(" "), "media");
}
