//! The options, indexes and views of a table, and changes to it beside a running consumer.
