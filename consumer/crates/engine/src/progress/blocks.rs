//! How a partition is cut into the blocks that sums are counted in.

use std::ops::Range;

use strait_codec::record::Partition;

/// The checkpoint keeps this, because blocks of another size or name would count the same records again.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Blocks {
    /// The start of each block's name. It tells the partition from all others, and from that of a recreated topic.
    pub log: String,
    /// How many offsets each block spans.
    pub size: i64,
    /// No record before this offset has been counted.
    pub first_offset: i64,
}

impl Blocks {
    /// Blocks for a log in which nothing has been counted. Where the broker has no topic ids, `topic_id` is empty, and
    /// only a new `generation` tells the log from that of an earlier topic with the same name.
    pub fn new(partition: &Partition, topic_id: &str, generation: u32, size: i64, first_offset: i64) -> Self {
        let log = match topic_id {
            "" => format!("{}~{generation}/{}", partition.topic, partition.number),
            id => format!("{id}/{}", partition.number),
        };
        Self { log, size, first_offset }
    }

    /// What to tell an operator who asks for blocks of another `size`.
    pub fn size_warning(&self, topic: &str, size: i64) -> Option<String> {
        (size != self.size).then(|| {
            format!(
                "the sums of {topic} keep their blocks of {} offsets, because blocks of {size} would count its records \
                 again. To change `sum_block`, truncate their tables and give the pipeline a new `name`",
                self.size
            )
        })
    }

    /// The offsets of the block that holds `offset`.
    pub fn around(&self, offset: i64) -> Range<i64> {
        let start = offset - offset.rem_euclid(self.size);
        start..start + self.size
    }

    /// Where counting began in the block that holds `offset`.
    pub fn counted_from(&self, offset: i64) -> i64 {
        self.around(offset).start.max(self.first_offset)
    }
}
