//! Scripted runs. Each is a sequence that breaks a simpler design, and ends with the verdict that random runs get.

mod crashes;
mod records;
mod resets;
mod stale_owners;
mod sums;

use crate::cluster::{Cluster, Layout};
use crate::dice::Dice;
use crate::model::START_MS;
use crate::workload::event::{Event, Form, Route, Step};
use crate::workload::oracle::{Place, Tables};
use crate::workload::schema::Plans;

const ROW: [i32; 3] = [0, 0, 0];
const MINUTE_MS: i64 = 60_000;

/// One partition and one node, in fair weather.
fn cluster(is_list_frozen: bool) -> Cluster {
    let layout = Layout { partitions: 1, oldest_offset: 0, nodes: 1 };
    Cluster::new(Dice::new(0), &layout, Plans::new(&Route::ALL, is_list_frozen))
}

fn event(steps: Vec<Step>) -> Event {
    Event { form: Form::Plain, time_ms: Some(START_MS), steps }
}

/// Gives these columns of [`ROW`].
fn put(columns: &str) -> Event {
    event(vec![Step::new(Route::Put, &ROW, columns)])
}

/// What a column of [`ROW`] holds, in the table `rows`.
fn cell(tables: &Tables, column: char) -> Option<&[i32]> {
    tables.get(&Place { table: 'r', key: ROW.into(), column, element: None }).map(|held| &*held.value)
}

impl Cluster {
    /// Returns the value that the event's last step was given.
    fn send(&self, event: Event) -> i32 {
        self.produce(event, 0).event.steps.last().map_or(0, |step| step.value)
    }

    fn epoch(&self) -> u32 {
        self.world().database.checkpoint(0).map_or(0, |checkpoint| checkpoint.epoch)
    }

    async fn checkpointed(&self) {
        self.until("the checkpoint", || self.world().is_caught_up()).await;
    }

    async fn written(&self, column: char, value: i32) {
        let is_there = || {
            let world = self.world();
            cell(&world.database.tables(world.now_ms()), column).is_some_and(|held| held[0] == value)
        };
        self.until("a write", is_there).await;
    }

    async fn tables(&self) -> Tables {
        self.verdict().await.unwrap_or_else(|breach| panic!("{breach}"))
    }
}
