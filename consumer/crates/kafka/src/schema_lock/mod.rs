//! A lock that lets only one process change a keyspace's schema. Not every ScyllaDB release offers lightweight
//! transactions on every keyspace, so the lock is a Kafka group.
//!
//! Whoever has joined the group and then finds itself alone there holds the lock, for as long as it stays a
//! member: anyone who joins later finds it there. Of several that joined together, all but one leave. The broker
//! drops a holder that was killed when its session times out.
//!
//! The group is the keyspace's and not the pipeline's, so running consumers see no rebalance, and pipelines that
//! share a keyspace share its lock.

mod client;

use std::time::Duration;

use client::LockClient;
use rdkafka::error::RDKafkaErrorCode as Code;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::retry::RetryPolicy;
use tokio::time::{Instant, sleep};

use crate::ffi::describe_group::Member;
use crate::{ClientSettings, Topic, errors};

/// The topic to subscribe to while the pipeline's own are missing. It exists wherever groups do.
const FALLBACK_TOPIC: &str = "__consumer_offsets";
const WATCH_PERIOD: Duration = Duration::from_millis(200);
const JOIN_PERIOD: Duration = Duration::from_millis(10);
/// How long to wait for a coordinator, and then again for it to let us join.
const JOIN_TIMEOUT: Duration = Duration::from_secs(20);

/// The lock on a keyspace's schema.
pub struct SchemaLock {
    group: LockGroup,
    holder: Member,
}

struct LockGroup {
    client: LockClient,
    name: String,
}

/// What a member does on seeing who is in the group.
#[derive(Debug, PartialEq, Eq)]
enum Outcome {
    Acquired(Member),
    Wait,
    Leave,
}

impl SchemaLock {
    /// Takes the lock of `keyspace`. `None` means that another process held it first, and may have done the work.
    /// A client can join a group only by subscribing, so this needs the pipeline's `topics`.
    pub async fn acquire(
        settings: &ClientSettings,
        topics: &[Topic],
        keyspace: &str,
    ) -> Result<Option<Self>, ServerError> {
        let name = format!("strait-schema-{keyspace}");
        let group = LockGroup { client: LockClient::start(settings, &name)?, name };
        match group.try_lock(topics.first().map_or(FALLBACK_TOPIC, |topic| &topic.name)).await {
            Ok(Some(holder)) => Ok(Some(Self { group, holder })),
            lost => {
                group.client.leave().await;
                lost.map(|_| None)
            }
        }
    }

    /// Fails if the lock was lost, as it is by a process that was frozen or cut off for its session timeout.
    pub async fn confirm(&self) -> Result<(), ServerError> {
        if self.group.members().await?.contains(&self.holder) {
            return Ok(());
        }
        let message = "this process was silent for too long, and lost the schema lock; try again";
        Err(ServerError::new(ErrorKind::Interrupted, message))
    }

    /// Lets the next process in at once.
    pub async fn release(self) {
        self.group.client.leave().await;
    }
}

impl LockGroup {
    async fn try_lock(&self, topic: &str) -> Result<Option<Member>, ServerError> {
        if !self.members().await?.is_empty() {
            tracing::info!(group = self.name, "waiting for another process to change the schema");
            while !self.members().await?.is_empty() {
                sleep(WATCH_PERIOD).await;
            }
            return Ok(None);
        }
        self.client.join(topic);
        let began = Instant::now();
        loop {
            let members = self.members().await?;
            match outcome(&members, &self.client.client_id) {
                Some(Outcome::Acquired(holder)) => return Ok(Some(holder)),
                Some(Outcome::Leave) => return Ok(None),
                Some(Outcome::Wait) => sleep(WATCH_PERIOD).await,
                None if began.elapsed() < JOIN_TIMEOUT => sleep(JOIN_PERIOD).await,
                None if topic == FALLBACK_TOPIC => return Err(no_topic()),
                None => return Err(self.error(Code::OperationTimedOut)),
            }
        }
    }

    /// A new broker has no coordinator for its first seconds.
    async fn members(&self) -> Result<Vec<Member>, ServerError> {
        let policy =
            RetryPolicy { timeout: Some(JOIN_TIMEOUT), max_delay: WATCH_PERIOD, ..RetryPolicy::FOREVER };
        let describe = async || match self.client.describe_group().await {
            // The pipeline's own topics were seen a moment ago, so this is the fallback topic. No retry can help.
            Err(Code::TopicAuthorizationFailed) => Ok(None),
            members => members.map(Some).map_err(|code| self.error(code)),
        };
        policy.run(rand::random, describe).await?.ok_or_else(no_topic)
    }

    fn error(&self, code: Code) -> ServerError {
        let group = &self.name;
        if code != Code::GroupAuthorizationFailed {
            return errors::classify(code, &format!("cannot use group {group}: {code}"));
        }
        let message = format!(
            "Kafka: tables must be created or migrated, which needs the schema lock; allow this user Read on \
             the group {group}, or run `consumer migrate` as a user who has it"
        );
        ServerError::new(ErrorKind::Denied, message).caused_by(code)
    }
}

fn no_topic() -> ServerError {
    let message = "Kafka: the schema lock needs a topic, and none of the pipeline's exists; create one";
    ServerError::new(ErrorKind::Unavailable, message)
}

/// `None` until `client_id` is a member.
fn outcome(members: &[Member], client_id: &str) -> Option<Outcome> {
    let own = members.iter().find(|member| member.client_id == client_id)?;
    Some(match members {
        [_] => Outcome::Acquired(own.clone()),
        _ if members.iter().any(|member| *member.client_id < *client_id) => Outcome::Leave,
        _ => Outcome::Wait,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_member_that_is_alone_gets_the_lock_and_of_several_just_one_stays() {
        let [a, b, c] =
            ["a", "b", "c"].map(|id| Member { client_id: id.into(), member_id: format!("{id}-1") });
        let all = [b.clone(), a, c];
        assert_eq!(
            ["a", "b", "c", "d"].map(|id| outcome(&all, id)),
            [Some(Outcome::Wait), Some(Outcome::Leave), Some(Outcome::Leave), None]
        );
        assert_eq!(outcome(&all[..1], "a"), None);
        assert_eq!(outcome(&all[..1], "b"), Some(Outcome::Acquired(b)));
    }
}
