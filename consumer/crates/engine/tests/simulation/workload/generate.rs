//! Random records. They crowd on a few rows, so that their order matters.

use super::event::{Event, FIXED_TTL_MS, Form, Route, Step};
use crate::dice::Dice;

const MINUTE_MS: i64 = 60_000;
/// How far ahead a record may be dated and still be believed.
const HORIZON_MS: i64 = 60 * MINUTE_MS;

/// The habits of one run's producer. Each run leaves some things out, so that the rest meet more often.
pub struct Producer {
    pub routes: Vec<Route>,
    partition_keys: i32,
    rows_per_prefix: i32,
    keyed_percent: u32,
    bad_percent: u32,
    ttl_percent: u32,
    odd_time_percent: u32,
    /// The time of all records, if its clock stands still.
    stuck_at_ms: Option<i64>,
}

impl Producer {
    pub fn new(dice: &mut Dice, now_ms: i64) -> Self {
        let percent = dice.pick(&[15, 30, 60]);
        let mut routes: Vec<_> = Route::ALL.into_iter().filter(|_| dice.percent(percent)).collect();
        routes.push(Route::Put);
        Self {
            routes,
            partition_keys: dice.pick(&[1, 2, 4]),
            rows_per_prefix: dice.pick(&[1, 2]),
            keyed_percent: dice.pick(&[0, 30, 90]),
            bad_percent: dice.pick(&[0, 5, 20]),
            ttl_percent: dice.pick(&[0, 30]),
            odd_time_percent: dice.pick(&[0, 10, 40]),
            stuck_at_ms: dice.percent(30).then_some(now_ms),
        }
    }

    pub fn event(&self, dice: &mut Dice, now_ms: i64) -> Event {
        let form = match () {
            () if dice.percent(self.bad_percent) => {
                dice.pick(&[Form::Malformed, Form::Flawed, Form::Refused])
            }
            () if dice.percent(self.keyed_percent) => dice.pick(&[Form::Keyed, Form::Keyed, Form::Tombstone]),
            () => Form::Plain,
        };
        let p = dice.within(0..self.partition_keys);
        let steps = match form {
            Form::Tombstone => vec![Step::new(Route::Drop, &self.row(dice, p), "")],
            Form::Refused => vec![Step::new(Route::Put, &self.row(dice, p), "v")],
            Form::Keyed => {
                let (row, percent) = (self.row(dice, p), dice.pick(&[50, 100, 100]));
                vec![self.upsert(dice, Step::new(Route::Put, &row, ""), "lmtvw", percent)]
            }
            Form::Plain | Form::Malformed | Form::Flawed => self.steps(dice, p),
        };
        Event { form, time_ms: self.time_ms(dice, now_ms, &steps), steps }
    }

    fn row(&self, dice: &mut Dice, p: i32) -> [i32; 3] {
        [p, dice.within(0..2), dice.within(0..self.rows_per_prefix)]
    }

    fn steps(&self, dice: &mut Dice, p: i32) -> Vec<Step> {
        let mut routes: Vec<_> =
            (0..dice.pick(&[0, 1, 1, 1, 1, 2, 3, 5])).map(|_| dice.pick(&self.routes)).collect();
        routes.sort();
        routes.dedup_by(|later, earlier| later == earlier || [later.table(), earlier.table()] == ['v'; 2]);
        if let Some(each) = routes.iter().position(|route| *route == Route::Each) {
            (0..dice.within(0..4)).for_each(|_| routes.insert(each, Route::Each));
        }
        routes.into_iter().map(|route| self.step(dice, route, p)).collect()
    }

    fn step(&self, dice: &mut Dice, route: Route, p: i32) -> Step {
        let row = self.row(dice, p);
        let step = Step::new(route, &row, "");
        match route {
            Route::Wipe => Step::new(route, &row[..1], ""),
            Route::Cut => Step::new(route, &row[..2], ""),
            Route::Drop => step,
            Route::Unlink | Route::Remove | Route::Add => {
                let step = Step::new(route, &row, dice.pick(&["m", "t", "mt", "tw"]));
                Step { elements: elements(dice), ttl_s: self.ttl_s(dice, route), ..step }
            }
            Route::Put | Route::Each if dice.percent(10) => {
                Step { ttl_s: self.ttl_s(dice, route), ..Step::new(route, &row[..1], "s") }
            }
            Route::Put | Route::Each | Route::Patch | Route::Flash => self.upsert(dice, step, "lmstvw", 50),
            Route::Brief => self.upsert(dice, step, "vw", 60),
            Route::Count => Step::new(route, &row[1..2], "v"),
            Route::Tally => Step::new(route, &row[1..2], ""),
            // Any partition of the log may feed these rows.
            Route::Revise | Route::Retract => {
                let step = Step::new(route, &[0, row[1], row[2]], "");
                let step = Step { version_ms: Some(dice.within(1_000..1_008)), ..step };
                if route == Route::Revise { self.upsert(dice, step, "v", 100) } else { step }
            }
        }
    }

    fn upsert(&self, dice: &mut Dice, step: Step, columns: &str, percent: u32) -> Step {
        let touched: Vec<_> = columns.chars().filter(|_| dice.percent(percent)).collect();
        let (nulls, given) = touched.into_iter().partition(|_| dice.percent(20));
        Step { given, nulls, elements: elements(dice), ttl_s: self.ttl_s(dice, step.route), ..step }
    }

    fn ttl_s(&self, dice: &mut Dice, route: Route) -> Option<i64> {
        let can_choose = matches!(route, Route::Put | Route::Each | Route::Add);
        (can_choose && dice.percent(self.ttl_percent)).then(|| dice.pick(&[1, 3, 600, 86_400]))
    }

    fn time_ms(&self, dice: &mut Dice, now_ms: i64, steps: &[Step]) -> Option<i64> {
        let usual_ms = self.stuck_at_ms.unwrap_or(now_ms);
        if !dice.percent(self.odd_time_percent) {
            return Some(usual_ms);
        }
        let kinds = |step: &Step| match step.route {
            // Dated past the maximum skew, its row's marker would outlive a later write that had expired already.
            Route::Brief => 5,
            // Without a time, a `ttl` counts from whenever the record is read.
            _ if step.route == Route::Flash || step.ttl_s.is_some() => 7,
            _ => 8,
        };
        Some(match dice.within(0..steps.iter().map(kinds).min().unwrap_or(8)) {
            0 => usual_ms - dice.within(1..5),
            1 => usual_ms + dice.within(1..5),
            2 => now_ms - FIXED_TTL_MS + dice.within(-3_000..3_000),
            3 => now_ms - 120 * MINUTE_MS,
            4 => now_ms + 30 * MINUTE_MS,
            // These come to be believed during the run.
            5 => now_ms + HORIZON_MS + dice.within(-2_000..4_000),
            6 => now_ms + 87_600 * HORIZON_MS,
            _ => return None,
        })
    }
}

fn elements(dice: &mut Dice) -> Vec<i32> {
    (0..3).filter(|_| dice.percent(50)).collect()
}
