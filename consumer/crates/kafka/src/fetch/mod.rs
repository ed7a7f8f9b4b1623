//! Fetches records, with clients that are assigned their partitions and never join the group.

mod client_swap;
mod fetch_size;
mod reader;
mod scanner;
mod time_slices;

pub use reader::KafkaReader;
pub use scanner::{Scanned, Scanner};
