//! The `[[stage]]` tables, which say how the rate changes over time.

use std::time::Duration;

use serde::Deserialize;

use super::values::{PerSecond, Span, TimeOfDay};
use crate::event::Time;
use crate::schedule::{Profile, Segment};

const DAY: Span = Span(Duration::from_hours(24));

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(tag = "shape", rename_all = "lowercase", deny_unknown_fields)]
pub(super) enum Stage {
    Constant {
        rate: PerSecond,
        r#for: Option<Span>,
    },
    Ramp {
        from: PerSecond,
        to: PerSecond,
        r#for: Span,
    },
    Burst {
        rate: PerSecond,
        peak: PerSecond,
        every: Span,
        lasting: Span,
        r#for: Option<Span>,
    },
    Wave {
        low: PerSecond,
        high: PerSecond,
        period: Option<Span>,
        peak_at: Option<TimeOfDay>,
        r#for: Option<Span>,
    },
}

impl Stage {
    fn length(self) -> Option<Duration> {
        match self {
            Self::Constant { r#for, .. } | Self::Burst { r#for, .. } | Self::Wave { r#for, .. } => {
                r#for.map(|span| span.0)
            }
            Self::Ramp { r#for, .. } => Some(r#for.0),
        }
    }

    /// One cycle of the stage. `begin_s` is when it begins, in Unix seconds, which places a wave's `peak_at`.
    fn segments(self, begin_s: f64) -> Vec<Segment> {
        let seconds = |span: Span| span.0.as_secs_f64();
        match self {
            Self::Constant { rate, .. } => vec![Segment::constant(rate.0, 1.0)],
            Self::Ramp { from, to, r#for } => {
                vec![Segment { from: from.0, to: to.0, seconds: seconds(r#for) }]
            }
            Self::Burst { rate, peak, every, lasting, .. } => {
                vec![
                    Segment::constant(rate.0, seconds(every) - seconds(lasting)),
                    Segment::constant(peak.0, seconds(lasting)),
                ]
            }
            Self::Wave { low, high, period, peak_at, .. } => {
                let period_s = seconds(period.unwrap_or(DAY));
                let phase = peak_at.map_or(0.5, |peak| (begin_s - peak.0).rem_euclid(period_s) / period_s);
                Segment::wave(low.0, high.0, period_s, phase)
            }
        }
    }

    fn find_error(self, is_last: bool) -> Option<&'static str> {
        let is_silent = || self.segments(0.0).iter().all(|segment| segment.from == 0.0 && segment.to == 0.0);
        match (self, self.length()) {
            (Self::Burst { every, lasting, .. }, _) if lasting.0 >= every.0 => {
                Some("make `lasting` shorter than `every`")
            }
            (Self::Wave { low, high, .. }, _) if low.0 > high.0 => Some("`low` is above `high`; swap them"),
            (_, None) if !is_last => Some("it has no end, so the next would never begin; give it `for`"),
            (_, None) if is_silent() => {
                Some("a rate of 0 is a pause here; give it `for`, or use --rate 0 for full speed")
            }
            _ => None,
        }
    }
}

/// Parses each stage by itself. As part of the whole file, an error in any stage would point at the first.
pub(super) fn read(tables: Vec<toml::Table>) -> Result<Vec<Stage>, String> {
    let count = tables.len();
    let mut stages = Vec::new();
    for (table, number) in tables.into_iter().zip(1..) {
        let stage: Stage =
            table.try_into().map_err(|error| format!("stage {number}: {}", error.message()))?;
        if let Some(error) = stage.find_error(number == count) {
            return Err(format!("stage {number}: {error}"));
        }
        stages.push(stage);
    }
    Ok(stages)
}

/// The rate over time of a stream that begins at `start`, or `None` if there are no stages.
pub(super) fn profile(stages: &[Stage], start: Time) -> Option<Profile> {
    if stages.is_empty() {
        return None;
    }
    let mut profile = Profile::default();
    for stage in stages {
        let begin_s = start.0.as_duration().as_secs_f64() + profile.length().as_secs_f64();
        profile.add(&stage.segments(begin_s), stage.length());
    }
    Some(profile)
}
