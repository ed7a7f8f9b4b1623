//! Adds partitions to a topic, trims it as retention would, and writes to it in transactions.

use anyhow::{Result, anyhow};
use rdkafka::admin::NewPartitions;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};

use super::{Kafka, admin_options};
use crate::{TIMEOUT, block_on, poll, unique_name};

/// A transaction that is open.
pub struct Transaction(BaseProducer);

impl Kafka {
    /// Raises the number of partitions to `count`, and waits until each has a leader.
    pub fn grow_topic(&self, topic: &str, count: usize) -> Result<()> {
        let request = NewPartitions::new(topic, count);
        for outcome in block_on(self.admin.create_partitions([&request], &admin_options()))? {
            outcome.map_err(|(topic, code)| anyhow!("cannot add partitions to {topic}: {code}"))?;
        }
        poll("the new partitions", TIMEOUT, || {
            Ok(self.end_offsets(topic).ok().filter(|ends| ends.len() == count))
        })?;
        Ok(())
    }

    /// Removes the records of partition 0 before `offset`, as retention would.
    pub fn trim_topic(&self, topic: &str, offset: i64) -> Result<()> {
        let mut offsets = TopicPartitionList::new();
        offsets.add_partition_offset(topic, 0, Offset::Offset(offset))?;
        let trimmed = block_on(self.admin.delete_records(&offsets, &admin_options()))?;
        Ok(trimmed.elements().iter().try_for_each(|entry| entry.error())?)
    }

    /// Begins a transaction, and sends `values` to partition 0 within it.
    pub fn begin(&self, topic: &str, values: impl IntoIterator<Item = String>) -> Result<Transaction> {
        let mut config = self.config.clone();
        config.set("transactional.id", unique_name("strait_tests")).set("transaction.timeout.ms", "600000");
        let producer: BaseProducer = config.create()?;
        producer.init_transactions(TIMEOUT)?;
        producer.begin_transaction()?;
        for value in values {
            let record = BaseRecord::<(), _>::to(topic).partition(0).payload(&value);
            producer.send(record).map_err(|(error, _)| error)?;
        }
        producer.flush(TIMEOUT)?;
        Ok(Transaction(producer))
    }
}

impl Transaction {
    /// Commits it. The broker writes the marker a moment later.
    pub fn commit(self) -> Result<()> {
        Ok(self.0.commit_transaction(TIMEOUT)?)
    }

    /// Aborts it. The broker writes the marker a moment later.
    pub fn abort(self) -> Result<()> {
        Ok(self.0.abort_transaction(TIMEOUT)?)
    }
}
