//! Decides when each event is due. The time follows from the event's position alone, so delays do not add up, and
//! the stream catches up after a stall.

mod profile;

use std::time::Duration;

pub(crate) use profile::{Profile, Segment};

/// With shorter sleeps, waking up would cost more CPU than the events do.
const MIN_WAIT: Duration = Duration::from_millis(1);
/// How long after the end an overdue event may still be sent, so that jitter does not change the number of events.
const GRACE_PERIOD: Duration = Duration::from_millis(500);

/// Events a second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rate {
    Unlimited,
    /// Finite, and above zero.
    PerSecond(f64),
}

impl Rate {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        match text.trim().parse::<f64>() {
            Ok(0.0) => Ok(Self::Unlimited),
            Ok(rate) if rate > 0.0 && rate.is_finite() => Ok(Self::PerSecond(rate)),
            _ => Err("write events a second, such as 10000 or 0.5, or 0 for as fast as possible".to_owned()),
        }
    }
}

/// A rate, and the limits that end the stream.
///
/// There are two clocks. Stream time counts from the first event's timestamp, and run time from when the program
/// began to send. Stream time is run time plus `head_start`.
#[derive(Debug, Clone)]
pub(crate) struct Schedule {
    /// The rate over time. Without one, each event is due when it is made.
    pub profile: Option<Profile>,
    pub count: Option<u64>,
    /// In stream time.
    pub duration: Option<Duration>,
    /// How long before the run `--start-time` lies, if it was given. Events within that time are history, and are
    /// sent without waiting. `Duration::MAX` makes every event history.
    ///
    /// With a head start, a slow run never drops overdue events, so that every run gives the same stream.
    pub head_start: Option<Duration>,
}

/// What to do now.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Step {
    /// Send the next event, whose stream time is `at`. `due` is the run time at which it should have been sent.
    /// History and a stream without a rate have none.
    Emit {
        at: Duration,
        due: Option<Duration>,
    },
    Wait(Duration),
    Finish,
    /// The duration is over, and `unsent` events that were due have not been sent.
    GiveUp {
        unsent: u64,
    },
}

impl Schedule {
    /// How many events are due when the run is `elapsed` old. `None` if they go as fast as they can.
    pub(crate) fn due_by(&self, elapsed: Duration) -> Option<u64> {
        if self.head_start == Some(Duration::MAX) {
            return None;
        }
        let profile = self.profile.as_ref()?;
        let now = self.stream_time(elapsed);
        Some(self.events_before(profile, now.min(self.end(profile))))
    }

    fn stream_time(&self, elapsed: Duration) -> Duration {
        elapsed.saturating_add(self.head_start.unwrap_or_default())
    }

    /// The stream time at which the duration or the last stage ends.
    fn end(&self, profile: &Profile) -> Duration {
        self.duration.unwrap_or(Duration::MAX).min(profile.length())
    }

    fn events_before(&self, profile: &Profile, time: Duration) -> u64 {
        profile.events_before(time).min(self.count.unwrap_or(u64::MAX))
    }

