//! How far a partition has come, and where it resumes.

pub mod checkpoint;
pub mod clock;
pub mod reset;
pub(crate) mod watermark;
