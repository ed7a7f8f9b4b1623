//! The default command: it generates the world's events, and sends each to an output when it is due.

mod args;
mod faults;
mod metrics;
mod report;
mod stats;

use std::io::{self, IsTerminal, Write};
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub(crate) use args::StreamArgs;
pub(crate) use faults::FaultPlan;
use faults::{Emit, FaultInjector};
use report::{Summary, Watcher};
use stats::Stats;
use strait_shared::exit::Failure;
use strait_shared::monitor::{self, Listen};
use strait_shared::progress;
use strait_shared::shutdown::Shutdown;

use crate::event::Time;
use crate::output::{
    DeliveryTracker, KafkaOptions, KafkaOutput, LineOutput, Outgoing, Output, RecordTime, Sender,
};
use crate::scenario::Scenario;
use crate::schedule::{Schedule, Step};
use crate::world::World;

const DEFAULT_PORT: u16 = 9465;
/// The longest sleep, and so the longest that a signal or a failed delivery goes unnoticed.
const MAX_SLEEP: Duration = Duration::from_millis(100);

pub(crate) fn run(args: &StreamArgs, kafka: &KafkaOptions, shutdown: &Shutdown) -> Result<(), Failure> {
    let scenario = args.scenario.as_deref().map(Scenario::load).transpose()?.unwrap_or_default();
    let stats = Arc::new(Stats::new());
    let registry = metrics::registry(Arc::clone(&stats)).map_err(Failure::failed)?;
    let topics = args.topic_prefix.clone().unwrap_or_default();
    let stream = Stream { args, scenario: &scenario, stats: &stats, shutdown };
    if args.stdout {
        if let Some(address) = args.listen {
            monitor::serve(Listen::Chosen(address), registry, || Ok(()))?;
        }
        let settle = |tags: &[usize], written| stats.settle(tags, written, stats.elapsed());
        return stream.run(LineOutput::new(io::stdout().lock(), topics, settle), None);
    }
    let tracker = Arc::new(DeliveryTracker::new({
        let stats = Arc::clone(&stats);
        move |tag, delivered, now| stats.settle(&[tag], delivered, now - stats.start())
    }));
    let default_listen = Listen::Default((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into());
    let listen = args.listen.map_or(default_listen, Listen::Chosen);
    let watched = Arc::clone(&tracker);
    monitor::serve(listen, registry, move || watched.readiness(Instant::now()))?;
    let record_time = if args.start_time.is_some() { RecordTime::WhenSent } else { RecordTime::FromEvent };
    let mut output =
        KafkaOutput { sender: Sender::new(kafka, Arc::clone(&tracker), shutdown)?, topics, record_time };
    output.prepare()?;
    stream.run(output, Some(&tracker))
}

struct Stream<'a> {
    args: &'a StreamArgs,
    scenario: &'a Scenario,
    stats: &'a Stats,
    shutdown: &'a Shutdown,
}

impl Stream<'_> {
    fn run(&self, mut output: impl Output, tracker: Option<&DeliveryTracker>) -> Result<(), Failure> {
        let Self { args, scenario, stats, .. } = *self;
        // A random seed has only 32 bits, so that it is easy to type in again.
        let seed = args.seed.unwrap_or_else(|| rand::random::<u32>().into());
        let mut injector = FaultInjector::new(World::with(seed, scenario.world()), scenario.faults(), seed);
        // A whole millisecond, so that the logged time gives the same stream again.
        let now = Time::default().plus_ms(jiff::Timestamp::now().as_millisecond());
        let start_time = args.start_time.unwrap_or(now);
        let schedule = args.schedule(scenario.profile(start_time), now);
        stats.set_schedule(schedule.clone());
        tracing::info!(seed, start_time = %start_time.0, "streaming events");
        if start_time < now && schedule.head_start != Some(Duration::MAX) {
            tracing::info!(
                "the start is in the past, so events go as fast as possible until they reach the present"
            );
        }

        // If the events go to the terminal too, the progress line would garble them.
        let shows_progress = !(args.stdout && io::stdout().is_terminal());
        let mut watcher = Watcher::new(stats, tracker);
        let (outcome, unsent) = progress::watch_during(
            move || {
                let line = watcher.check();
                shows_progress.then_some(line)
            },
            || {
                let paced = self.pace(&schedule, start_time, &mut injector, &mut output);
                stats.set_current_due(None, stats.elapsed());
                let unsent = *paced.as_ref().unwrap_or(&0);
                // An error from `finish` comes first, because it names the cause and counts every lost event.
                let outcome = output.finish().and(paced.map(drop));
                (outcome, unsent)
            },
        );
        if matches!(outcome, Err(Failure::OutputClosed)) {
            return outcome;
        }
        let summary = Summary { seed, snapshot: stats.snapshot(stats.elapsed()), unsent };
        summary.log(outcome.is_ok());
        let printed = if !args.json {
            Ok(())
        } else if args.stdout {
            writeln!(io::stderr(), "{}", summary.to_json())
        } else {
            writeln!(io::stdout(), "{}", summary.to_json())
        };
        outcome.and(printed.map_err(Failure::output))
    }

    /// Emits each event when it is due, until the schedule or a signal ends the stream. Returns the number of
    /// events that were due and never sent.
    fn pace(
        &self,
        schedule: &Schedule,
        start_time: Time,
        injector: &mut FaultInjector,
        output: &mut impl Output,
    ) -> Result<u64, Failure> {
        let start = self.stats.start();
        let mut emitted = 0;
        let unsent = loop {
            if self.shutdown.is_requested() {
                break 0;
            }
            let elapsed = start.elapsed();
            match schedule.step(emitted, elapsed) {
                Step::Emit { at, due } => {
                    emitted += 1;
                    self.stats.set_current_due(due, elapsed);
                    let now = start_time.plus_ms(at.as_millis() as i64);
                    injector.next_slot(now, &mut self.emitter(output, due.unwrap_or(elapsed)))?;
                }
                Step::Wait(wait) => {
                    output.idle()?;
                    self.stats.set_current_due(None, start.elapsed());
                    std::thread::sleep(wait.min(MAX_SLEEP).saturating_sub(start.elapsed() - elapsed));
                }
                Step::Finish => break 0,
                Step::GiveUp { unsent } => break unsent,
            }
        };
        injector.finish(&mut self.emitter(output, start.elapsed()))?;
        Ok(unsent)
    }

    /// Hands records to `output`. Their latency counts from the run time `since`.
    fn emitter(&self, output: &mut impl Output, since: Duration) -> impl Emit {
        move |outgoing: Outgoing, kind, fault| {
            self.stats.add_bytes(outgoing.event.key.len() + outgoing.event.json.len());
            output.emit(Outgoing { tag: stats::tag(since, kind, fault), ..outgoing })
        }
    }
}
