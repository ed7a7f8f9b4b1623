//! The rate over time. Every shape is a repeating cycle of linear segments, so a formula gives any event's time.

use std::time::Duration;

/// With this many segments, a wave is within 0.05% of a cosine.
const SEGMENTS_PER_WAVE: u32 = 96;

/// A span of time in which the rate changes linearly. Rates are in events a second.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Segment {
    pub from: f64,
    pub to: f64,
    /// Its length, which is above zero.
    pub seconds: f64,
}

impl Segment {
    pub(crate) fn constant(rate: f64, seconds: f64) -> Self {
        Self { from: rate, to: rate, seconds }
    }

    /// One period of a cosine that begins `phase` periods after its peak.
    pub(crate) fn wave(low: f64, high: f64, seconds: f64, phase: f64) -> Vec<Self> {
        let segments = f64::from(SEGMENTS_PER_WAVE);
        let rate = |index: u32| {
            let angle = (phase + f64::from(index) / segments) * std::f64::consts::TAU;
            low + (high - low) * (1.0 + angle.cos()) / 2.0
        };
        (0..SEGMENTS_PER_WAVE)
            .map(|index| Self { from: rate(index), to: rate(index + 1), seconds: seconds / segments })
            .collect()
    }

    /// The number of events in the first `seconds`, which is the integral of the rate.
    fn events_by(self, seconds: f64) -> f64 {
        seconds * (self.from + (self.to - self.from) * seconds / self.seconds / 2.0)
    }

    /// The inverse of [`Self::events_by`]. It solves the quadratic in a form that stays precise for a small slope.
    fn seconds_for(self, events: f64) -> f64 {
        let slope = (self.to - self.from) / self.seconds;
        if events == 0.0 {
            0.0
        } else if slope == 0.0 {
            events / self.from
        } else {
            2.0 * events / (self.from + (self.from * self.from + 2.0 * slope * events).max(0.0).sqrt())
        }
    }
}

/// The time and the events that lie before some point.
#[derive(Debug, Clone, Copy, Default)]
struct Totals {
    seconds: f64,
    events: f64,
}

/// Segments that repeat.
#[derive(Debug, Clone)]
struct Cycle {
    /// Each segment, with where it starts in the cycle.
    segments: Vec<(Totals, Segment)>,
    total: Totals,
}

impl Cycle {
    fn new(segments: &[Segment]) -> Self {
        let mut cycle = Self { segments: Vec::new(), total: Totals::default() };
        for &segment in segments {
            cycle.segments.push((cycle.total, segment));
            cycle.total.seconds += segment.seconds;
            cycle.total.events += segment.events_by(segment.seconds);
        }
        cycle
    }

    fn events_by(&self, seconds: f64) -> f64 {
        let (cycles, rest) = split(seconds, self.total.seconds);
        let (start, segment) = last_begun(&self.segments, |start| start.seconds <= rest);
        cycles * self.total.events + start.events + segment.events_by(rest - start.seconds)
    }

    fn seconds_for(&self, events: f64) -> f64 {
        let (cycles, rest) = split(events, self.total.events);
        let (start, segment) = last_begun(&self.segments, |start| start.events <= rest);
        cycles * self.total.seconds
            + start.seconds
            + segment.seconds_for(rest - start.events).min(segment.seconds)
    }
}

/// The rate of a whole stream: its stages, one after another.
#[derive(Debug, Clone, Default)]
pub(crate) struct Profile {
    stages: Vec<(Totals, Cycle)>,
    total: Totals,
}

impl Profile {
    pub(crate) fn constant(rate: f64) -> Self {
        let mut profile = Self::default();
        profile.add(&[Segment::constant(rate, 1.0)], None);
        profile
    }

    /// Adds a stage that repeats `segments`. A stage without a length must be the last, and must have events.
    pub(crate) fn add(&mut self, segments: &[Segment], length: Option<Duration>) {
        let cycle = Cycle::new(segments);
        // Rounded, so that a floating-point error cannot add an event.
        let events = length.map(|length| (cycle.events_by(length.as_secs_f64()) * 1e6).round() / 1e6);
        self.stages.push((self.total, cycle));
        self.total.seconds += length.map_or(f64::INFINITY, |length| length.as_secs_f64());
        self.total.events += events.unwrap_or(f64::INFINITY);
    }

    /// The length of all stages, or `Duration::MAX` if the last has no end.
    pub(crate) fn length(&self) -> Duration {
        duration(self.total.seconds)
    }

    /// When the event at this position is due, to the microsecond; `Duration::MAX` if never.
    pub(crate) fn due(&self, position: u64) -> Duration {
        let events = position as f64;
        if events >= self.total.events {
            return Duration::MAX;
        }
        let (start, cycle) = last_begun(&self.stages, |start| start.events <= events);
        duration(start.seconds + cycle.seconds_for(events - start.events))
    }

    /// How many events are due before `time`. It is a binary search over [`Self::due`], so the two always agree.
    pub(crate) fn events_before(&self, time: Duration) -> u64 {
        let mut low = 0;
        let mut high = u64::MAX;
        while low < high {
            let middle = u64::midpoint(low, high);
            if self.due(middle) < time {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }
}

/// How many whole cycles fit into `amount`, and the remainder.
fn split(amount: f64, per_cycle: f64) -> (f64, f64) {
    let cycles = (amount / per_cycle).floor();
    (cycles, (amount - cycles * per_cycle).max(0.0))
}

fn last_begun<T>(parts: &[(Totals, T)], has_begun: impl Fn(&Totals) -> bool) -> &(Totals, T) {
    &parts[parts.partition_point(|(start, _)| has_begun(start)).saturating_sub(1)]
}

fn duration(seconds: f64) -> Duration {
    let microseconds = (seconds * 1e6).round();
    if microseconds < u64::MAX as f64 { Duration::from_micros(microseconds as u64) } else { Duration::MAX }
}
