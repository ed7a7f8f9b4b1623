//! Scripted runs. Each is a sequence that breaks a simpler design, and is checked as a chaos run is.

mod crashes;
mod dated_now;
mod failing;
mod records;
mod replicas;
mod resets;
mod stale_owners;
mod sums;

use crate::cluster::{Cluster, Layout};
use crate::model::group::Health;
use crate::model::{START_MS, sleep_ms};
use crate::random::Random;
use crate::workload::event::{Event, Form, Route, Step};
use crate::workload::oracle::{CellId, Tables};
use crate::workload::schema::{Dating, Plans};

const ROW: [i32; 3] = [0, 0, 0];
const MINUTE_MS: i64 = 60_000;
const SMALLEST: Layout = Layout { partitions: 1, oldest_offset: 0, nodes: 1, is_replicated: false };

/// A cluster of one partition and one node, whose network has no random faults.
fn cluster(is_list_frozen: bool) -> Cluster {
    cluster_of(&SMALLEST, is_list_frozen, Dating::Default)
}

fn cluster_of(layout: &Layout, is_list_frozen: bool, dating: Dating) -> Cluster {
    let cluster = Cluster::new(Random::new(0), layout, Plans::new(&Route::ALL, is_list_frozen, dating));
    cluster.world().database.has_cdc = dating == Dating::Cdc;
    cluster
}

fn event(steps: Vec<Step>) -> Event {
    Event { form: Form::Plain, time_ms: Some(START_MS), steps }
}

/// An event that writes these columns of [`ROW`].
fn put(columns: &str) -> Event {
    event(vec![Step::new(Route::Put, &ROW, columns)])
}

/// What a column of [`ROW`] holds, in the table `rows`.
fn cell(tables: &Tables, column: char) -> Option<&[i32]> {
    tables.get(&CellId::new('r', &ROW, column, None)).map(|content| &*content.value)
}

impl Cluster {
    /// Produces `event`. Returns the value that its last step was given.
    fn send(&self, event: Event) -> i32 {
        self.produce(event, 0).event.steps.last().map_or(0, |step| step.value)
    }

    /// Produces `event` `count` times. Returns the value of the last.
    fn send_repeatedly(&self, count: usize, event: &Event) -> i32 {
        let mut last = 0;
        for _ in 0..count {
            last = self.send(event.clone());
        }
        last
    }

    fn epoch(&self) -> u32 {
        self.world().database.checkpoint(0).map_or(0, |checkpoint| checkpoint.epoch)
    }

    /// Lets `id` run for a while before it hears from the group.
    async fn resume_before_heartbeat(&self, id: usize) {
        self.set_health(id, Health::CutOff);
        sleep_ms(100).await;
        self.set_health(id, Health::Running);
    }

    async fn wait_for_checkpoint(&self) {
        self.wait_until("the checkpoint", || self.world().is_caught_up()).await;
    }

    async fn wait_for_write(&self, column: char, value: i32) {
        let is_there = || {
            let world = self.world();
            cell(&world.database.tables(world.now_ms()), column).is_some_and(|content| content[0] == value)
        };
        self.wait_until("a write", is_there).await;
    }

    /// Ends the run with the final check, and panics if that fails.
    async fn final_tables(&self) -> Tables {
        self.final_check().await.unwrap_or_else(|violation| panic!("{violation}"))
    }
}
