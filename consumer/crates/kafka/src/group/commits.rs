//! Commits to a Kafka group, which carry the committer's epoch as their metadata.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext};
use rdkafka::error::KafkaResult;
use rdkafka::{Offset, TopicPartitionList};
use strait_codec::record::Partition;
use strait_engine::ports::Commit;

/// The metadata is this prefix, followed by the epoch in decimal.
const EPOCH_PREFIX: &str = "strait epoch ";
const TIMEOUT: Duration = Duration::from_secs(5);

/// Commits, and blocks for the broker's answer.
pub(super) fn send<'c, C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    commits: impl Iterator<Item = &'c Commit>,
) -> KafkaResult<()> {
    let mut list = TopicPartitionList::new();
    for Commit { partition, next_offset, epoch } in commits {
        let mut entry = list.add_partition(&partition.topic, partition.number);
        entry.set_offset(Offset::Offset(*next_offset))?;
        entry.set_metadata(format!("{EPOCH_PREFIX}{epoch}"));
    }
    consumer.commit(&list, CommitMode::Sync)
}

/// The last commit of each partition that has one. One that was not made by Strait has epoch 0.
pub(super) fn read<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    partitions: &BTreeSet<Partition>,
) -> KafkaResult<BTreeMap<Partition, Commit>> {
    let mut list = TopicPartitionList::new();
    for partition in partitions {
        list.add_partition(&partition.topic, partition.number);
    }
    let mut commits = BTreeMap::new();
    for entry in consumer.committed_offsets(list, TIMEOUT)?.elements() {
        entry.error()?;
        if let Offset::Offset(next_offset) = entry.offset() {
            let partition = Partition::new(entry.topic(), entry.partition());
            let epoch =
                entry.metadata().strip_prefix(EPOCH_PREFIX).and_then(|epoch| epoch.parse().ok()).unwrap_or(0);
            commits.insert(partition.clone(), Commit { partition, next_offset, epoch });
        }
    }
    Ok(commits)
}
