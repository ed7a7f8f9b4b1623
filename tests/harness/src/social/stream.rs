//! Both programs running at once, sampled every second.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::SocialLog;
use crate::{Metrics, Running, Signal, TIMEOUT, Usage, console};

const PERIOD: Duration = Duration::from_secs(1);

/// The state of a stream at one moment.
#[derive(Debug, Clone, Default)]
pub struct Sample {
    /// Since the producer was started.
    pub elapsed: Duration,
    /// Records in the topics, by the broker's count.
    pub produced: f64,
    /// Whether the producer was still running when the sample had been taken.
    pub producing: bool,
    /// The consumer's metrics.
    pub metrics: Metrics,
}

impl Sample {
    /// Records that the consumer has written, skipped or stored as dead letters.
    pub fn settled(&self) -> f64 {
        self.metrics.sum("strait_records_settled_total")
    }

    /// Records that the broker has, and the consumer has not settled yet.
    pub fn lag(&self) -> f64 {
        (self.produced - self.settled()).max(0.0)
    }
}

impl SocialLog {
    /// Runs the producer for `duration` beside a consumer named `name`, waits for the consumer to catch up, and stops
    /// it. The topics must be empty. Returns the CPU and memory that the consumer used.
    pub fn stream(
        &self,
        name: &str,
        rate: u32,
        duration: Duration,
        mut observe: impl FnMut(&Sample) -> Result<()>,
    ) -> Result<Usage> {
        let mut consumer = self.consumer(name, "run")?.try_start()?;
        consumer.readiness(200)?;
        let mut producer =
            self.producer(&format!("--rate {rate} --duration {}ms", duration.as_millis()))?.try_start()?;
        let started = Instant::now();
        for tick in 1.. {
            sleep((PERIOD * tick).saturating_sub(started.elapsed()));
            console::check_interrupted()?;
            ensure!(started.elapsed() < duration + TIMEOUT, "the producer did not stop:\n{}", producer.log());
            let mut sample = self.sample(&mut consumer, started)?;
            sample.producing = producer.is_running();
            observe(&sample)?;
            if !sample.producing {
                break;
            }
        }
        producer.try_finish(TIMEOUT)?.try_exited(0)?;
        self.await_catch_up(&mut consumer, started, observe)?;
        let usage = consumer.usage()?;
        consumer.signal(Signal::Terminate);
        consumer.try_finish(TIMEOUT)?.try_exited(0)?;
        Ok(usage)
    }

    fn await_catch_up(
        &self,
        consumer: &mut Running,
        started: Instant,
        mut observe: impl FnMut(&Sample) -> Result<()>,
    ) -> Result<()> {
        let mut last = self.sample(consumer, started)?;
        let mut last_progress = Instant::now();
        while last.lag() > 0.0 {
            sleep(PERIOD);
            console::check_interrupted()?;
            let sample = self.sample(consumer, started)?;
            observe(&sample)?;
            if sample.settled() > last.settled() {
                last_progress = Instant::now();
            }
            ensure!(last_progress.elapsed() < TIMEOUT, "the consumer has stalled:\n{}", consumer.log());
            last = sample;
        }
        Ok(())
    }

    fn sample(&self, consumer: &mut Running, started: Instant) -> Result<Sample> {
        // The broker is asked last, so that the time between the two can only overstate the lag.
        let metrics = consumer.metrics()?;
        let produced = self.records()? as f64;
        Ok(Sample { elapsed: started.elapsed(), produced, producing: false, metrics })
    }
}
