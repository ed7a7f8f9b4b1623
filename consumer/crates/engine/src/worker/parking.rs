//! A record that needs an answer from a server before it can be taken waits here. Nothing is read meanwhile.

use std::sync::Arc;

use strait_codec::mutation::Write;
use strait_codec::record::Record;

use super::backlog::Untaken;
use super::{Ports, Worker};
use crate::batch::coalesce::LaneId;
use crate::error::{ErrorKind, ServerError};
use crate::observe::Stage;

impl Worker {
    pub(super) fn set_aside(&mut self, record: Record<'static>, untaken: Untaken) {
        match untaken {
            Untaken::Flood(lane) => self.drain(lane, None),
            Untaken::NeedsSchema(id) => {
                self.parked = Some(record);
                self.fetch_schema(id, 0);
            }
            Untaken::NeedsRow(lane, row) => {
                self.parked = Some(record);
                self.fetch_row(lane, row, 0);
            }
        }
    }

    fn take_parked(&mut self) {
        if let Some(record) = self.parked.take()
            && let Err(untaken) = self.backlog.take(&record, self.ports.surroundings.now_ms())
        {
            self.set_aside(record, untaken);
        }
    }

    fn fetch_schema(&mut self, id: u32, failures: u32) {
        let fetch = async move |ports: Arc<Ports>| {
            ports.back_off(failures).await;
            ports.surroundings.schema(id).await
        };
        self.begin(fetch, move |worker, answer| match worker.reporter.note(Stage::Registry, answer) {
            Some(answer) => {
                worker.backlog.router.learn(id, answer);
                worker.take_parked();
            }
            None if worker.parked.is_some() => worker.fetch_schema(id, failures + 1),
            None => worker.reporter.fine(Stage::Registry),
        });
    }

    fn fetch_row(&mut self, id: LaneId, row: Write, failures: u32) {
        let Some(lane) = self.backlog.lanes.get(&id).filter(|lane| lane.is_reading()) else { return };
        let (nodes, wanted) = (lane.stored.nodes.clone(), row.clone());
        let fetch = async move |ports: Arc<Ports>| {
            ports.back_off(failures).await;
            let stored = ports.store.stored_total(&wanted).await?;
            // A total that a crash has set back would be built upon, and no rewind could tell.
            match ports.store.probe().await?.nodes == nodes {
                true => Ok(stored),
                false => {
                    Err(ServerError::new(ErrorKind::Interrupted, "a database node restarted, came or went"))
                }
            }
        };
        self.begin(fetch, move |worker, stored| match worker.reporter.note(Stage::Database, stored) {
            Some(stored) => {
                if let Some(totals) = worker.backlog.lanes.get_mut(&id).and_then(|lane| lane.totals.as_mut())
                {
                    totals.recall(&row, stored);
                    worker.take_parked();
                }
            }
            None => worker.fetch_row(id, row, failures.saturating_add(1)),
        });
    }
}
