//! Generates random records. They all write to a few rows, so that their order matters.

use super::event::{Event, FIXED_TTL_MS, Form, Route, Step};
use crate::random::Random;

const MINUTE_MS: i64 = 60_000;
const HOUR_MS: i64 = 60 * MINUTE_MS;

/// The kinds of record that one run sends. Each run leaves some kinds out, so that the rest coincide more often.
pub struct Producer {
    pub routes: Vec<Route>,
    /// The `clock_skew` setting: how far ahead a record may be dated and still move the log clock.
    pub max_skew_ms: i64,
    /// Whether any record is dated close to that limit.
    pub tests_max_skew: bool,
    partition_keys: i32,
    rows_per_prefix: i32,
    keyed_percent: u32,
    bad_percent: u32,
    ttl_percent: u32,
    unusual_time_percent: u32,
    /// The usual time of a record, if the producer's clock stands still.
    stuck_at_ms: Option<i64>,
}

impl Producer {
    pub fn new(random: &mut Random, now_ms: i64) -> Self {
        let percent = random.pick(&[15, 30, 60]);
        let mut routes: Vec<_> = Route::ALL.into_iter().filter(|_| random.percent(percent)).collect();
        routes.push(Route::Put);
        Self {
            routes,
            max_skew_ms: HOUR_MS,
            tests_max_skew: true,
            partition_keys: random.pick(&[1, 2, 4]),
            rows_per_prefix: random.pick(&[1, 2]),
            keyed_percent: random.pick(&[0, 30, 90]),
            bad_percent: random.pick(&[0, 5, 20]),
            ttl_percent: random.pick(&[0, 30]),
            unusual_time_percent: random.pick(&[0, 10, 40]),
            stuck_at_ms: random.percent(30).then_some(now_ms),
        }
    }

    pub fn event(&self, random: &mut Random, now_ms: i64) -> Event {
        let form = if random.percent(self.bad_percent) {
            random.pick(&[Form::Malformed, Form::RejectedByRoute, Form::RefusedByDatabase])
        } else if random.percent(self.keyed_percent) {
            random.pick(&[Form::Keyed, Form::Keyed, Form::Tombstone])
        } else {
            Form::Plain
        };
        let partition_key = random.in_range(0..self.partition_keys);
        let steps = match form {
            Form::Tombstone => vec![Step::new(Route::DeleteRow, &self.row(random, partition_key), "")],
            Form::RefusedByDatabase => vec![Step::new(Route::Put, &self.row(random, partition_key), "v")],
            Form::Keyed => {
                let row = self.row(random, partition_key);
                let percent = random.pick(&[50, 100, 100]);
                vec![self.upsert(random, Step::new(Route::Put, &row, ""), "lmtvw", percent)]
            }
            Form::Plain | Form::Malformed | Form::RejectedByRoute => self.steps(random, partition_key),
        };
        Event { form, time_ms: self.time_ms(random, now_ms, &steps), steps }
    }

    fn row(&self, random: &mut Random, partition_key: i32) -> [i32; 3] {
        [partition_key, random.in_range(0..2), random.in_range(0..self.rows_per_prefix)]
    }

    fn steps(&self, random: &mut Random, partition_key: i32) -> Vec<Step> {
        let count = random.pick(&[0, 1, 1, 1, 1, 2, 3, 5]);
        let mut routes: Vec<_> = (0..count).map(|_| random.pick(&self.routes)).collect();
        routes.sort();
        // A record takes no route twice, and at most one of the routes with a `version`.
        routes
            .dedup_by(|later, earlier| later == earlier || (later.table() == 'v' && earlier.table() == 'v'));
        if let Some(each) = routes.iter().position(|route| *route == Route::Each) {
            for _ in 0..random.in_range(0..4) {
                routes.insert(each, Route::Each);
            }
        }
        routes.into_iter().map(|route| self.step(random, route, partition_key)).collect()
    }

