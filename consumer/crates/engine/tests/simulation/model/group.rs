//! Models the consumer group: sessions, cooperative handovers, and commits that only a partition's owner can make.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Commit, Handover};
use strait_engine::worker::Command;
use tokio::sync::{Notify, mpsc, oneshot};

use super::{World, partition_named, trace};

/// How long a member may be silent before the group drops it.
pub const SESSION_MS: i64 = 1_500;
/// The longest that a dropped member takes to learn of it.
pub const HEARTBEAT_MS: i64 = 1_000;
/// How long an owner may take to drain a partition that is revoked.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Running,
    /// Its process is suspended, as by SIGSTOP.
    Frozen,
    /// It runs, and reaches every server except the group coordinator.
    CutOff,
    /// It has stopped or been killed, and never runs again.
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
    /// Counts the changes of its health, so that a timer can tell whether it is out of date.
    health_changes: u32,
    /// The partitions that it has lost without knowing.
    lost: Vec<usize>,
}

/// How far a partition has been taken from its owner.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Revocation {
    #[default]
    NotStarted,
    Draining,
    Drained,
}

/// What the group knows of one partition.
#[derive(Default, Clone)]
pub struct Assignment {
    pub owner: Option<usize>,
    pub committed_epoch: u32,
    /// The member that should own it, which may be the present owner.
    target_owner: Option<usize>,
    revocation: Revocation,
    /// The assignment token, which rises whenever the owner changes.
    token: u32,
    /// The owner's client sends its commits in order, and none with a lower epoch than this.
    highest_epoch_sent: u32,
}

pub struct Group {
    pub members: Vec<Member>,
    pub assignments: Vec<Assignment>,
}

impl Group {
    pub fn is_empty(&self) -> bool {
        !self.members.iter().any(|member| member.is_in_group)
    }

    fn is_responsive(&self, id: usize) -> bool {
        self.members[id].is_in_group && self.members[id].health == Health::Running
    }

    fn send_handover(&self, id: usize, handover: Handover) {
        // Sending fails only if the worker has ended, and then it holds no partition.
        let _ = self.members[id].commands.send(Command::Handover(handover));
    }

    /// The client's half of a commit. Returns the assignment token that it is sent with, or `None` if the member may
    /// not send it.
    pub fn send_commit(&mut self, id: usize, commit: &Commit) -> Option<u32> {
        let assignment = &mut self.assignments[commit.partition.number as usize];
        if assignment.owner != Some(id) || commit.epoch < assignment.highest_epoch_sent {
            return None;
        }
        assignment.highest_epoch_sent = commit.epoch;
        Some(assignment.token)
    }

    /// The coordinator's half of a commit. It accepts all of `commits` or none.
    pub fn receive_commits(&mut self, commits: &[(Commit, Option<u32>)]) -> Result<(), ServerError> {
        let is_current = |(commit, token): &(Commit, Option<u32>)| {
            let assignment = &self.assignments[commit.partition.number as usize];
            *token == Some(assignment.token) && commit.epoch == assignment.highest_epoch_sent
        };
        if !commits.iter().all(is_current) {
            return Err(ServerError::new(ErrorKind::Interrupted, "the partition is not this member's"));
        }
        for (commit, _) in commits {
            self.assignments[commit.partition.number as usize].committed_epoch = commit.epoch;
        }
        Ok(())
    }
}

impl Assignment {
    fn pass_to(&mut self, owner: Option<usize>) {
        self.owner = owner;
        self.revocation = Revocation::NotStarted;
        self.token += 1;
        self.highest_epoch_sent = 0;
    }
}

impl World {
    /// Adds a consumer to the group. Returns its id.
    pub fn join(&mut self, commands: mpsc::UnboundedSender<Command>, arrival: Arc<Notify>) -> usize {
        self.group.members.push(Member {
            commands,
            arrival,
            waker: None,
            health: Health::Running,
            is_in_group: true,
            health_changes: 0,
            lost: Vec::new(),
        });
        self.reassign();
        self.group.members.len() - 1
    }

