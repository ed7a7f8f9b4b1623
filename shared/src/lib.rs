//! What Strait's `producer` and `consumer` have in common.

pub mod access;
pub mod completions;
pub mod exit;
pub mod json_stream;
pub mod kafka;
pub mod lines;
pub mod logging;
pub mod monitor;
pub mod non_finite;
pub mod path;
pub mod progress;
pub mod protobuf;
pub mod record_line;
pub mod registry;
pub mod shutdown;
pub mod text;
pub mod throttle;
pub mod units;
