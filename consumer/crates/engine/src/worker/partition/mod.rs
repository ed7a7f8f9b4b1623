//! The life of a partition in a worker, as a state machine. No I/O: `lifecycle` makes the calls that go with each step.
//!
//! ```text
//!           assigned             epoch claimed           revoked, or stopping
//! Unowned ------------> Starting -------------> Reading ----------------------> Draining
//!    ^                   ^    |                    |                                |
//!    |                   +----+ failed             | rewind                         | jobs done, or deadline
//!    |                   +-------------------------+                                |
//!    +---------------------------- the last checkpoint is stored in the background -+
//! ```
//!
//! A partition that is lost becomes `Unowned` from any phase at once, and stores nothing.
//!
//! Each step into `Reading` makes a new [`PartitionState`] with a new [`EpochId`]. Jobs and background tasks refer to
//! a partition only by that id. So whatever was under way in an earlier epoch finds no state, and cannot move an offset.

mod state;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use futures_util::future::AbortHandle;
pub(super) use state::{CarriedOver, PartitionState};
use strait_codec::record::{Partition, Record};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::memory::PartitionFootprint;
use crate::batch::coalesce::EpochId;
use crate::progress::checkpoint::Checkpoint;

/// Every partition that this worker has been assigned, now or earlier.
#[derive(Default)]
pub(super) struct Partitions {
    slots: Vec<Slot>,
    slot_of: BTreeMap<Partition, usize>,
    /// Records come in runs from one partition, so the slot of the last one is tried first.
    last_slot: usize,
    /// How many last checkpoints are being stored. Their partitions may have been assigned again already.
    closing: usize,
    /// The earliest deadline of the draining partitions.
    drain_deadline: Option<Instant>,
}

struct Slot {
    partition: Partition,
    phase: Phase,
    /// How many epochs it has begun in this worker.
    epochs_begun: u32,
    /// Keeps the [`AssignmentToken`] of the latest assignment current.
    assignment: Arc<()>,
}

#[derive(Default)]
enum Phase {
    #[default]
    Unowned,
    Starting(Box<Starting>),
    Reading(Box<PartitionState>),
    /// No more records are taken, and the jobs that are left have until the deadline.
    Draining(Box<PartitionState>, Drain),
}

/// An attempt to claim an epoch that is under way.
pub(super) struct Starting {
    pub attempt: AbortHandle,
    pub resume: Resume,
}

/// What an attempt to start builds on.
#[derive(Default)]
pub(super) struct Resume {
    /// After a rewind: how far the epoch before had come, which is ahead of the stored checkpoint.
    pub checkpoint: Option<Checkpoint>,
    pub carried: CarriedOver,
    /// How many attempts in a row have failed.
    pub failures: u32,
}

pub(super) struct Drain {
    deadline: Instant,
    /// Dropping it lets the rebalance go on, and so gives the partition to another consumer.
    handover: Option<oneshot::Sender<()>>,
}

/// An epoch that has ended.
pub(super) struct Ended {
    pub state: Box<PartitionState>,
    /// Set if the partition was on its way out, and so must not be started again.
    pub drain: Option<Drain>,
}

/// Is current until its partition is assigned to this worker again. Kafka would then accept a late commit from the
/// earlier assignment, and that commit would erase the higher epochs of the owners in between.
#[derive(Default, Clone)]
pub(super) struct AssignmentToken(Weak<()>);

impl AssignmentToken {
    pub fn is_current(&self) -> bool {
        self.0.strong_count() > 0
    }
}

impl Phase {
    fn state(&self) -> Option<&PartitionState> {
        match self {
            Self::Unowned | Self::Starting(_) => None,
            Self::Reading(state) | Self::Draining(state, _) => Some(state),
        }
    }

    fn state_mut(&mut self) -> Option<&mut PartitionState> {
        match self {
            Self::Unowned | Self::Starting(_) => None,
            Self::Reading(state) | Self::Draining(state, _) => Some(state),
        }
    }
}

/// The transitions.
impl Partitions {
    /// Begins a new assignment of `partition`, which outdates the token of the last one.
    pub fn assign(&mut self, partition: &Partition) -> AssignmentToken {
        let index = self.slot_index(partition);
        let slot = &mut self.slots[index];
        slot.assignment = Arc::new(());
        AssignmentToken(Arc::downgrade(&slot.assignment))
    }

    /// `Unowned` to `Starting`.
    pub fn begin_start(&mut self, partition: &Partition, starting: Starting) {
        let index = self.slot_index(partition);
        self.enter(index, Phase::Starting(Box::new(starting)));
    }

    /// `Starting` to `Unowned`, from where the caller goes on. In any other phase nothing changes.
    pub fn end_start(&mut self, partition: &Partition) -> Option<Starting> {
        let phase = &mut self.slots[*self.slot_of.get(partition)?].phase;
        match std::mem::take(phase) {
            Phase::Starting(starting) => Some(*starting),
            other => {
                *phase = other;
                None
            }
        }
    }

    /// `Unowned` to `Reading`, with the state that `make_state` builds for the new epoch's id.
    pub fn begin_reading(
        &mut self,
        partition: &Partition,
        make_state: impl FnOnce(EpochId) -> PartitionState,
    ) {
        let index = self.slot_index(partition);
        let slot = &mut self.slots[index];
        slot.epochs_begun = slot.epochs_begun.wrapping_add(1);
        let id = EpochId { slot: index as u32, serial: slot.epochs_begun };
        self.enter(index, Phase::Reading(Box::new(make_state(id))));
    }

