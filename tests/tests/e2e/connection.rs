//! The settings of the connection to the database.

mod proxied;
