//! Writes that are dated now, under load and through takeovers.
