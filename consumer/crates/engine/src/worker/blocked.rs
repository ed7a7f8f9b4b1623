//! A record that needs an answer from a server waits in `Worker::blocked_record`. Nothing is read meanwhile, but
//! writes, checkpoints and rebalances go on. If a schema is slow to come, the record's partition is paused instead.

use std::collections::hash_map::Entry;
use std::sync::Arc;
use std::time::Duration;

use strait_codec::mutation::Write;
use strait_codec::record::Record;
use strait_pipeline::registry::SchemaRequest;

use super::intake::Obstacle;
use super::pause::Wait;
use super::{Ports, Worker};
use crate::batch::coalesce::EpochId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::Stage;
use crate::progress::nodes::Finding;

/// A pause drops the partition's prefetched records, so a short wait for a schema is cheaper without one.
const MAX_SCHEMA_BLOCK: Duration = Duration::from_millis(100);

pub(super) struct BlockedRecord {
    pub record: Record<'static>,
    /// The schema that it waits for, unless that is a stored total.
    schema: Option<SchemaRequest>,
}

impl BlockedRecord {
    fn needs(&self, request: &SchemaRequest) -> bool {
        self.schema.as_ref() == Some(request)
    }
}

impl Worker {
    pub(super) fn on_obstacle(&mut self, id: EpochId, record: Record<'static>, obstacle: Obstacle) {
        match obstacle {
            Obstacle::NeedsSchema(request) => self.wait_for_schema(id, record, request),
            Obstacle::NeedsRow(row) => {
                self.blocked_record = Some(BlockedRecord { record, schema: None });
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
        let Some(BlockedRecord { record, .. }) = self.blocked_record.take() else { return };
        let Some(state) = self.partitions.reading_for(&record) else { return };
        if let Err(obstacle) = self.intake.take(&record, self.ports.clock.now_ms(), state, &mut self.buffer) {
            let id = state.id;
            self.on_obstacle(id, record, obstacle);
        }
    }

    /// Blocks on `record` for as long as a healthy registry takes. After that only its partition waits.
    fn wait_for_schema(&mut self, id: EpochId, record: Record<'static>, request: SchemaRequest) {
        let Entry::Vacant(entry) = self.schema_requests.entry(request.clone()) else {
            return self.pause(id, record.offset, Wait::Schema(request));
        };
        entry.insert(self.status.reporter());
        self.blocked_record = Some(BlockedRecord { record, schema: Some(request.clone()) });
        self.fetch_schema(request.clone(), 0);
        self.run_in_background(
            |_| tokio::time::sleep(MAX_SCHEMA_BLOCK),
            move |worker, ()| {
                if let Some(blocked) = worker.blocked_record.take_if(|blocked| blocked.needs(&request))
                    && let Some(id) = worker.partitions.reading_for(&blocked.record).map(|state| state.id)
                {
                    worker.pause(id, blocked.record.offset, Wait::Schema(request));
                }
            },
        );
    }

    fn fetch_schema(&mut self, request: SchemaRequest, failures: u32) {
        let wanted = request.clone();
        let fetch = async move |ports: Arc<Ports>| {
            ports.back_off(failures).await;
            ports.registry.schema(wanted).await
        };
        self.run_in_background(fetch, move |worker, answer| {
            let Some(mut reporter) = worker.schema_requests.remove(&request) else { return };
            let is_blocking = worker.blocked_record.as_ref().is_some_and(|blocked| blocked.needs(&request));
            match reporter.report(Stage::Registry, answer) {
                Some(answer) => {
                    worker.intake.router.learn(&request, answer, worker.ports.clock.now_ms());
                    if is_blocking {
                        worker.retry_blocked_record();
                    }
                }
                None if is_blocking || worker.is_paused_for(&request) => {
                    worker.schema_requests.insert(request.clone(), reporter);
                    worker.fetch_schema(request, failures.saturating_add(1));
                }
                // The partitions that needed it have gone.
                None => {}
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
