//! Which writes share a request, and how fast requests are sent.

pub mod coalesce;
pub(crate) mod flow;
pub(crate) mod pace;