    /// The step to take when `emitted` events are out and the run is `elapsed` old.
    pub(crate) fn step(&self, emitted: u64, elapsed: Duration) -> Step {
        if self.count.is_some_and(|count| emitted >= count) {
            return Step::Finish;
        }
        let Some(profile) = &self.profile else {
            let is_over = self.duration.is_some_and(|end| elapsed >= end);
            return if is_over { Step::Finish } else { Step::Emit { at: elapsed, due: None } };
        };
        let at = profile.due(emitted);
        let now = self.stream_time(elapsed);
        let end = self.end(profile);
        if now < at.min(end) {
            Step::Wait((at.min(end) - now).max(MIN_WAIT))
        } else if at >= end {
            Step::Finish
        } else if self.head_start.is_none() && now >= end.saturating_add(GRACE_PERIOD) {
            Step::GiveUp { unsent: self.events_before(profile, end).saturating_sub(emitted) }
        } else {
            Step::Emit { at, due: at.checked_sub(self.head_start.unwrap_or_default()) }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secs(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    fn ten_a_second_for_a_minute(head_start: Option<Duration>) -> Schedule {
        Schedule { profile: Some(Profile::constant(10.0)), count: None, duration: Some(secs(60)), head_start }
    }

    #[test]
    fn the_events_that_are_due_follow_the_clock_up_to_the_end() {
        let due = |head_start, elapsed| ten_a_second_for_a_minute(head_start).due_by(secs(elapsed));
        assert_eq!([due(None, 3), due(None, 90), due(Some(secs(10)), 3)], [30, 600, 130].map(Some));
        assert_eq!(due(Some(Duration::MAX), 3), None);
    }

    /// Runs on a simulated clock whose sleeps overshoot by 3 ms. Returns the events and the milliseconds taken.
    fn run(rate: &str, count: Option<u64>, seconds: Option<u64>, event_cost_us: u64) -> (u64, u128) {
        let profile = match Rate::parse(rate).unwrap() {
            Rate::Unlimited => None,
            Rate::PerSecond(rate) => Some(Profile::constant(rate)),
        };
        let schedule = Schedule { profile, count, duration: seconds.map(secs), head_start: None };
        let mut emitted = 0;
        let mut elapsed = Duration::ZERO;
        loop {
            match schedule.step(emitted, elapsed) {
                Step::Emit { .. } => {
                    emitted += 1;
                    elapsed += Duration::from_micros(event_cost_us);
                }
                Step::Wait(wait) => elapsed += wait + Duration::from_millis(3),
                Step::Finish | Step::GiveUp { .. } => return (emitted, elapsed.as_millis()),
            }
        }
    }

    #[test]
    fn oversleeping_does_not_lower_the_rate() {
        assert!(matches!(run("10000", None, Some(10), 20), (100_000, 10_000..10_010)));
        assert!(matches!(run("10000", Some(50_000), None, 20), (50_000, 4_999..5_010)));
    }

    #[test]
    fn rates_below_one_a_second_work() {
        assert_eq!(run("0.5", Some(3), None, 0), (3, 4_003));
        assert_eq!(run("0.5", None, Some(3), 0), (2, 3_003));
        assert_eq!(run("1e-300", None, Some(1), 0), (1, 1_003));
    }

    #[test]
    fn the_first_limit_ends_the_run() {
        assert_eq!(run("0", Some(10), Some(1), 1_000), (10, 10));
        assert_eq!(run("0", Some(5_000), Some(1), 1_000), (1_000, 1_000));
        assert_eq!(run("5", Some(0), None, 0), (0, 0));
    }

    #[test]
    fn a_rate_out_of_reach_does_not_stretch_the_duration() {
        assert_eq!(run("1000000", None, Some(2), 1_000), (2_500, 2_500));
    }

    #[test]
    fn a_stall_changes_no_due_time_and_unsent_events_are_counted() {
        let schedule = ten_a_second_for_a_minute(None);
        assert_eq!(schedule.step(10, secs(3)), Step::Emit { at: secs(1), due: Some(secs(1)) });
        assert_eq!(schedule.step(10, secs(61)), Step::GiveUp { unsent: 590 });
    }

    #[test]
    fn history_goes_at_once_and_then_the_stream_keeps_time() {
        let schedule = ten_a_second_for_a_minute(Some(secs(30)));
        assert_eq!(schedule.step(290, secs(0)), Step::Emit { at: secs(29), due: None });
        assert_eq!(schedule.step(350, secs(1)), Step::Wait(secs(4)));
        assert_eq!(schedule.step(350, secs(999)), Step::Emit { at: secs(35), due: Some(secs(5)) });
        assert_eq!(schedule.step(600, secs(30)), Step::Finish);
    }
}
