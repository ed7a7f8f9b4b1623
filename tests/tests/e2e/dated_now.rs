//! Tables whose writes are dated now.