    /// Takes a consumer out of the group at once.
    pub fn remove_member(&mut self, id: usize) {
        trace!(self, "consumer {id} is out of the group");
        self.group.members[id].is_in_group = false;
        for (partition, assignment) in self.group.assignments.iter_mut().enumerate() {
            if assignment.owner == Some(id) {
                assignment.pass_to(None);
                self.group.members[id].lost.push(partition);
            }
        }
        self.rebalance_soon();
    }

    /// Changes a consumer's health. The group notices at its next heartbeat, or when its session times out.
    pub fn set_health(&mut self, id: usize, health: Health) {
        let member = &mut self.group.members[id];
        if member.health == health || member.health == Health::Ended {
            return;
        }
        trace!(self, "consumer {id} is {health:?}");
        member.health = health;
        member.health_changes += 1;
        if let Some(waker) = member.waker.take() {
            waker.wake();
        }
        let health_changes = member.health_changes;
        let wait_ms =
            if health == Health::Running { self.random.in_range(1..HEARTBEAT_MS) } else { SESSION_MS };
        self.schedule_after(wait_ms, move |world| {
            if world.group.members[id].health_changes == health_changes {
                world.notice_health(id);
            }
        });
    }

    fn notice_health(&mut self, id: usize) {
        let Member { health, is_in_group, .. } = self.group.members[id];
        match health {
            Health::Running if is_in_group => self.rebalance(),
            Health::Running => self.rejoin(id),
            Health::Frozen | Health::CutOff | Health::Ended if is_in_group => self.remove_member(id),
            Health::Frozen | Health::CutOff | Health::Ended => {}
        }
    }

    fn rejoin(&mut self, id: usize) {
        trace!(self, "consumer {id} learns that it was dropped");
        for partition in std::mem::take(&mut self.group.members[id].lost) {
            self.group.send_handover(id, Handover::Lost(partition_named(partition)));
        }
        self.group.members[id].is_in_group = true;
        self.reassign();
    }

    /// Has the next rebalance choose every owner afresh.
    pub fn reassign(&mut self) {
        for assignment in &mut self.group.assignments {
            assignment.target_owner = None;
        }
        self.rebalance_soon();
    }

    fn rebalance_soon(&mut self) {
        let wait_ms = self.random.in_range(1..30);
        self.schedule_after(wait_ms, Self::rebalance);
    }

    /// Moves each partition one step towards its target owner.
    fn rebalance(&mut self) {
        let responsive: Vec<_> =
            (0..self.group.members.len()).filter(|id| self.group.is_responsive(*id)).collect();
        if responsive.is_empty() {
            return;
        }
        for partition in 0..self.group.assignments.len() {
            let assignment = &mut self.group.assignments[partition];
            let target_owner = match assignment.target_owner {
                Some(id) if responsive.contains(&id) => id,
                _ => self.random.pick(&responsive),
            };
            assignment.target_owner = Some(target_owner);
            match (assignment.owner, assignment.revocation) {
                // A silent owner keeps its partitions until its session times out.
                (Some(owner), _) if !responsive.contains(&owner) => {}
                (None, _) | (_, Revocation::Drained) => {
                    assignment.pass_to(Some(target_owner));
                    trace!(self, "partition {partition} goes to consumer {target_owner}");
                    self.group.send_handover(target_owner, Handover::Assigned(partition_named(partition)));
                }
                (Some(owner), Revocation::NotStarted) if owner != target_owner => {
                    self.revoke(partition, owner)
                }
                (Some(_), Revocation::NotStarted | Revocation::Draining) => {}
            }
        }
    }

    fn revoke(&mut self, partition: usize, owner: usize) {
        trace!(self, "partition {partition} is revoked from consumer {owner}");
        let (drained, draining) = oneshot::channel();
        self.group.send_handover(owner, Handover::Revoked(partition_named(partition), drained));
        self.group.assignments[partition].revocation = Revocation::Draining;
        let token = self.group.assignments[partition].token;
        self.schedule_on(tokio::time::timeout(HANDOVER_TIMEOUT, draining), move |world| {
            if world.group.assignments[partition].token == token {
                world.group.assignments[partition].revocation = Revocation::Drained;
                world.rebalance_soon();
            }
        });
    }
}
