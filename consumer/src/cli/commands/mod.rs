//! The commands. Each is a thin layer over the parts that `run` uses.

mod check;
mod dead_letters;
mod diff;
pub(crate) mod examples;
mod init;
mod migrate;
mod offline;
mod offsets;
mod preview;
mod read;
mod replay;
mod report;
mod reset;
mod sample;
mod verify;

use std::net::{Ipv4Addr, SocketAddr};

pub(crate) use check::{CheckArgs, check};
pub(crate) use dead_letters::{DeadLetterArgs, dead_letters};
pub(crate) use init::{InitArgs, init};
pub(crate) use migrate::{MigrateArgs, migrate};
pub(crate) use offsets::{OffsetsArgs, offsets};
pub(crate) use preview::{PreviewArgs, preview};
pub(crate) use read::{ReadArgs, read};
pub(crate) use report::Report;
use strait_engine::observe::{Metrics, Status};
use strait_pipeline::config::Pipeline;
use strait_shared::exit::Failure;
use strait_shared::monitor::{self, Listen};
use strait_shared::shutdown::Shutdown;
use tokio::runtime::Runtime;
pub(crate) use verify::{VerifyArgs, verify};

use crate::run::Until;

const DEFAULT_PORT: u16 = 9464;
/// Only calls to Kafka and the schema registry block. With many partitions, they may queue for a thread.
const MAX_BLOCKING_THREADS: usize = 8;

/// The flags of `run`.
#[derive(Debug, clap::Args)]
pub(crate) struct RunArgs {
    /// Where to serve /metrics, /healthz and /readyz; port 0 picks one [default: 127.0.0.1:9464]
    #[arg(long, env = "STRAIT_LISTEN", value_name = "ADDR", value_parser = monitor::parse_address)]
    pub listen: Option<SocketAddr>,
    /// Exit once every record that was in the topics at the start is written and checkpointed
    #[arg(long, env = "STRAIT_UNTIL_CAUGHT_UP", value_parser = switch())]
    pub until_caught_up: bool,
}

/// Parses the environment variable of a flag that takes no value: `1`, `true`, `yes`, or their opposites.
pub(crate) fn switch() -> clap::builder::BoolishValueParser {
    clap::builder::BoolishValueParser::new()
}

pub(crate) fn runtime(threads: usize) -> Result<Runtime, Failure> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder
        .worker_threads(threads)
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .thread_name("worker")
        .enable_all();
    builder.build().map_err(|error| Failure::Failed(format!("cannot start threads: {error}")))
}

pub(crate) async fn run(pipeline: Pipeline, args: &RunArgs) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signal()?;
    let metrics = Metrics::new(&pipeline.name).map_err(Failure::failed)?;
    #[cfg(target_os = "linux")]
    {
        let process = prometheus::process_collector::ProcessCollector::for_self();
        metrics.registry.register(Box::new(process)).map_err(Failure::failed)?;
    }
    let status = Status::new(metrics, shutdown);
    let listen = match args.listen {
        Some(address) => Listen::Chosen(address),
        None => Listen::Default(SocketAddr::from((Ipv4Addr::LOCALHOST, DEFAULT_PORT))),
    };
    let watched = status.clone();
    monitor::serve(listen, status.metrics.registry.clone(), move || watched.readiness())?;
    tracing::info!(
        pipeline = pipeline.name,
        brokers = pipeline.kafka.connection.brokers,
        nodes = pipeline.scylla.nodes.join(","),
        workers = pipeline.limits.workers,
        "starting"
    );
    let until = if args.until_caught_up { Until::CaughtUp } else { Until::Stopped };
    crate::run::run(pipeline, until, status).await
}
