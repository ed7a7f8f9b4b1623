//! The end of a run: the faults stop, the consumers catch up, and the tables are held against the oracle's.

use strait_engine::progress::checkpoint::Checkpoint;

use crate::cluster::Cluster;
use crate::model::group::Health;
use crate::model::network::{LATEST_MS, Weather};
use crate::model::{World, pause};
use crate::workload::event::Form;
use crate::workload::oracle::{self, Held, Tables};

/// A TTL is whole seconds, and counts from when its request arrives. One that has run out is sent as a second.
const EXPIRY_SLACK_MS: i64 = 1_000 + LATEST_MS;

impl Cluster {
    /// Ends the faults, and stops the consumers once their checkpoints say that all is written.
    pub async fn catch_up(&self) {
        let weather = std::mem::take(&mut self.world().weather);
        self.living().into_iter().for_each(|id| self.set(id, Health::Running));
        let wait_ms = self.world().outages_left_ms();
        pause(wait_ms).await;
        for round in 0.. {
            let is_caught_up = || {
                if self.living().is_empty() && !self.world().is_caught_up() {
                    self.start();
                }
                self.world().is_caught_up()
            };
            self.until("the consumers to catch up", is_caught_up).await;
            self.stop_all().await;
            self.let_requests_land().await;
            // A rewind may have begun just before the stop.
            let mut world = self.world();
            if world.is_caught_up() || world.breach.is_some() {
                break;
            } else if round == 10 {
                world.report("the consumers never stay caught up".to_owned());
            }
        }
        self.world().weather = weather;
    }

    /// Brings the run to its end. Gives the tables, if every promise was kept.
    pub async fn verdict(&self) -> Result<Tables, String> {
        self.world().weather = Weather::default();
        self.catch_up().await;
        if self.is_mended {
            self.replay().await.map_err(|fault| format!("the last replay failed: {fault}"))?;
        }
        let world = self.world();
        world.breach.clone().map_or(Ok(()), Err)?;
        world.check_letters(self.is_mended)?;
        world.check_tables(self.is_mended)
    }
}

impl World {
    /// How long until the last outage is over.
    fn outages_left_ms(&self) -> i64 {
        let outages = [self.database.down_until_ms, self.database.denied_until_ms, self.log.down_until_ms];
        self.database.nodes.iter().map(|node| node.away_until_ms).chain(outages).fold(0, i64::max)
            - self.now_ms()
    }

    pub fn is_caught_up(&self) -> bool {
        let nodes = self.database.node_starts(self.now_ms());
        (0..self.log.partitions.len()).all(|partition| {
            let offset_range = self.log.offset_range(partition);
            self.database.checkpoint(partition).is_some_and(
                |Checkpoint { settled, topic_id, nodes: own, .. }| {
                    settled.next_offset == offset_range.end
                        && *topic_id == offset_range.topic_id
                        && *own == nodes
                },
            )
        })
    }

    /// That no good record is a dead letter is checked as each is stored.
    fn check_letters(&self, is_mended: bool) -> Result<(), String> {
        let (letters, history) = (self.database.letters(), &self.log.history);
        for entry in history {
            let id = (entry.topic_id.clone(), entry.partition, entry.offset);
            let must_be_dead = match entry.event.form {
                Form::Plain | Form::Keyed | Form::Tombstone => false,
                Form::Malformed => true,
                Form::Flawed => !is_mended,
                // A value that is covered in the window never reaches the server, which alone refuses it.
                Form::Refused => !history[entry.serial + 1..]
                    .iter()
                    .any(|later| oracle::hides(&later.event, &entry.event.steps[0])),
            };
            if must_be_dead && !letters.contains_key(&id) {
                return Err(format!("the bad record {id:?} is not a dead letter"));
            }
        }
        Ok(())
    }

    fn check_tables(&self, is_mended: bool) -> Result<Tables, String> {
        let mut expected = oracle::tables(self.log.history.iter().map(|entry| &entry.event), is_mended);
        let is_about_to_expire = |time_ms: i64, held: &Held| {
            held.expires_ms.is_some_and(|expires_ms| (expires_ms - time_ms).abs() <= EXPIRY_SLACK_MS)
        };
        let mut time_ms = self.now_ms() + 1_000;
        while expected.values().any(|held| is_about_to_expire(time_ms, held)) {
            time_ms += 1_000;
        }
        expected.retain(|_, held| held.expires_ms.is_none_or(|expires_ms| expires_ms > time_ms));
        let found = self.database.tables(time_ms);
        let agree = |found: &Held, expected: &Held| {
            let expiry =
                expected.expires_ms.map_or(found.expires_ms.is_none(), |it| is_about_to_expire(it, found));
            found.value == expected.value && expiry
        };
        for place in expected.keys().chain(found.keys()) {
            let (found, expected) = (found.get(place), expected.get(place));
            if !found.zip(expected).is_some_and(|(found, expected)| agree(found, expected)) {
                return Err(format!("{place:?} holds {found:?}, and the log gives {expected:?}"));
            }
        }
        Ok(found)
    }
}
