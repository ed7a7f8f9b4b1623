//! The consumers of one pipeline, and the faults that can be injected into them. If one exits by itself, the run fails.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use strait_tests::social::SocialLog;
use strait_tests::{Running, Signal, TIMEOUT, poll};

use crate::recovery::{Recoveries, partitions_of};

/// The place of one consumer, which is filled again after the consumer is killed or stopped.
enum Slot {
    Running(Running),
    Frozen { consumer: Running, until: Instant },
    Stopping(Running),
    Empty { until: Instant },
}

/// A fixed number of consumers. [`Self::supervise`] must be called regularly to bring them back after a fault.
pub struct Consumers<'a> {
    log: &'a SocialLog,
    name: &'a str,
    slots: Vec<Slot>,
}

impl<'a> Consumers<'a> {
    /// Starts `size` consumers, and waits until they share the partitions.
    pub fn start(log: &'a SocialLog, name: &'a str, size: usize, partitions: usize) -> Result<Self> {
        let slots = (0..size).map(|_| Slot::Empty { until: Instant::now() }).collect();
        let mut consumers = Self { log, name, slots };
        consumers.await_balance(partitions)?;
        Ok(consumers)
    }

    /// Waits until every consumer is running and has its share of `partitions`.
    pub fn await_balance(&mut self, partitions: usize) -> Result<()> {
        poll("the consumers to share the partitions", 2 * TIMEOUT, || {
            self.supervise()?;
            let mut shares = Vec::new();
            for slot in &mut self.slots {
                let share = match slot {
                    Slot::Running(consumer) => partitions_of(consumer)?.len(),
                    _ => 0,
                };
                shares.push(share);
            }
            let is_fair = shares.iter().all(|share| *share >= partitions / shares.len());
            Ok((is_fair && shares.iter().sum::<usize>() == partitions).then_some(()))
        })
    }

    /// Resumes and replaces the consumers whose faults are over.
    pub fn supervise(&mut self) -> Result<()> {
        let now = Instant::now();
        for slot in &mut self.slots {
            *slot = match std::mem::replace(slot, Slot::Empty { until: now }) {
                Slot::Empty { until } if until <= now => {
                    Slot::Running(self.log.consumer(self.name, "run")?.try_start()?)
                }
                Slot::Frozen { mut consumer, until } if until <= now => {
                    consumer.signal(Signal::Resume);
                    Slot::Running(consumer)
                }
                Slot::Running(mut consumer) => {
                    if !consumer.is_running() {
                        let ended = consumer.try_finish(TIMEOUT)?;
                        bail!("a consumer has ended by itself ({}):\n{}", ended.status, ended.log)
                    }
                    Slot::Running(consumer)
                }
                Slot::Stopping(mut consumer) => {
                    if consumer.is_running() {
                        Slot::Stopping(consumer)
                    } else {
                        consumer.try_finish(TIMEOUT)?.try_exited(0)?;
                        Slot::Empty { until: now }
                    }
                }
                waiting @ (Slot::Empty { .. } | Slot::Frozen { .. }) => waiting,
            };
        }
        Ok(())
    }

    /// Whether the consumer in `slot` is running, and so can take a fault.
    pub fn is_running(&self, slot: usize) -> bool {
        matches!(self.slots[slot], Slot::Running(_))
    }

    /// Sends SIGKILL, and has it replaced after `pause`.
    pub fn kill(&mut self, slot: usize, pause: Duration, recoveries: &Recoveries) -> Result<()> {
        self.inject(slot, |consumer| {
            recoveries.kill(consumer)?;
            Ok(Slot::Empty { until: Instant::now() + pause })
        })
    }

    /// Sends SIGSTOP, and has it resumed after `pause`.
    pub fn freeze(&mut self, slot: usize, pause: Duration) -> Result<()> {
        self.inject(slot, |mut consumer| {
            consumer.signal(Signal::Freeze);
            Ok(Slot::Frozen { consumer, until: Instant::now() + pause })
        })
    }

    /// Sends SIGTERM, and has it replaced once it has exited with 0.
    pub fn stop(&mut self, slot: usize) -> Result<()> {
        self.inject(slot, |mut consumer| {
            // A consumer that has only just started has no signal handler yet. One that answers here has.
            consumer.get("/healthz")?;
            consumer.signal(Signal::Terminate);
            Ok(Slot::Stopping(consumer))
        })
    }

    /// The end of each consumer's log, to explain a failure.
    pub fn logs(&self) -> String {
        let tail = |slot: &Slot| match slot {
            Slot::Running(consumer) | Slot::Frozen { consumer, .. } | Slot::Stopping(consumer) => {
                let log = consumer.log();
                let lines: Vec<_> = log.lines().collect();
                format!(
                    "--- consumer {}\n{}\n",
                    consumer.id(),
                    lines[lines.len().saturating_sub(25)..].join("\n")
                )
            }
            Slot::Empty { .. } => String::new(),
        };
        self.slots.iter().map(tail).collect()
    }

    fn inject(&mut self, slot: usize, fault: impl FnOnce(Running) -> Result<Slot>) -> Result<()> {
        self.slots[slot] =
            match std::mem::replace(&mut self.slots[slot], Slot::Empty { until: Instant::now() }) {
                Slot::Running(consumer) => fault(consumer)?,
                other => other,
            };
        Ok(())
    }
}