    /// `Reading` to `Draining`, and then returns the partition. One that is draining already keeps its deadline, and
    /// only takes on the `handover`.
    pub fn begin_drain(
        &mut self,
        id: EpochId,
        deadline: Instant,
        handover: Option<oneshot::Sender<()>>,
    ) -> Option<Partition> {
        let Ended { state, drain } = self.end_epoch(id)?;
        let newly_draining = drain.is_none().then(|| state.partition.clone());
        let mut drain = drain.unwrap_or(Drain { deadline, handover: None });
        drain.handover = handover.or(drain.handover);
        self.enter(id.slot as usize, Phase::Draining(state, drain));
        self.update_drain_deadline();
        newly_draining
    }

    /// `Reading` or `Draining` to `Unowned`, unless that epoch has ended already.
    pub fn end_epoch(&mut self, id: EpochId) -> Option<Ended> {
        self.get_mut(id)?;
        match std::mem::take(&mut self.slots[id.slot as usize].phase) {
            Phase::Reading(state) => Some(Ended { state, drain: None }),
            Phase::Draining(state, drain) => {
                self.update_drain_deadline();
                Some(Ended { state, drain: Some(drain) })
            }
            Phase::Unowned | Phase::Starting(_) => unreachable!("these phases have no epoch"),
        }
    }

    /// Notes that a last checkpoint is being stored. The worker does not end before [`Self::end_close`].
    pub fn begin_close(&mut self) {
        self.closing += 1;
    }

    pub fn end_close(&mut self) {
        self.closing -= 1;
    }

    fn enter(&mut self, index: usize, phase: Phase) {
        let before = std::mem::replace(&mut self.slots[index].phase, phase);
        assert!(
            matches!(before, Phase::Unowned),
            "a partition must leave one phase before it enters the next"
        );
    }

    fn slot_index(&mut self, partition: &Partition) -> usize {
        *self.slot_of.entry(partition.clone()).or_insert_with(|| {
            self.slots.push(Slot {
                partition: partition.clone(),
                phase: Phase::Unowned,
                epochs_begun: 0,
                assignment: Arc::default(),
            });
            self.slots.len() - 1
        })
    }

    fn update_drain_deadline(&mut self) {
        self.drain_deadline = self.draining().map(|(_, drain)| drain.deadline).min();
    }
}

/// The queries.
impl Partitions {
    /// The state of epoch `id`, while it is reading or draining.
    pub fn get_mut(&mut self, id: EpochId) -> Option<&mut PartitionState> {
        self.slots[id.slot as usize].phase.state_mut().filter(|state| state.id == id)
    }

    /// The state of epoch `id`, while it takes records.
    pub fn reading_mut(&mut self, id: EpochId) -> Option<&mut PartitionState> {
        match &mut self.slots[id.slot as usize].phase {
            Phase::Reading(state) if state.id == id => Some(state),
            _ => None,
        }
    }

    /// The state that takes `record`. Without one, the record is left for whoever reads its partition next.
    #[inline]
    pub fn reading_for(&mut self, record: &Record<'_>) -> Option<&mut PartitionState> {
        if !self.slots.get(self.last_slot).is_some_and(|slot| slot.partition.holds(record)) {
            self.last_slot = *self.slot_of.get(&Partition::new(&record.topic, record.partition))?;
        }
        match &mut self.slots[self.last_slot].phase {
            Phase::Reading(state) => Some(state),
            _ => None,
        }
    }

    /// The epoch that `partition` is reading or draining in.
    pub fn epoch_of(&self, partition: &Partition) -> Option<EpochId> {
        Some(self.slots[*self.slot_of.get(partition)?].phase.state()?.id)
    }

    /// The states of all partitions that are reading or draining.
    pub fn states(&self) -> impl Iterator<Item = &PartitionState> {
        self.slots.iter().filter_map(|slot| slot.phase.state())
    }

    pub fn states_mut(&mut self) -> impl Iterator<Item = &mut PartitionState> {
        self.slots.iter_mut().filter_map(|slot| slot.phase.state_mut())
    }

    pub fn epochs(&self) -> Vec<EpochId> {
        self.states().map(|state| state.id).collect()
    }

    /// The partitions in any phase but `Unowned`.
    pub fn owned(&self) -> Vec<Partition> {
        let owned = self.slots.iter().filter(|slot| !matches!(slot.phase, Phase::Unowned));
        owned.map(|slot| slot.partition.clone()).collect()
    }

    pub fn is_any_starting(&self) -> bool {
        self.slots.iter().any(|slot| matches!(slot.phase, Phase::Starting(_)))
    }

    /// When the first draining partition must close, if any is draining.
    pub fn drain_deadline(&self) -> Option<Instant> {
        self.drain_deadline
    }

    /// The draining epochs that have no job left, or no time.
    pub fn drained(&self, now: Instant) -> Vec<EpochId> {
        if self.drain_deadline.is_none() {
            return Vec::new();
        }
        let drained =
            self.draining().filter(|(state, drain)| state.open_jobs() == 0 || now >= drain.deadline);
        drained.map(|(state, _)| state.id).collect()
    }

    pub fn are_all_closed(&self) -> bool {
        self.closing == 0 && self.states().next().is_none()
    }

    pub fn footprint(&self) -> PartitionFootprint {
        let mut footprint = PartitionFootprint::default();
        for state in self.states() {
            footprint.watermark_bytes += state.watermark_footprint();
            footprint.totals_bytes += state.totals.as_ref().map_or(0, |totals| totals.footprint());
        }
        footprint
    }

    fn draining(&self) -> impl Iterator<Item = (&PartitionState, &Drain)> {
        self.slots.iter().filter_map(|slot| match &slot.phase {
            Phase::Draining(state, drain) => Some((&**state, drain)),
            _ => None,
        })
    }
}
