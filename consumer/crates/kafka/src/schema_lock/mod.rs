//! Chooses the one process that may change a keyspace's schema. ScyllaDB has no lightweight transaction on
//! every release, so the lock is a Kafka group.
//!
//! Whoever has joined the group and then finds itself alone there holds the lock, for as long as it stays a
//! member: anyone who joins later finds it there. Of several that joined together, all but one leave. The broker
//! drops a holder that was killed when its session times out.
//!
//! The group is the keyspace's and not the pipeline's, so running consumers see no rebalance, and pipelines that
//! share a keyspace take turns too.

mod client;

use std::time::Duration;

use client::Candidate;
use rdkafka::error::RDKafkaErrorCode as Code;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::retry::RetryPolicy;
use tokio::time::{Instant, sleep};

use crate::ffi::describe_group::Attendee;
use crate::{ClientSettings, Topic, errors};

/// To join by, while the pipeline's topics are missing. It exists wherever groups do.
const STAND_IN_TOPIC: &str = "__consumer_offsets";
const WATCH_PERIOD: Duration = Duration::from_millis(200);
const JOIN_PERIOD: Duration = Duration::from_millis(10);
/// For a coordinator to be found, and again for it to let us in.
const PATIENCE: Duration = Duration::from_secs(20);

/// The sole right to change a keyspace's schema.
pub struct SchemaLock {
    election: Election,
    holder: Attendee,
}

struct Election {
    candidate: Candidate,
    group: String,
}

/// What a member does on seeing who is in the group.
#[derive(Debug, PartialEq, Eq)]
enum Verdict {
    Won(Attendee),
    Wait,
    GiveWay,
}

impl SchemaLock {
    /// Takes the lock of `keyspace`. `None` means that another process had a turn, and may have done the work.
    /// A client can join a group only by subscribing, so this needs the pipeline's `topics`.
    pub async fn contend(
        settings: &ClientSettings,
        topics: &[Topic],
        keyspace: &str,
    ) -> Result<Option<Self>, ServerError> {
        let group = format!("strait-schema-{keyspace}");
        let election = Election { candidate: Candidate::start(settings, &group)?, group };
        match election.stand(topics.first().map_or(STAND_IN_TOPIC, |topic| &topic.name)).await {
            Ok(Some(holder)) => Ok(Some(Self { election, holder })),
            lost => {
                election.candidate.leave().await;
                lost.map(|_| None)
            }
        }
    }

    /// Fails if the lock was lost, as it is by a process that was frozen or cut off for its session timeout.
    pub async fn confirm(&self) -> Result<(), ServerError> {
        if self.election.members().await?.contains(&self.holder) {
            return Ok(());
        }
        let message =
            "this process was silent for too long, and lost its turn to change the schema; try again";
        Err(ServerError::new(ErrorKind::Interrupted, message))
    }

    /// Lets the next process in at once.
    pub async fn release(self) {
        self.election.candidate.leave().await;
    }
}

impl Election {
    async fn stand(&self, topic: &str) -> Result<Option<Attendee>, ServerError> {
        if !self.members().await?.is_empty() {
            tracing::info!(group = self.group, "waiting for another process to change the schema");
            while !self.members().await?.is_empty() {
                sleep(WATCH_PERIOD).await;
            }
            return Ok(None);
        }
        self.candidate.join(topic);
        let began = Instant::now();
        loop {
            let members = self.members().await?;
            match verdict(&members, &self.candidate.client_id) {
                Some(Verdict::Won(holder)) => return Ok(Some(holder)),
                Some(Verdict::GiveWay) => return Ok(None),
                Some(Verdict::Wait) => sleep(WATCH_PERIOD).await,
                None if began.elapsed() < PATIENCE => sleep(JOIN_PERIOD).await,
                None if topic == STAND_IN_TOPIC => return Err(no_topic()),
                None => return Err(self.error(Code::OperationTimedOut)),
            }
        }
    }

    /// A new broker has no coordinator for its first seconds.
    async fn members(&self) -> Result<Vec<Attendee>, ServerError> {
        let policy = RetryPolicy { timeout: Some(PATIENCE), max_delay: WATCH_PERIOD, ..RetryPolicy::FOREVER };
        let describe = async || match self.candidate.call_roll().await {
            // The pipeline's own topics were seen a moment ago, so this is the stand-in. No retry can help.
            Err(Code::TopicAuthorizationFailed) => Ok(None),
            members => members.map(Some).map_err(|code| self.error(code)),
        };
        policy.run(rand::random, describe).await?.ok_or_else(no_topic)
    }

    fn error(&self, code: Code) -> ServerError {
        let group = &self.group;
        if code != Code::GroupAuthorizationFailed {
            return errors::classify(code, &format!("cannot use group {group}: {code}"));
        }
        let message = format!(
            "Kafka: tables must be created or migrated, and one process is chosen for that; allow this user Read on \
             the group {group}, or run `consumer migrate` as a user who has it"
        );
        ServerError::new(ErrorKind::Denied, message)
    }
}

fn no_topic() -> ServerError {
    let message =
        "Kafka: choosing who changes the schema takes a topic, and none of the pipeline's exists; create one";
    ServerError::new(ErrorKind::Unavailable, message)
}

/// `None` until `client_id` is a member.
fn verdict(members: &[Attendee], client_id: &str) -> Option<Verdict> {
    let own = members.iter().find(|member| member.client_id == client_id)?;
    Some(match members {
        [_] => Verdict::Won(own.clone()),
        _ if members.iter().any(|member| *member.client_id < *client_id) => Verdict::GiveWay,
        _ => Verdict::Wait,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_member_that_is_alone_wins_and_of_several_just_one_stays() {
        let [a, b, c] =
            ["a", "b", "c"].map(|id| Attendee { client_id: id.into(), member_id: format!("{id}-1") });
        let all = [b.clone(), a, c];
        assert_eq!(
            ["a", "b", "c", "d"].map(|id| verdict(&all, id)),
            [Some(Verdict::Wait), Some(Verdict::GiveWay), Some(Verdict::GiveWay), None]
        );
        assert_eq!(verdict(&all[..1], "a"), None);
        assert_eq!(verdict(&all[..1], "b"), Some(Verdict::Won(b)));
    }
}
