//! The errors of a read. Their texts name the fields of [`Query`](super::Query). A command line has flags instead,
//! and so builds its own texts from the variants.

use jiff::Timestamp;
use strait_codec::encode::Refusal;
use strait_codec::table::Column;
use strait_engine::error::ServerError;
use strait_pipeline::config::Name;

/// Why a read returned no page. The text names the cause and the fix.
#[derive(Debug, Clone, thiserror::Error)]
pub enum ReadError {
    /// The query does not fit the table.
    #[error(transparent)]
    Query(#[from] QueryError),
    /// The table holds a sum that cannot be added up.
    #[error(transparent)]
    Sum(#[from] SumError),
    /// The database failed.
    #[error(transparent)]
    Server(#[from] ServerError),
}

/// Why a query does not fit its table.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum QueryError {
    /// A part of `table` cannot be the name of a keyspace or a table.
    #[error("{0}")]
    InvalidName(String),
    /// The table's keyspace does not exist.
    #[error(
        "keyspace {0} does not exist; run `consumer migrate`, or correct `table` or the pipeline's `keyspace`"
    )]
    UnknownKeyspace(Name),
    /// The keyspace has no such table.
    #[error("table {table} does not exist; {hint}")]
    UnknownTable {
        /// The table, with its keyspace.
        table: String,
        /// The closest name, or the names to choose from.
        hint: String,
    },
    /// `columns` or `equal` names a column that the table lacks, or the block column of a sum.
    #[error("{table} has no column `{}` to read; {hint}", name.escape_debug())]
    UnknownColumn {
        /// The table, with its keyspace.
        table: String,
        /// The name as the query has it.
        name: String,
        /// The closest name, or the names to choose from.
        hint: String,
    },
    /// `columns` names this column twice.
    #[error("`columns` names {0} twice; keep one")]
    DuplicateColumn(Column),
    /// `equal` names this column twice.
    #[error("`equal` names {0} twice; keep one")]
    DuplicateCondition(Column),
    /// A column cannot hold the value that `equal` gives it, or that follows from `equal`.
    #[error("in `equal`, column {column}{}: {source}", source.path())]
    InvalidValue {
        /// The column.
        column: Column,
        /// What is wrong with the value.
        source: Refusal,
    },
    /// A value in `equal` could not be tried at all, because it is too long or its column cannot be written.
    #[error("in `equal`, column {column}: {cause}")]
    UnsupportedCondition {
        /// The column.
        column: Column,
        /// Which of these it is.
        cause: String,
    },
    /// `equal` gives no value to a part of the partition key.
    #[error(
        "that names no partition of {table}; add {} to `equal`, or set `scan` to go through the whole table",
        columns.iter().map(Column::to_string).collect::<Vec<_>>().join(", ")
    )]
    IncompletePartitionKey {
        /// The table, with its keyspace.
        table: String,
        /// The columns that need a value.
        columns: Vec<Column>,
    },
    /// The routes disagree on the length or the time zone of this column's buckets.
    #[error("the routes cut column {0} into different buckets; give it a value in `equal`, or set `scan`")]
    ConflictingBuckets(Column),
    /// The query would read too many partitions, either at once or in all.
    #[error(
        "that takes {count} partitions of {table}, and the limit is {limit}; narrow `since` and `until`, give more \
         in `equal`, or set `scan`"
    )]
    TooManyPartitions {
        /// The table, with its keyspace.
        table: String,
        /// How many partitions it would read.
        count: u128,
        /// How many it may read.
        limit: u128,
    },
    /// No time lies between `since` and `until`.
    #[error("`since` {since} is not before `until` {until}; swap or widen them")]
    EmptyTimeRange {
        /// The query's `since`.
        since: Timestamp,
        /// The query's `until`.
        until: Timestamp,
    },
    /// The table has no column to which `since` and `until` could apply.
    #[error(
        "{table} has no time bucket, and its clustering does not start with a time; leave out `since` and `until`"
    )]
    NoTimeColumn {
        /// The table, with its keyspace.
        table: String,
    },
    /// The routes give a time column options that do not fit its type.
    #[error("column {column}: {cause}")]
    InvalidTimeColumn {
        /// The column.
        column: Column,
        /// Why the options do not fit.
        cause: String,
    },
    /// This column cannot hold one end of the time range.
    #[error("column {0} cannot hold a time so far from 1970; narrow `since` and `until`")]
    TimeOutOfRange(Column),
    /// `after` is not a token of this query.
    #[error(
        "the token in `after` is damaged, or comes from another read; copy all of it, and keep `table`, `equal` and \
         `scan` as they were"
    )]
    InvalidToken,
}