    fn step(&self, random: &mut Random, route: Route, partition_key: i32) -> Step {
        let row = self.row(random, partition_key);
        let step = Step::new(route, &row, "");
        match route {
            Route::DeletePartition => Step::new(route, &row[..1], ""),
            Route::DeletePrefix => Step::new(route, &row[..2], ""),
            Route::DeleteRow => step,
            Route::RemoveElementsFirst | Route::RemoveElements | Route::AddElements => {
                let step = Step::new(route, &row, random.pick(&["m", "t", "mt", "tw"]));
                Step { elements: elements(random), ttl_s: self.ttl_s(random, route), ..step }
            }
            // This step writes only the static column.
            Route::Put | Route::Each if random.percent(10) => {
                Step { ttl_s: self.ttl_s(random, route), ..Step::new(route, &row[..1], "s") }
            }
            Route::Put | Route::Each | Route::Patch | Route::TtlInSharedTable => {
                self.upsert(random, step, "lmstvw", 50)
            }
            Route::TtlInOwnTable => self.upsert(random, step, "vw", 60),
            Route::SumValues => Step::new(route, &row[1..2], "v"),
            Route::CountRecords => Step::new(route, &row[1..2], ""),
            // Any partition of the log may feed these rows.
            Route::VersionedPut | Route::VersionedDelete => {
                let step = Step::new(route, &[0, row[1], row[2]], "");
                let step = Step { version_ms: Some(random.in_range(1_000..1_008)), ..step };
                if route == Route::VersionedPut { self.upsert(random, step, "v", 100) } else { step }
            }
        }
    }

    /// Makes `step` write each of `columns` with a probability of `percent`, and some of them as nulls.
    fn upsert(&self, random: &mut Random, step: Step, columns: &str, percent: u32) -> Step {
        let touched: Vec<_> = columns.chars().filter(|_| random.percent(percent)).collect();
        let (nulls, given) = touched.into_iter().partition(|_| random.percent(20));
        Step { given, nulls, elements: elements(random), ttl_s: self.ttl_s(random, step.route), ..step }
    }

    fn ttl_s(&self, random: &mut Random, route: Route) -> Option<i64> {
        let takes_ttl_from_record = matches!(route, Route::Put | Route::Each | Route::AddElements);
        (takes_ttl_from_record && random.percent(self.ttl_percent)).then(|| random.pick(&[1, 3, 600, 86_400]))
    }

    fn time_ms(&self, random: &mut Random, now_ms: i64, steps: &[Step]) -> Option<i64> {
        let usual_ms = self.stuck_at_ms.unwrap_or(now_ms);
        if !random.percent(self.unusual_time_percent) {
            return Some(usual_ms);
        }
        // Some steps allow only the first few of the eight kinds of time below.
        let allowed_kinds = |step: &Step| match step.route {
            // If this were dated past the maximum skew, its row marker would outlive a later write that had already
            // expired. That is a known exception.
            Route::TtlInOwnTable => 5,
            // Without a time, a `ttl` counts from whenever the record is read.
            _ if step.route == Route::TtlInSharedTable || step.ttl_s.is_some() => 7,
            _ => 8,
        };
        let kinds = steps.iter().map(allowed_kinds).min().unwrap_or(8);
        Some(match random.in_range(0..kinds) {
            0 => usual_ms - random.in_range(1..5),
            1 => usual_ms + random.in_range(1..5),
            2 => now_ms - FIXED_TTL_MS + random.in_range(-3_000..3_000),
            3 => now_ms - 120 * MINUTE_MS,
            4 => now_ms + self.max_skew_ms / 2,
            // These are close to the maximum skew, so some come within it during the run.
            5 if self.tests_max_skew => now_ms + self.max_skew_ms + random.in_range(-2_000..4_000),
            // This is ten years ahead.
            5 | 6 => now_ms + 87_600 * HOUR_MS,
            _ => return None,
        })
    }
}

fn elements(random: &mut Random) -> Vec<i32> {
    (0..3).filter(|_| random.percent(50)).collect()
}
