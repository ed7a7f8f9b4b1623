//! Works out how long a table keeps its tombstones, and how to make it keep them for long enough.

use std::collections::BTreeMap;
use std::time::Duration;

use scylla::cluster::metadata::Strategy;
use strait_codec::cql::identifier;
use strait_codec::table::Table;
use strait_engine::error::ServerError;
use strait_shared::units::show_duration;

use super::extensions::{self, Extensions};
use crate::database::Database;

const DEFAULT_PROPAGATION_DELAY_SECONDS: u64 = 3_600;
/// A shorter lifetime is worth a warning, because an outage or a dead letter easily lasts as long.
const MIN_LIFETIME: Duration = Duration::from_secs(86_400);
/// The servers' own default for `gc_grace_seconds`.
const ADVISED_SECONDS: u64 = 864_000;

/// What decides when a table's tombstones may be purged.
struct TombstoneGc {
    grace: Duration,
    /// ScyllaDB's `tombstone_gc`. It is empty on Cassandra.
    options: BTreeMap<String, String>,
    replicas: usize,
}

impl TombstoneGc {
    fn mode(&self) -> &str {
        self.options.get("mode").map_or("timeout", String::as_str)
    }

    fn lifetime(&self) -> Duration {
        match self.mode() {
            "disabled" => Duration::MAX,
            "timeout" => self.grace,
            "repair" if self.replicas > 1 => {
                let delay =
                    self.options.get("propagation_delay_in_seconds").and_then(|text| text.parse().ok());
                Duration::from_secs(delay.unwrap_or(DEFAULT_PROPAGATION_DELAY_SECONDS))
            }
            // With one replica there is no repair to wait for, and that mode acts as `immediate` does.
            _ => Duration::ZERO,
        }
    }

    /// The statement that makes `table` keep its tombstones for long enough, unless it does.
    fn fix(&self, table: &Table) -> Option<String> {
        if self.lifetime() >= MIN_LIFETIME {
            return None;
        }
        let grace = format!("gc_grace_seconds = {ADVISED_SECONDS}");
        let options = match self.mode() {
            "timeout" => grace,
            // Staying in this mode keeps its protection against a replica that missed a delete.
            "repair" if self.replicas > 1 => {
                format!(
                    "tombstone_gc = {{'mode': 'repair', 'propagation_delay_in_seconds': '{ADVISED_SECONDS}'}}"
                )
            }
            _ if self.grace < MIN_LIFETIME => format!("tombstone_gc = {{'mode': 'timeout'}} AND {grace}"),
            _ => "tombstone_gc = {'mode': 'timeout'}".to_owned(),
        };
        Some(format!(
            "ALTER TABLE {}.{} WITH {options}",
            identifier(&table.keyspace),
            identifier(&table.name)
        ))
    }
}

impl Database {
    /// How long `table` is sure to keep a tombstone.
    pub async fn tombstone_lifetime(&self, table: &Table) -> Result<Duration, ServerError> {
        Ok(self.tombstone_gc(table).await?.lifetime())
    }

    /// A warning, if `table` may purge its tombstones too soon for a replay.
    pub async fn tombstone_warning(&self, table: &Table) -> Result<Option<String>, ServerError> {
        let gc = self.tombstone_gc(table).await?;
        let when = match gc.lifetime() {
            Duration::ZERO => "at once".to_owned(),
            lifetime => format!("after {}", show_duration(lifetime)),
        };
        Ok(gc.fix(table).map(|fix| {
            format!(
                "{table} may purge a tombstone {when}. After that a replay can bring deleted data back, and \
                 `dead-letters replay` holds a letter that could; run {fix}"
            )
        }))
    }

    /// Runs the statement of [`Self::tombstone_warning`], if `table` is in ScyllaDB's default mode.
    pub async fn keep_tombstones(&self, table: &Table) -> Result<(), ServerError> {
        let gc = self.tombstone_gc(table).await?;
        match gc.fix(table) {
            Some(fix) if gc.mode() == "repair" => self.execute_ddl(&fix).await,
            Some(_) | None => Ok(()),
        }
    }

    async fn tombstone_gc(&self, table: &Table) -> Result<TombstoneGc, ServerError> {
        let rows: Vec<(i32, Option<Extensions>)> =
            self.select_about(table, "gc_grace_seconds, extensions", "tables").await?;
        let (grace_seconds, extensions) = rows.into_iter().next().unwrap_or_default();
        let state = self.session.get_cluster_state();
        let replicas = state.get_keyspace(&table.keyspace).map_or(1, |keyspace| match &keyspace.strategy {
            Strategy::NetworkTopologyStrategy { datacenter_repfactors } => {
                datacenter_repfactors.values().sum()
            }
            Strategy::SimpleStrategy { replication_factor } => *replication_factor,
            _ => 1,
        });
        Ok(TombstoneGc {
            grace: Duration::from_secs(grace_seconds.max(0) as u64),
            options: extensions::option(&extensions.unwrap_or_default(), "tombstone_gc"),
            replicas,
        })
    }
}

#[cfg(test)]
mod tests {
    use strait_pipeline::testing::table;

    use super::*;

    #[test]
    fn the_mode_decides_the_lifetime_and_the_fix() {
        let timeout = "tombstone_gc = {'mode': 'timeout'}";
        let delay = "tombstone_gc = {'mode': 'repair', 'propagation_delay_in_seconds': '864000'}";
        let both = "tombstone_gc = {'mode': 'timeout'} AND gc_grace_seconds = 864000";
        // The mode and its delay, the grace period and the replicas; then the lifetime and the fix.
        let cases = [
            ("", 864_000, 1, 864_000, None),
            ("", 60, 1, 60, Some("gc_grace_seconds = 864000")),
            ("timeout 3600", 864_000, 3, 864_000, None),
            ("disabled 3600", 0, 1, u64::MAX, None),
            ("repair", 864_000, 3, 3_600, Some(delay)),
            ("repair 172800", 0, 3, 172_800, None),
            ("repair 172800", 864_000, 1, 0, Some(timeout)),
            ("immediate 3600", 0, 3, 0, Some(both)),
        ];
        for (options, grace_seconds, replicas, seconds, fix) in cases {
            let pairs = ["mode", "propagation_delay_in_seconds"].into_iter().zip(options.split_whitespace());
            let gc = TombstoneGc {
                grace: Duration::from_secs(grace_seconds),
                options: pairs.map(|(key, value)| (key.to_owned(), value.to_owned())).collect(),
                replicas,
            };
            assert_eq!(gc.lifetime().as_secs(), seconds, "{options}");
            assert_eq!(gc.fix(&table("id int key")), fix.map(|fix| format!("ALTER TABLE ks.t WITH {fix}")));
        }
    }
}
