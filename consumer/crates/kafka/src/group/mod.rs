//! The pipeline's consumer group: membership, rebalances and committed offsets.

mod commits;
mod member;
mod offsets;

pub use member::GroupMember;
pub use offsets::GroupOffsetsClient;