/// A block of a sum holds a decimal whose exponent is too large to add it to the others.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "column {column} of {table} holds an exponent beyond {max_exponent}, which cannot be added up; set `columns` to \
     leave it out"
)]
pub struct SumError {
    /// The table, with its keyspace.
    pub table: String,
    /// The column that holds the decimal.
    pub column: Column,
    /// The largest exponent that can be added up.
    pub max_exponent: u32,
}

#[cfg(test)]
mod tests {
    use strait_codec::encode::Conversion;
    use strait_pipeline::testing;

    use super::*;
    use crate::read::plan::encode;

    /// The fields of the query that the text of `error` must name. A new variant fails to compile here, as a reminder
    /// to add it to the test below.
    fn fields(error: &QueryError) -> &'static [&'static str] {
        use QueryError::*;
        match error {
            InvalidName(_) | UnknownTable { .. } | UnknownColumn { .. } | InvalidTimeColumn { .. } => &[],
            UnknownKeyspace(_) => &["table"],
            DuplicateColumn(_) => &["columns"],
            DuplicateCondition(_) | InvalidValue { .. } | UnsupportedCondition { .. } => &["equal"],
            IncompletePartitionKey { .. } | ConflictingBuckets(_) => &["equal", "scan"],
            TooManyPartitions { .. } => &["since", "until", "equal", "scan"],
            EmptyTimeRange { .. } | NoTimeColumn { .. } | TimeOutOfRange(_) => &["since", "until"],
            InvalidToken => &["after", "table", "equal", "scan"],
        }
    }

    #[test]
    fn errors_name_the_fields_of_the_query_and_never_a_flag() {
        let column = || testing::table("id int key").columns.remove(0);
        let table = || "shop.items".to_owned();
        let errors = [
            QueryError::InvalidName(Name::parse("a b").unwrap_err()),
            QueryError::UnknownKeyspace(Name::parse("shop").unwrap()),
            QueryError::UnknownTable { table: table(), hint: String::new() },
            QueryError::UnknownColumn { table: table(), name: "di".into(), hint: String::new() },
            QueryError::DuplicateColumn(column()),
            QueryError::DuplicateCondition(column()),
            encode(&column(), &Conversion::default(), "\"x\"").unwrap_err(),
            QueryError::UnsupportedCondition { column: column(), cause: String::new() },
            QueryError::IncompletePartitionKey { table: table(), columns: vec![column()] },
            QueryError::ConflictingBuckets(column()),
            QueryError::TooManyPartitions { table: table(), count: 2, limit: 1 },
            QueryError::EmptyTimeRange { since: Timestamp::UNIX_EPOCH, until: Timestamp::UNIX_EPOCH },
            QueryError::NoTimeColumn { table: table() },
            QueryError::InvalidTimeColumn { column: column(), cause: String::new() },
            QueryError::TimeOutOfRange(column()),
            QueryError::InvalidToken,
        ];
        for error in errors {
            let text = error.to_string();
            assert!(!text.contains("--"), "{text}");
            assert!(fields(&error).iter().all(|field| text.contains(&format!("`{field}`"))), "{text}");
        }
        let text = SumError { table: table(), column: column(), max_exponent: 1 }.to_string();
        assert!(text.contains("`columns`") && !text.contains("--"), "{text}");
    }
}
