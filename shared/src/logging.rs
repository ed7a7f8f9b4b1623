//! Logs go to standard error, as text or as one JSON object a line.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::progress;

static JSON: AtomicBool = AtomicBool::new(false);

/// The logging flags of both programs.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Logging")]
pub struct LogArgs {
    /// How log lines are written
    #[arg(long, env = "STRAIT_LOG_FORMAT", value_enum, default_value_t, global = true)]
    log_format: LogFormat,
    /// The lowest level that is logged: error, warn, info, debug or trace
    #[arg(long, env = "STRAIT_LOG_LEVEL", value_name = "LEVEL", default_value = "info", global = true)]
    log_level: LevelFilter,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum LogFormat {
    #[default]
    Text,
    Json,
}

impl LogArgs {
    /// Installs the process's logger. Call it once.
    pub fn install(&self) {
        // The client libraries log every failed attempt. We report the same errors once, with advice.
        let libraries =
            if self.log_level >= LevelFilter::DEBUG { LevelFilter::DEBUG } else { LevelFilter::OFF };
        // A target matches by prefix, so this covers every crate of ours.
        let filter = Targets::new().with_default(libraries).with_target("strait", self.log_level);
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(|| LogWriter)
            .with_target(false)
            .log_internal_errors(false);
        let registry = tracing_subscriber::registry().with(filter);
        JSON.store(self.log_format == LogFormat::Json, Ordering::Relaxed);
        match self.log_format {
            LogFormat::Json => registry.with(lines.json().flatten_event(true)).init(),
            LogFormat::Text => {
                let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
                registry.with(lines.with_ansi(colour)).init();
            }
        }
    }
}

/// Standard error, with the progress line erased first so that it cannot garble a log line.
struct LogWriter;

impl Write for LogWriter {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        progress::aside(|| io::stderr().write_all(line))?;
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

/// Whether standard error must hold nothing but JSON lines.
pub fn is_json() -> bool {
    JSON.load(Ordering::Relaxed)
}
