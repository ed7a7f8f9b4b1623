//! Merges the cursors of each stage, and goes from stage to stage.
//!
//! It starts with one stage. Whenever the open stages run out, it opens as many more as it has opened so far. So it
//! opens fewer than twice the stages that it needs, and still crosses empty ones in few round trips.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use super::cursor::{Cursor, cell_bytes};
use super::plan::Plan;
use super::slices::slices;
use super::token::Position;
use super::{QueryError, Row};

#[derive(Debug)]
pub(super) struct Merge {
    unopened: RangeInclusive<i64>,
    open: VecDeque<Stage>,
    opened: usize,
    max_open: usize,
    after: Option<Position>,
}

/// What the caller of a merge must do next.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Next {
    /// Take a row, whose output columns have this size.
    Row { output_bytes: usize },
    /// Fetch rows for [`Merge::cursors_to_fetch`].
    Fetch,
    /// Stop, as no row is left.
    End,
}

#[derive(Debug)]
struct Stage {
    number: i64,
    /// The cursors that have a buffered row. The last cursor has the row that comes first.
    sorted: Vec<Cursor>,
    /// The other cursors. Any of them may have a row that comes sooner.
    waiting: Vec<Cursor>,
}

impl Merge {
    pub fn new(plan: &Plan, after: Option<Position>, concurrency: usize) -> Self {
        let (first, last) = plan.partitions.stages.clone().into_inner();
        let unopened = match &after {
            Some(after) if plan.partitions.is_backwards => first..=last.min(after.stage),
            Some(after) => first.max(after.stage)..=last,
            None => first..=last,
        };
        let max_open = (concurrency as u128 / plan.partitions.per_stage()).max(1) as usize;
        Self { unopened, open: VecDeque::new(), opened: 0, max_open, after }
    }

    pub fn next(&mut self, plan: &Plan) -> Result<Next, QueryError> {
        while !self.is_over() {
            let Some(stage) = self.open.front_mut() else {
                self.open_more_stages(plan)?;
                continue;
            };
            stage.sort(plan);
            if !stage.waiting.is_empty() {
                return Ok(Next::Fetch);
            }
            if let Some(row) = stage.sorted.last().and_then(Cursor::head) {
                let output_bytes = plan.output.iter().map(|column| cell_bytes(&row[*column])).sum();
                return Ok(Next::Row { output_bytes });
            }
            self.open.pop_front();
        }
        Ok(Next::End)
    }

    /// The output cells of the row that [`Self::next`] has just announced, and where that row lies.
    pub fn take(&mut self, plan: &Plan) -> (Row, Position) {
        let stage = &mut self.open[0];
        let mut cursor = stage.sorted.pop().expect("a row was announced");
        let mut row = cursor.take().expect("a sorted cursor has a row");
        stage.waiting.push(cursor);
        let position = Position { stage: stage.number, key: row[..plan.key_columns].to_vec() };
        (plan.output.iter().map(|column| row[*column].take()).collect(), position)
    }

    /// Whether it is known, without a request, that no row is left.
    pub fn is_over(&self) -> bool {
        self.unopened.is_empty()
            && self.cursors().all(|cursor| cursor.head().is_none() && !cursor.needs_fetch())
    }

    pub fn open_cursors(&self) -> usize {
        self.cursors().count()
    }

    pub fn cursors_to_fetch(&mut self) -> Vec<&mut Cursor> {
        self.open
            .iter_mut()
            .flat_map(|stage| &mut stage.waiting)
            .filter(|cursor| cursor.needs_fetch())
            .collect()
    }

    fn cursors(&self) -> impl Iterator<Item = &Cursor> {
        self.open.iter().flat_map(|stage| stage.sorted.iter().chain(&stage.waiting))
    }

    fn open_more_stages(&mut self, plan: &Plan) -> Result<(), QueryError> {
        for _ in 0..self.opened.clamp(1, self.max_open) {
            let next =
                if plan.partitions.is_backwards { self.unopened.next_back() } else { self.unopened.next() };
            let Some(number) = next else { break };
            let after = self.after.as_ref().filter(|after| after.stage == number).map(|after| &after.key);
            let cursor = |partition| Cursor::new(slices(plan, partition, after), after.cloned());
            let waiting = plan.partitions.of_stage(number)?.into_iter().map(cursor).collect();
            self.open.push_back(Stage { number, sorted: Vec::new(), waiting });
            self.opened += 1;
        }
        Ok(())
    }
}

impl Stage {
    /// Moves the waiting cursors that have a row into `sorted`, and drops those that have ended.
    fn sort(&mut self, plan: &Plan) {
        for cursor in self.waiting.extract_if(.., |cursor| !cursor.needs_fetch()) {
            let Some(head) = cursor.head() else { continue };
            let is_later = |other: &Cursor| other.head().is_some_and(|row| plan.compare(row, head).is_gt());
            let index = self.sorted.partition_point(is_later);
            self.sorted.insert(index, cursor);
        }
    }
}
