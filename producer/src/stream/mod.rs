//! The default command: the world's events, on schedule, into an output.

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
use faults::{Emit, Source};
use report::{Summary, Watcher};
use stats::Tally;
use strait_shared::exit::Failure;
use strait_shared::monitor::{self, Listen};
use strait_shared::progress;
use strait_shared::shutdown::Shutdown;

use crate::event::Time;
use crate::output::{Dating, KafkaOptions, KafkaOutput, Ledger, LineOutput, Outgoing, Output, Sender};
use crate::scenario::Scenario;
use crate::schedule::{Schedule, Step};
use crate::world::World;

const DEFAULT_PORT: u16 = 9465;
/// The longest sleep, and so the longest that a signal or a failed delivery goes unseen.
const MAX_SLEEP: Duration = Duration::from_millis(100);

pub(crate) fn run(args: &StreamArgs, kafka: &KafkaOptions, shutdown: &Shutdown) -> Result<(), Failure> {
    let scenario = args.scenario.as_deref().map(Scenario::load).transpose()?.unwrap_or_default();
    let tally = Arc::new(Tally::new());
    let registry = metrics::registry(Arc::clone(&tally)).map_err(Failure::failed)?;
    let topics = args.topic_prefix.clone().unwrap_or_default();
    let stream = Stream { args, scenario: &scenario, tally: &tally, shutdown };
    if args.stdout {
        if let Some(address) = args.listen {
            monitor::serve(Listen::Chosen(address), registry, || Ok(()))?;
        }
        let settle = |tags: &[usize], written| tally.settle(tags, written, tally.elapsed());
        return stream.run(LineOutput::new(io::stdout().lock(), topics, settle), None);
    }
    let told = Arc::clone(&tally);
    let ledger =
        Arc::new(Ledger::new(move |tag, delivered, now| told.settle(&[tag], delivered, now - told.start())));
    let listen =
        args.listen.map_or(Listen::Default((Ipv4Addr::LOCALHOST, DEFAULT_PORT).into()), Listen::Chosen);
    let watched = Arc::clone(&ledger);
    monitor::serve(listen, registry, move || watched.readiness(Instant::now()))?;
    let dating = if args.start_time.is_some() { Dating::WhenSent } else { Dating::AsGiven };
    let mut output =
        KafkaOutput { sender: Sender::new(kafka, Arc::clone(&ledger), shutdown)?, topics, dating };
    output.prepare()?;
    stream.run(output, Some(&ledger))
}

struct Stream<'a> {
    args: &'a StreamArgs,
    scenario: &'a Scenario,
    tally: &'a Tally,
    shutdown: &'a Shutdown,
}

impl Stream<'_> {
    fn run(&self, mut output: impl Output, ledger: Option<&Ledger>) -> Result<(), Failure> {
        let Self { args, scenario, tally, .. } = *self;
        // Short enough to type back in.
        let seed = args.seed.unwrap_or_else(|| rand::random::<u32>().into());
        let mut source = Source::new(World::with(seed, scenario.world()), scenario.faults(), seed);
        // A whole millisecond, so that the logged time gives the same stream again.
        let now = Time::default().plus_ms(jiff::Timestamp::now().as_millisecond());
        let start_time = args.start_time.unwrap_or(now);
        let schedule = args.schedule(scenario.profile(start_time), now);
        tally.follow(schedule.clone());
        tracing::info!(seed, start_time = %start_time.0, "streaming events");
        if start_time < now && schedule.head_start != Some(Duration::MAX) {
            tracing::info!(
                "the start is in the past, so events go as fast as possible until they reach the present"
            );
        }

        // On one terminal, the progress line would garble the events.
        let shows_progress = !(args.stdout && io::stdout().is_terminal());
        let mut watcher = Watcher::new(tally, ledger);
        let (outcome, unsent) = progress::watch_during(
            move || Some(watcher.look()).filter(|_| shows_progress),
            || {
                let outcome = self.pace(&schedule, start_time, &mut source, &mut output);
                tally.work_on(None, tally.elapsed());
                let unsent = *outcome.as_ref().unwrap_or(&0);
                // The final account knows more than the error that ended the loop.
                (output.finish().and(outcome.map(drop)), unsent)
            },
        );
        if matches!(outcome, Err(Failure::OutputClosed)) {
            return outcome;
        }
        let summary = Summary { seed, figures: tally.figures(tally.elapsed()), unsent };
        summary.log(outcome.is_ok());
        let printed = match (args.json, args.stdout) {
            (false, _) => Ok(()),
            (true, false) => writeln!(io::stdout(), "{}", summary.to_json()),
            (true, true) => writeln!(io::stderr(), "{}", summary.to_json()),
        };
        outcome.and(printed.map_err(Failure::output))
    }

    /// Emits each event when it is due, until the schedule or a signal ends it. Gives how many went unsent.
    fn pace(
        &self,
        schedule: &Schedule,
        start_time: Time,
        source: &mut Source,
        output: &mut impl Output,
    ) -> Result<u64, Failure> {
        let (start, mut emitted) = (self.tally.start(), 0);
        let unsent = loop {
            let elapsed = start.elapsed();
            match schedule.step(emitted, elapsed) {
                _ if self.shutdown.is_requested() => break 0,
                Step::Emit { at, due } => {
                    emitted += 1;
                    self.tally.work_on(due, elapsed);
                    let now = start_time.plus_ms(at.as_millis() as i64);
                    source.take_turn(now, &mut self.emitter(output, due.unwrap_or(elapsed)))?;
                }
                Step::Wait(wait) => {
                    output.idle()?;
                    self.tally.work_on(None, start.elapsed());
                    std::thread::sleep(wait.min(MAX_SLEEP).saturating_sub(start.elapsed() - elapsed));
                }
                Step::Finish => break 0,
                Step::GiveUp { unsent } => break unsent,
            }
        };
        source.finish(&mut self.emitter(output, start.elapsed())).map(|()| unsent)
    }

    /// Hands records to `output`. Their latency counts from when the run was `since` old.
    fn emitter(&self, output: &mut impl Output, since: Duration) -> impl Emit {
        move |outgoing: Outgoing, kind, fault| {
            self.tally.add_bytes(outgoing.event.key.len() + outgoing.event.json.len());
            output.emit(Outgoing { tag: stats::tag(since, kind, fault), ..outgoing })
        }
    }
}
