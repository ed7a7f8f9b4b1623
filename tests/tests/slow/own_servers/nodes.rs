//! Three database nodes, which are cut off, restarted and crashed.
