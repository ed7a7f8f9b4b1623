//! The end of a run: the faults stop, the consumers catch up, and the tables are compared with the oracle's.

use tokio::time::Instant;

use crate::cluster::Cluster;
use crate::model::group::Health;
use crate::model::network::{FaultRates, MAX_TRANSIT_MS};
use crate::model::{World, sleep_ms};
use crate::workload::event::Form;
use crate::workload::oracle::{self, CellValue, Tables};

/// How far a cell's expiry may be from the oracle's. A TTL is whole seconds, and counts from when its request
/// arrives. One that has already run out is sent as one second. The last second is for the sender's clock.
const EXPIRY_TOLERANCE_MS: i64 = 1_000 + MAX_TRANSIT_MS + 1_000;
/// How often the consumers are started again, if they turn out to be behind once they have stopped.
const MAX_RESTARTS: u32 = 10;

impl Cluster {
    /// Suspends the faults, and stops the consumers once their checkpoints say that everything is written.
    pub async fn catch_up(&self) {
        let fault_rates = std::mem::take(&mut self.world().fault_rates);
        for id in self.live_consumers() {
            self.set_health(id, Health::Running);
        }
        let wait_ms = self.world().outages_left_ms();
        sleep_ms(wait_ms).await;
        for restarts in 0.. {
            let is_caught_up = || {
                if self.live_consumers().is_empty() && !self.world().is_caught_up() {
                    self.start();
                }
                self.world().is_caught_up()
            };
            self.wait_until("the consumers to catch up", is_caught_up).await;
            self.stop_all().await;
            self.wait_for_requests_in_flight().await;
            // A rewind may have begun just before the stop.
            let mut world = self.world();
            if world.is_caught_up() || world.violation.is_some() {
                break;
            }
            if restarts == MAX_RESTARTS {
                world.report("the consumers never stay caught up".to_owned());
            }
        }
        self.world().fault_rates = fault_rates;
    }

    /// Ends the run. Returns the tables, or the first guarantee that was violated.
    pub async fn final_check(&self) -> Result<Tables, String> {
        self.world().fault_rates = FaultRates::default();
        self.catch_up().await;
        if self.is_pipeline_fixed {
            self.replay().await.map_err(|error| format!("the last replay failed: {error}"))?;
        }
        let world = self.world();
        if let Some(violation) = &world.violation {
            return Err(violation.clone());
        }
        world.check_dead_letters(self.is_pipeline_fixed)?;
        world.check_tables(self.is_pipeline_fixed)
    }
}

impl World {
    /// How long until the last outage is over.
    fn outages_left_ms(&self) -> i64 {
        let outages = [
            self.database.down_until_ms,
            self.database.denied_until_ms,
            self.database.failing.0,
            self.log.down_until_ms,
        ];
        let node_outages = self.database.nodes.all.iter().map(|node| node.absent_until_ms);
        let last_ends_ms = node_outages.chain(outages).fold(0, i64::max);
        last_ends_ms - self.now_ms()
    }

    /// Whether every checkpoint is at the end of its partition, and no write before it can have been lost.
    pub fn is_caught_up(&self) -> bool {
        let probe = self.database.nodes.probe(Instant::now(), self.now_ms());
        (0..self.log.partitions.len()).all(|partition| {
            let offset_range = self.log.offset_range(partition);
            self.database.checkpoint(partition).is_some_and(|checkpoint| {
                checkpoint.settled.next_offset == offset_range.end
                    && checkpoint.topic_id == offset_range.topic_id
                    && !checkpoint.may_have_lost_writes(&probe)
            })
        })
    }

    /// Checks that every bad record is a dead letter. The converse is checked whenever a dead letter is stored.
    fn check_dead_letters(&self, is_pipeline_fixed: bool) -> Result<(), String> {
        let dead_letters = self.database.dead_letters();
        let history = &self.log.history;
        for entry in history {
            let id = (entry.topic_id.clone(), entry.partition, entry.offset);
            let must_be_dead_letter = match entry.event.form {
                Form::Plain | Form::Keyed | Form::Tombstone => false,
                Form::Malformed => true,
                Form::RejectedByRoute => !is_pipeline_fixed,
                // If a later record overwrites the value before the batch is sent, the database never sees it.
                Form::RefusedByDatabase => !history[entry.serial + 1..]
                    .iter()
                    .any(|later| oracle::supersedes_value(&later.event, &entry.event.steps[0])),
            };
            if must_be_dead_letter && !dead_letters.contains_key(&id) {
                return Err(format!("the bad record {id:?} is not a dead letter"));
            }
        }
        Ok(())
    }

    fn check_tables(&self, is_pipeline_fixed: bool) -> Result<Tables, String> {
        let events = self.log.history.iter().map(|entry| &entry.event);
        let mut expected = oracle::tables(events, is_pipeline_fixed);
        // Expiry is not exact, so the tables are read at a time when no cell is close to it.
        let mut read_ms = self.now_ms() + 1_000;
        while expected.values().any(|content| expires_near(content, read_ms)) {
            read_ms += 1_000;
        }
        expected.retain(|_, content| content.is_live_at(read_ms));
        let found = self.database.tables(read_ms);
        for cell_id in expected.keys().chain(found.keys()) {
            match (found.get(cell_id), expected.get(cell_id)) {
                (Some(found), Some(expected)) if agree(found, expected) => {}
                (found, expected) => {
                    return Err(format!("{cell_id:?} holds {found:?}, and the log gives {expected:?}"));
                }
            }
        }
        Ok(found)
    }
}

fn expires_near(content: &CellValue, time_ms: i64) -> bool {
    content.expires_ms.is_some_and(|expires_ms| (expires_ms - time_ms).abs() <= EXPIRY_TOLERANCE_MS)
}

fn agree(found: &CellValue, expected: &CellValue) -> bool {
    let is_same_expiry = match expected.expires_ms {
        Some(expires_ms) => expires_near(found, expires_ms),
        None => found.expires_ms.is_none(),
    };
    found.value == expected.value && is_same_expiry
}
