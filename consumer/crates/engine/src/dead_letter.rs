//! A record that cannot be written is kept whole, with its position and the reason.

use strait_codec::record::Record;
use strait_pipeline::route::Rejection;

/// A rejected record.
#[derive(Debug, Clone)]
pub struct DeadLetter {
    /// The record, byte for byte.
    pub record: Record<'static>,
    /// Tells its topic from a later one of the same name. Empty where the broker has no topic ids.
    pub topic_id: String,
    /// The timestamp that its writes would have had, so that replaying it cannot overwrite a newer record.
    pub timestamp_us: i64,
    /// Set if the sums of its partition leave it out. It is the [`log`](crate::progress::Blocks::log) that it is set apart in.
    pub apart_in: Option<String>,
    /// Why it was rejected.
    pub rejection: Rejection,
}
