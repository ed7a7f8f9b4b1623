//! Three consumers, and what is done to them. One that ends by itself fails the run.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use strait_tests::social::SocialLog;
use strait_tests::{PATIENCE, Running, Signal, poll};

use crate::recovery::{Recoveries, partitions_of};

enum Seat {
    Working(Running),
    Frozen { consumer: Running, until: Instant },
    Stopping(Running),
    Empty { until: Instant },
}

/// See the module's description.
pub struct Crew<'a> {
    log: &'a SocialLog,
    name: &'a str,
    seats: Vec<Seat>,
}

impl<'a> Crew<'a> {
    /// Starts so many consumers, and waits until they share the partitions.
    pub fn start(log: &'a SocialLog, name: &'a str, size: usize, partitions: usize) -> Result<Self> {
        let seats = (0..size).map(|_| Seat::Empty { until: Instant::now() }).collect();
        let mut crew = Self { log, name, seats };
        crew.await_balance(partitions)?;
        Ok(crew)
    }

    /// Waits until every consumer works, on its share of `partitions`.
    pub fn await_balance(&mut self, partitions: usize) -> Result<()> {
        poll("the consumers to share the partitions", 2 * PATIENCE, || {
            self.tend()?;
            let mut shares = Vec::new();
            for seat in &mut self.seats {
                shares.push(if let Seat::Working(consumer) = seat {
                    partitions_of(consumer)?.len()
                } else {
                    0
                });
            }
            let is_fair = shares.iter().all(|share| *share >= partitions / shares.len());
            Ok((is_fair && shares.iter().sum::<usize>() == partitions).then_some(()))
        })
    }

    /// Thaws and replaces the consumers that are due.
    pub fn tend(&mut self) -> Result<()> {
        let now = Instant::now();
        for seat in &mut self.seats {
            *seat = match std::mem::replace(seat, Seat::Empty { until: now }) {
                Seat::Empty { until } if until <= now => {
                    Seat::Working(self.log.consumer(self.name, "run")?.try_start()?)
                }
                Seat::Frozen { mut consumer, until } if until <= now => {
                    consumer.signal(Signal::Thaw);
                    Seat::Working(consumer)
                }
                Seat::Working(mut consumer) => match consumer.is_running() {
                    true => Seat::Working(consumer),
                    false => {
                        let ended = consumer.try_finish(PATIENCE)?;
                        bail!("a consumer has ended by itself ({}):\n{}", ended.status, ended.log)
                    }
                },
                Seat::Stopping(mut consumer) => match consumer.is_running() {
                    true => Seat::Stopping(consumer),
                    false => {
                        consumer.try_finish(PATIENCE)?.try_exited(0).map(|_| Seat::Empty { until: now })?
                    }
                },
                waiting @ (Seat::Empty { .. } | Seat::Frozen { .. }) => waiting,
            };
        }
        Ok(())
    }

    /// Whether the consumer in `seat` can be struck.
    pub fn is_working(&self, seat: usize) -> bool {
        matches!(self.seats[seat], Seat::Working(_))
    }

    /// Sends SIGKILL, and has it replaced after `pause`.
    pub fn kill(&mut self, seat: usize, pause: Duration, recoveries: &Recoveries) -> Result<()> {
        self.strike(seat, |consumer| {
            recoveries.kill(consumer).map(|()| Seat::Empty { until: Instant::now() + pause })
        })
    }

    /// Sends SIGSTOP, and has it thawed after `pause`.
    pub fn freeze(&mut self, seat: usize, pause: Duration) -> Result<()> {
        self.strike(seat, |mut consumer| {
            consumer.signal(Signal::Freeze);
            Ok(Seat::Frozen { consumer, until: Instant::now() + pause })
        })
    }

    /// Sends SIGTERM, and has it replaced once it has exited with 0.
    pub fn stop(&mut self, seat: usize) -> Result<()> {
        self.strike(seat, |mut consumer| {
            // It handles signals by the time that it serves.
            consumer.get("/healthz")?;
            consumer.signal(Signal::Terminate);
            Ok(Seat::Stopping(consumer))
        })
    }

    /// The end of each consumer's log, to explain a failure.
    pub fn logs(&self) -> String {
        let tail = |seat: &Seat| match seat {
            Seat::Working(consumer) | Seat::Frozen { consumer, .. } | Seat::Stopping(consumer) => {
                let log = consumer.log();
                let lines: Vec<_> = log.lines().collect();
                format!(
                    "--- consumer {}\n{}\n",
                    consumer.id(),
                    lines[lines.len().saturating_sub(25)..].join("\n")
                )
            }
            Seat::Empty { .. } => String::new(),
        };
        self.seats.iter().map(tail).collect()
    }

    fn strike(&mut self, seat: usize, blow: impl FnOnce(Running) -> Result<Seat>) -> Result<()> {
        self.seats[seat] =
            match std::mem::replace(&mut self.seats[seat], Seat::Empty { until: Instant::now() }) {
                Seat::Working(consumer) => blow(consumer)?,
                other => other,
            };
        Ok(())
    }
}
