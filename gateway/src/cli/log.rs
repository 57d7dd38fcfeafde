//! Where the log goes, in what form, and how much of it.

mod sink;
mod throttle;

use std::io::IsTerminal;

use clap::{Args, ValueEnum};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use self::sink::{Flusher, Sink};
use self::throttle::Throttle;

#[derive(Args)]
#[group(id = "log")]
pub(super) struct Options {
    /// How much to log: error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info", env = "MCPTT_GATEWAY_LOG")]
    log_level: LevelFilter,
    /// The form of a log line
    #[arg(long, value_name = "FORMAT", default_value = "text", env = "MCPTT_GATEWAY_LOG_FORMAT")]
    log_format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Options {
    /// Logs to standard error. Libraries' own lines are left out: nobody has checked them for secrets.
    pub(super) fn start(&self) -> Flusher {
        let (sink, flusher) = Sink::start();
        let lines = tracing_subscriber::fmt::layer().with_writer(sink).with_target(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        let ours = Targets::new().with_target("mcptt_", self.log_level);
        // Whoever asks for more than `info` wants every line.
        let throttle = (self.log_level <= LevelFilter::INFO).then(|| Throttle::new(flusher.sink()));
        tracing_subscriber::registry().with(ours).with(throttle).with(lines).init();
        flusher
    }
}

/// Logs each panic by its place alone, since its message may quote what a peer sent.
pub(crate) fn log_places() {
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(at = panic.location().map(tracing::field::display), "panicked; please report this");
    }));
}
