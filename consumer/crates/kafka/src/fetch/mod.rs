//! Fetches records, with clients that are assigned their partitions and never join the group.

mod fetch_size;
mod reader;
mod scanner;
mod succession;
mod time_slices;

pub use reader::KafkaReader;
pub use scanner::{Scanned, Scanner};
