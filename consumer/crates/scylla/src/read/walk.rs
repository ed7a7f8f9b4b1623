//! Merges the lanes of each stage, and goes from stage to stage.
//!
//! It starts with one stage, and opens more only when those run out: as many as it has opened so far. So
//! it never opens twice the stages that it needs, and crosses empty ones in few round trips.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use super::lane::{Lane, cell_bytes};
use super::plan::Plan;
use super::slices::slices;
use super::token::Position;
use crate::database::query::Row;

#[derive(Debug)]
pub(super) struct Walk {
    unopened: RangeInclusive<i64>,
    open: VecDeque<Stage>,
    opened: usize,
    max_open: usize,
    after: Option<Position>,
}

/// What a walk has next.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Next {
    /// A row to take.
    Row {
        shown_bytes: usize,
    },
    /// Nothing, until its hungry lanes are fed.
    Fetch,
    End,
}

#[derive(Debug)]
struct Stage {
    number: i64,
    /// The lanes with a row at hand. The last has the row that comes first.
    sorted: Vec<Lane>,
    /// The others. Any of them may have a row that comes sooner.
    waiting: Vec<Lane>,
}

impl Walk {
    pub fn new(plan: &Plan, after: Option<Position>, concurrency: usize) -> Self {
        let (first, last) = plan.reach.stages.clone().into_inner();
        let unopened = match &after {
            Some(after) if plan.reach.is_backwards => first..=last.min(after.stage),
            Some(after) => first.max(after.stage)..=last,
            None => first..=last,
        };
        let max_open = (concurrency as u128 / plan.reach.width()).max(1) as usize;
        Self { unopened, open: VecDeque::new(), opened: 0, max_open, after }
    }

    pub fn next(&mut self, plan: &Plan) -> Result<Next, String> {
        while !self.is_over() {
            let Some(stage) = self.open.front_mut() else {
                self.widen(plan)?;
                continue;
            };
            stage.sort(plan);
            if !stage.waiting.is_empty() {
                return Ok(Next::Fetch);
            }
            if let Some(row) = stage.sorted.last().and_then(Lane::head) {
                let shown_bytes = plan.shown.iter().map(|column| cell_bytes(&row[*column])).sum();
                return Ok(Next::Row { shown_bytes });
            }
            self.open.pop_front();
        }
        Ok(Next::End)
    }

    /// The shown cells of the row that [`Self::next`] has just announced, and where that row lies.
    pub fn take(&mut self, plan: &Plan) -> (Row, Position) {
        let stage = &mut self.open[0];
        let mut lane = stage.sorted.pop().expect("a row was announced");
        let mut row = lane.take().expect("a sorted lane has a row");
        stage.waiting.push(lane);
        let position = Position { stage: stage.number, key: row[..plan.key_columns].to_vec() };
        (plan.shown.iter().map(|column| row[*column].take()).collect(), position)
    }

    /// Whether it is known, without a request, that no row is left.
    pub fn is_over(&self) -> bool {
        self.unopened.is_empty() && self.lanes().all(|lane| lane.head().is_none() && !lane.is_hungry())
    }

    pub fn open_lanes(&self) -> usize {
        self.lanes().count()
    }

    pub fn hungry_lanes(&mut self) -> Vec<&mut Lane> {
        self.open.iter_mut().flat_map(|stage| &mut stage.waiting).filter(|lane| lane.is_hungry()).collect()
    }

    fn lanes(&self) -> impl Iterator<Item = &Lane> {
        self.open.iter().flat_map(|stage| stage.sorted.iter().chain(&stage.waiting))
    }

    fn widen(&mut self, plan: &Plan) -> Result<(), String> {
        for _ in 0..self.opened.clamp(1, self.max_open) {
            let next = if plan.reach.is_backwards { self.unopened.next_back() } else { self.unopened.next() };
            let Some(number) = next else { break };
            let after = self.after.as_ref().filter(|after| after.stage == number).map(|after| &after.key);
            let lane = |partition| Lane::new(slices(plan, partition, after), after.cloned());
            let waiting = plan.reach.partitions(number)?.into_iter().map(lane).collect();
            self.open.push_back(Stage { number, sorted: Vec::new(), waiting });
            self.opened += 1;
        }
        Ok(())
    }
}

impl Stage {
    /// Leaves only hungry lanes waiting.
    fn sort(&mut self, plan: &Plan) {
        for lane in self.waiting.extract_if(.., |lane| !lane.is_hungry()) {
            let Some(head) = lane.head() else { continue };
            let is_later = |other: &Lane| other.head().is_some_and(|row| plan.compare(row, head).is_gt());
            let place = self.sorted.partition_point(is_later);
            self.sorted.insert(place, lane);
        }
    }
}
