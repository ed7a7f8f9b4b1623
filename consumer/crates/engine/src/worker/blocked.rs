//! A record that needs an answer from a server waits in `Worker::blocked_record`. Nothing is read meanwhile, but
//! writes, checkpoints and rebalances go on.

use std::sync::Arc;

use strait_codec::mutation::Write;
use strait_codec::record::Record;

use super::intake::Obstacle;
use super::{Ports, Worker};
use crate::batch::coalesce::EpochId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::Stage;
use crate::progress::nodes::Finding;

impl Worker {
    pub(super) fn on_obstacle(&mut self, id: EpochId, record: Record<'static>, obstacle: Obstacle) {
        match obstacle {
            Obstacle::NeedsSchema(schema_id) => {
                self.blocked_record = Some(record);
                self.fetch_schema(schema_id, 0);
            }
            Obstacle::NeedsRow(row) => {
                self.blocked_record = Some(record);
                self.fetch_total(id, row, 0);
            }
            Obstacle::Wait(wait) => self.pause(id, record.offset, wait),
            Obstacle::Fatal(error) => {
                self.status.halt(*error);
                self.drain(id, None);
            }
        }
    }

    fn retry_blocked_record(&mut self) {
        let Some(record) = self.blocked_record.take() else { return };
        let Some(state) = self.partitions.reading_for(&record) else { return };
        if let Err(obstacle) = self.intake.take(&record, self.ports.clock.now_ms(), state, &mut self.buffer) {
            let id = state.id;
            self.on_obstacle(id, record, obstacle);
        }
    }

    fn fetch_schema(&mut self, schema_id: u32, failures: u32) {
        let fetch = async move |ports: Arc<Ports>| {
            ports.back_off(failures).await;
            ports.registry.schema(schema_id).await
        };
        self.run_in_background(fetch, move |worker, answer| {
            match worker.reporter.report(Stage::Registry, answer) {
                Some(answer) => {
                    worker.intake.router.learn(schema_id, answer);
                    worker.retry_blocked_record();
                }
                None if worker.blocked_record.is_some() => {
                    worker.fetch_schema(schema_id, failures.saturating_add(1))
                }
                // The record's partition has gone, so nobody waits for the registry any more.
                None => worker.reporter.clear(Stage::Registry),
            }
        });
    }

    fn fetch_total(&mut self, id: EpochId, row: Write, failures: u32) {
        let Some(state) = self.partitions.reading_mut(id) else { return };
        let nodes = state.nodes.clone();
        let wanted = row.clone();
        let fetch = async move |ports: Arc<Ports>| {
            ports.back_off(failures).await;
            let stored = ports.store.stored_total(&wanted).await?;
            // A crash may have set the total back. Later totals would build on it, and no rewind could tell.
            if nodes.assess(&ports.store.probe().await?) != Finding::Safe {
                return Err(ServerError::new(
                    ErrorKind::Interrupted,
                    "a database node restarted or went away",
                ));
            }
            Ok(stored)
        };
        self.run_in_background(fetch, move |worker, stored| {
            let Some(stored) = worker.reporter.report(Stage::Database, stored) else {
                return worker.fetch_total(id, row, failures.saturating_add(1));
            };
            if let Some(totals) = worker.partitions.get_mut(id).and_then(|state| state.totals.as_mut()) {
                totals.restore(&row, stored);
                worker.retry_blocked_record();
            }
        });
    }
}
