//! The consumer group: sessions, cooperative hand-overs, and commits that only a partition's owner can make.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Commit, Handover};
use strait_engine::worker::Command;
use tokio::sync::{Notify, mpsc, oneshot};

use super::{World, note, partition_named};

pub const SESSION_MS: i64 = 1_500;
/// The longest that a dropped member takes to learn of it.
pub const HEARTBEAT_MS: i64 = 1_000;
const HANDOVER_TIME: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Running,
    Frozen,
    /// It runs, and reaches all but the group's coordinator.
    CutOff,
    Ended,
}

/// A consumer, as the group and the operator see it.
pub struct Member {
    pub commands: mpsc::UnboundedSender<Command>,
    pub arrival: Arc<Notify>,
    /// Resumes it after a freeze.
    pub waker: Option<Waker>,
    pub health: Health,
    pub is_in_group: bool,
    /// Tells whether its health has changed since a timer was set.
    changes: u32,
    /// The partitions that it has lost without knowing.
    lost: Vec<usize>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Hold {
    #[default]
    Firm,
    Draining,
    Drained,
}

/// What the group knows of one partition.
#[derive(Default, Clone)]
pub struct Seat {
    pub owner: Option<usize>,
    pub committed_epoch: u32,
    heir: Option<usize>,
    hold: Hold,
    /// Rises whenever the owner changes.
    tenure: u32,
    /// The owner's client sends its commits in order, and none with a lower epoch than this.
    highest_epoch_sent: u32,
}

pub struct Group {
    pub members: Vec<Member>,
    pub seats: Vec<Seat>,
}

impl Group {
    pub fn is_empty(&self) -> bool {
        !self.members.iter().any(|member| member.is_in_group)
    }

    fn answers(&self, id: usize) -> bool {
        self.members[id].is_in_group && self.members[id].health == Health::Running
    }

    fn tell(&self, id: usize, handover: Handover) {
        // A worker that has ended has let go of everything.
        let _ = self.members[id].commands.send(Command::Handover(handover));
    }

    /// The client's part of a commit: the tenure that it goes out under, if the partition is the member's.
    pub fn send_commit(&mut self, id: usize, commit: &Commit) -> Option<u32> {
        let seat = &mut self.seats[commit.partition.number as usize];
        (seat.owner == Some(id) && commit.epoch >= seat.highest_epoch_sent).then(|| {
            seat.highest_epoch_sent = commit.epoch;
            seat.tenure
        })
    }

    /// The coordinator's part.
    pub fn take_commits(&mut self, commits: &[(Commit, Option<u32>)]) -> Result<(), ServerError> {
        let is_current = |(commit, tenure): &(Commit, Option<u32>)| {
            let seat = &self.seats[commit.partition.number as usize];
            *tenure == Some(seat.tenure) && commit.epoch == seat.highest_epoch_sent
        };
        if !commits.iter().all(is_current) {
            return Err(ServerError::new(ErrorKind::Interrupted, "the partition is not this member's"));
        }
        for (commit, _) in commits {
            self.seats[commit.partition.number as usize].committed_epoch = commit.epoch;
        }
        Ok(())
    }
}

impl Seat {
    fn pass_to(&mut self, owner: Option<usize>) {
        *self = Self { owner, hold: Hold::Firm, tenure: self.tenure + 1, highest_epoch_sent: 0, ..*self };
    }
}

impl World {
    /// Adds a consumer to the group. Returns its id.
    pub fn enrol(&mut self, commands: mpsc::UnboundedSender<Command>, arrival: Arc<Notify>) -> usize {
        let (health, lost) = (Health::Running, Vec::new());
        self.group.members.push(Member {
            commands,
            arrival,
            waker: None,
            health,
            is_in_group: true,
            changes: 0,
            lost,
        });
        self.reshuffle();
        self.group.members.len() - 1
    }

    /// Takes a consumer out of the group at once.
    pub fn expel(&mut self, id: usize) {
        note!(self, "consumer {id} is out of the group");
        self.group.members[id].is_in_group = false;
        for (partition, seat) in
            self.group.seats.iter_mut().enumerate().filter(|(_, seat)| seat.owner == Some(id))
        {
            seat.pass_to(None);
            self.group.members[id].lost.push(partition);
        }
        self.rebalance_soon();
    }

    pub fn set_health(&mut self, id: usize, health: Health) {
        if [health, Health::Ended].contains(&self.group.members[id].health) {
            return;
        }
        note!(self, "consumer {id} is {health:?}");
        let member = &mut self.group.members[id];
        (member.health, member.changes) = (health, member.changes + 1);
        member.waker.take().into_iter().for_each(Waker::wake);
        let changes = member.changes;
        let wait_ms = if health == Health::Running { self.dice.within(1..HEARTBEAT_MS) } else { SESSION_MS };
        self.after(wait_ms, move |world| match world.group.members[id].is_in_group {
            _ if world.group.members[id].changes != changes => {}
            true if health == Health::Running => world.rebalance(),
            true => world.expel(id),
            false if health == Health::Running => world.rejoin(id),
            false => {}
        });
    }

    fn rejoin(&mut self, id: usize) {
        note!(self, "consumer {id} learns that it was dropped");
        for partition in std::mem::take(&mut self.group.members[id].lost) {
            self.group.tell(id, Handover::Lost(partition_named(partition)));
        }
        self.group.members[id].is_in_group = true;
        self.reshuffle();
    }

    /// Shares the partitions out anew.
    pub fn reshuffle(&mut self) {
        self.group.seats.iter_mut().for_each(|seat| seat.heir = None);
        self.rebalance_soon();
    }

    fn rebalance_soon(&mut self) {
        let wait_ms = self.dice.within(1..30);
        self.after(wait_ms, Self::rebalance);
    }

    fn rebalance(&mut self) {
        let answering: Vec<_> = (0..self.group.members.len()).filter(|id| self.group.answers(*id)).collect();
        for partition in (0..self.group.seats.len()).filter(|_| !answering.is_empty()) {
            let seat = &mut self.group.seats[partition];
            let heir = seat.heir.filter(|heir| answering.contains(heir));
            let heir = *seat.heir.insert(heir.unwrap_or_else(|| self.dice.pick(&answering)));
            match (seat.owner, seat.hold) {
                (Some(owner), _) if !answering.contains(&owner) => {}
                (None, _) | (_, Hold::Drained) => {
                    seat.pass_to(Some(heir));
                    note!(self, "partition {partition} goes to consumer {heir}");
                    self.group.tell(heir, Handover::Assigned(partition_named(partition)));
                }
                (Some(owner), Hold::Firm) if owner != heir => self.revoke(partition, owner),
                (Some(_), Hold::Firm | Hold::Draining) => {}
            }
        }
    }

    fn revoke(&mut self, partition: usize, owner: usize) {
        note!(self, "partition {partition} is revoked from consumer {owner}");
        let (drained, draining) = oneshot::channel();
        self.group.tell(owner, Handover::Revoked(partition_named(partition), drained));
        self.group.seats[partition].hold = Hold::Draining;
        let tenure = self.group.seats[partition].tenure;
        self.when(tokio::time::timeout(HANDOVER_TIME, draining), move |world| {
            if world.group.seats[partition].tenure == tenure {
                world.group.seats[partition].hold = Hold::Drained;
                world.rebalance_soon();
            }
        });
    }
}
