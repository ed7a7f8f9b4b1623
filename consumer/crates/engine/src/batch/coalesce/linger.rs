//! When gathered writes go. Pure.
//!
//! Producers send in bursts. Counted from each first write, a window would open only with the next burst, and most
//! of its writes would wait nearly the whole period. So steady traffic goes on a beat, and waits half of it.

use std::time::Duration;

use tokio::time::Instant;

/// No write waits longer than the period, and windows are no more frequent than that unless they are cut short.
#[derive(Debug)]
pub struct Linger {
    period: Duration,
    /// One period after the last window went.
    beat: Option<Instant>,
    deadline: Option<Instant>,
}

impl Linger {
    /// With nothing gathered.
    pub fn new(period: Duration) -> Self {
        Self { period, beat: None, deadline: None }
    }

    /// When what has gathered is due, if anything has.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Takes note that writes wait at `now`, and says whether they are due.
    pub fn is_over(&mut self, now: Instant) -> bool {
        now >= *self.deadline.get_or_insert(self.beat.filter(|beat| *beat > now).unwrap_or(now + self.period))
    }

    /// Takes note that none waits any more.
    pub fn end(&mut self, now: Instant) {
        if self.deadline.take().is_some() {
            self.beat = Some(now + self.period);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds at which windows of 10 go.
    fn releases(arrivals: &[u64]) -> Vec<u64> {
        let (mut linger, start) = (Linger::new(Duration::from_millis(10)), Instant::now());
        let goes = |elapsed: &u64| {
            let now = start + Duration::from_millis(*elapsed);
            let is_waiting = arrivals.contains(elapsed) || linger.deadline().is_some();
            let is_due = is_waiting && linger.is_over(now);
            if is_due || !is_waiting {
                linger.end(now);
            }
            is_due
        };
        (0..100).filter(goes).collect()
    }

    #[test]
    fn bursts_go_on_a_beat_and_a_pause_starts_it_anew() {
        assert_eq!(releases(&[0, 6, 12, 18, 24, 30, 36]), [10, 20, 30, 40]);
        assert_eq!(releases(&[3, 23, 70, 79]), [13, 33, 80]);
    }
}
