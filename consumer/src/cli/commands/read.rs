//! `consumer read` prints a table's rows. Standard output holds nothing else, so that it can be fed back into a
//! pipeline.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::time::Duration;

use jiff::Timestamp;
use strait_codec::decode::Value;
use strait_codec::encode::{Conversion, read_instant};
use strait_pipeline::config::{Name, Pipeline};
use strait_scylla::read::{Page, Query, QueryError, ReadError, Reading, Routing, SumError};
use strait_shared::exit::Failure;
use strait_shared::logging;
use strait_shared::units::{parse_age, parse_duration, parse_size};

use super::report::{printable, show_time};
use super::{Report, switch};
use crate::servers;

/// The default limit when rows are printed as a table. JSON output has no default limit.
const DEFAULT_TABLE_ROWS: usize = 100;
/// A count of milliseconds with fewer digits lies before 1974, and was surely meant as something else.
const MIN_TIME_DIGITS: usize = 12;

#[derive(Debug, clap::Args)]
pub(crate) struct ReadArgs {
    /// A table of the pipeline's keyspace, or KEYSPACE.TABLE
    table: String,
    /// Only rows with this value; may be repeated. Time buckets and spreads need none
    #[arg(long = "where", env = "STRAIT_WHERE", value_name = "COLUMN=VALUE", value_parser = parse_condition)]
    equal: Vec<(String, String)>,
    /// Only rows from this time on: 2025-03-09, 2025-03-09T10:15:30Z, or 7d for so long ago
    #[arg(long, env = "STRAIT_SINCE", value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Only rows before this time
    #[arg(long, env = "STRAIT_UNTIL", value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// Print these columns, in this order [default: all]
    #[arg(long, env = "STRAIT_COLUMNS", value_name = "LIST", value_delimiter = ',')]
    columns: Vec<String>,
    /// Stop after this many rows [default: 100; none with --json or --page-bytes]
    #[arg(long, env = "STRAIT_LIMIT", value_name = "N", value_parser = parse_count)]
    limit: Option<NonZeroUsize>,
    /// Stop before the values exceed this size, such as 64KiB
    #[arg(long, env = "STRAIT_PAGE_BYTES", value_name = "SIZE", value_parser = parse_size)]
    page_bytes: Option<u64>,
    /// Go on from the token that an earlier read printed on standard error
    #[arg(long, env = "STRAIT_AFTER", value_name = "TOKEN")]
    after: Option<String>,
    /// Go through the whole table, so that --where need not name a partition
    #[arg(long, env = "STRAIT_SCAN", value_parser = switch())]
    scan: bool,
    /// The most partitions that are read at once [default: 32]
    #[arg(long, env = "STRAIT_CONCURRENCY", value_name = "N", value_parser = parse_count)]
    concurrency: Option<NonZeroUsize>,
    /// Send a request a second time if it has no answer after this long [default: 100ms]
    #[arg(long, env = "STRAIT_HEDGE_AFTER", value_name = "DURATION", value_parser = parse_duration)]
    hedge_after: Option<Duration>,
}

fn parse_condition(text: &str) -> Result<(String, String), String> {
    let (column, value) = text.split_once('=').ok_or("write COLUMN=VALUE, such as user_id=42")?;
    if column.ends_with(['<', '>', '!']) {
        return Err("--where takes only `=`; bound a time with --since and --until".to_owned());
    }
    Ok((column.to_owned(), value.to_owned()))
}

fn parse_count(text: &str) -> Result<NonZeroUsize, String> {
    text.parse().map_err(|_| "give a whole number above 0".to_owned())
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    let text = text.trim();
    if text == "now" {
        return Ok(Timestamp::now());
    }
    let is_short_number = text.parse::<f64>().is_ok() && text.len() < MIN_TIME_DIGITS;
    let time = if is_short_number { None } else { parse_age(text).or_else(|| parse_instant(text)) };
    time.ok_or_else(|| {
        "write a time such as 2025-03-09, 2025-03-09T10:15:30Z or 1741515330000, or how long ago, such as 7d"
            .to_owned()
    })
}

fn parse_instant(text: &str) -> Option<Timestamp> {
    let micros = read_instant(Value::raw(text.as_bytes()), &Conversion::default()).ok()?;
    Timestamp::from_microsecond(micros).ok()
}

impl ReadArgs {
    fn query(&self) -> Query {
        let mut query = Query::of(&self.table);
        query.equal = self.equal.clone();
        query.since = self.since;
        query.until = self.until;
        query.columns = self.columns.clone();
        if let Some(bytes) = self.page_bytes {
            query.page_bytes = usize::try_from(bytes).unwrap_or(usize::MAX);
        }
        // A script's loop starts with an empty token.
        query.after = self.after.clone().filter(|token| !token.is_empty());
        query.scan = self.scan;
        query.concurrency = self.concurrency.unwrap_or(query.concurrency);
        query.hedge_after = self.hedge_after.unwrap_or(query.hedge_after);
        query
    }
}

pub(crate) async fn read(pipeline: &Pipeline, args: &ReadArgs, report: Report) -> Result<(), Failure> {
    // A connection knows only the keyspaces that its pipeline names.
    let mut scope = pipeline.clone();
    if let Some((keyspace, _)) = args.table.split_once('.')
        && let Ok(keyspace) = Name::parse(keyspace)
    {
        scope.keyspace = keyspace;
    }
    let database = servers::connect_database(&scope).await?;
    let query = args.query();
    let routing = Routing { keyspace: &pipeline.keyspace, routes: &pipeline.routes };
    let mut reading = Reading::open(&database, routing, &query).await.map_err(failure)?;
    let is_unlimited = report.is_json() || args.page_bytes.is_some();
    let default_limit = if is_unlimited { usize::MAX } else { DEFAULT_TABLE_ROWS };
    let limit = args.limit.map_or(default_limit, NonZeroUsize::get);
    let mut printed = 0;
    let mut token = None;
    let outcome = loop {
        let page = match reading.page(NonZeroUsize::new(limit - printed)).await {
            Ok(page) => page,
            Err(error) => break Err(failure(error)),
        };
        if printed == 0
            && let Some(since) = page.assumed_since
        {
            let since = show_time(since.as_millisecond());
            tracing::info!(%since, "time buckets before this are not read; --since reaches further back");
        }
        if printed == 0 || !page.rows.is_empty() {
            print_page(&page, report)?;
        }
        printed += page.rows.len();
        token = page.next;
        if token.is_none() || printed == limit || args.page_bytes.is_some() {
            break Ok(());
        }
    };
    // The token is printed after an error too, so that the next read can continue after the rows that are out.
    if let Some(token) = token {
        print_token(&token, report);
    }
    outcome
}

/// The text is made printable, because it may quote the table's own names.
fn failure(error: ReadError) -> Failure {
    match error {
        ReadError::Query(error) => Failure::Usage(printable(&explain_with_flags(&error))),
        ReadError::Sum(SumError { table, column, max_exponent }) => Failure::Failed(printable(&format!(
            "column {column} of {table} holds an exponent beyond {max_exponent}, which cannot be added up; \
             leave it out with --columns"
        ))),
        ReadError::Server(error) => Failure::Failed(printable(&error.message)),
    }
}

/// The library's own text names the fields of a `Query`. This one names the flags that set them.
fn explain_with_flags(error: &QueryError) -> String {
    match error {
        QueryError::InvalidName(_)
        | QueryError::UnknownTable { .. }
        | QueryError::UnknownColumn { .. }
        | QueryError::InvalidTimeColumn { .. } => error.to_string(),
        QueryError::UnknownKeyspace(keyspace) => {
            format!(
                "keyspace {keyspace} does not exist; run `consumer migrate`, or name another with --keyspace"
            )
        }
        QueryError::DuplicateColumn(column) => format!("--columns names {column} twice; keep one"),
        QueryError::DuplicateCondition(column) => format!("--where names {column} twice; keep one"),
        QueryError::InvalidValue { column, source } => format!("--where {column}{}: {source}", source.path()),
        QueryError::UnsupportedCondition { column, cause } => format!("--where {column}: {cause}"),
        QueryError::IncompletePartitionKey { table, columns } => {
            let flags: Vec<_> = columns
                .iter()
                .map(|column| format!("--where {}=VALUE", column.name.escape_debug()))
                .collect();
            let flags = flags.join(" ");
            format!(
                "that names no partition of {table}; add {flags}, or --scan to go through the whole table"
            )
        }
        QueryError::ConflictingBuckets(column) => format!(
            "the routes cut column {column} into different buckets; give it a value with --where, or add --scan"
        ),
        QueryError::TooManyPartitions { table, count, limit } => format!(
            "that takes {count} partitions of {table}, and the limit is {limit}; narrow --since and --until, \
             give more with --where, or add --scan"
        ),
        QueryError::EmptyTimeRange { since, until } => {
            format!("--since {since} is not before --until {until}; swap or widen them")
        }
        QueryError::NoTimeColumn { table } => format!(
            "{table} has no time bucket, and its clustering does not start with a time; \
             leave out --since and --until"
        ),
        QueryError::TimeOutOfRange(column) => {
            format!("column {column} cannot hold a time so far from 1970; narrow --since and --until")
        }
        QueryError::InvalidToken => String::from(
            "the token of --after is damaged, or comes from another read; copy all of it, and keep the table, \
             --where and --scan as they were",
        ),
    }
}

fn print_page(page: &Page, report: Report) -> Result<(), Failure> {
    if report.is_json() {
        return page.json_lines().try_for_each(|line| report.json_line(&line));
    }
    if page.rows.is_empty() {
        return report.remark(&["No rows."]);
    }
    let plain = |json: String| match json.as_str() {
        "null" => "-".to_owned(),
        _ => serde_json::from_str(&json).unwrap_or(json),
    };
    let names = page.columns.iter().map(|column| column.name.clone()).collect();
    let rows = page.json_values().map(|values| values.into_iter().map(plain).collect());
    report.grid(&std::iter::once(names).chain(rows).collect::<Vec<_>>())
}

/// The token is not logged, because no `--log-level` may hide that more rows can follow.
fn print_token(token: &str, report: Report) {
    let line = if report.is_json() || logging::is_json() {
        serde_json::json!({ "after": token }).to_string()
    } else {
        format!("More rows may follow. To go on, add: --after {token}")
    };
    // The rows are already printed, and a failure to write to standard error cannot be reported anywhere.
    let _ = writeln!(io::stderr(), "{line}");
}

#[cfg(test)]
mod tests {
    use strait_codec::table::{Column, ColumnType, NativeType};

    use super::*;

    #[test]
    fn errors_name_flags_in_place_of_the_fields_of_the_query() {
        let column = |name: &str| Column {
            name: name.into(),
            column_type: ColumnType::Native(NativeType::Int),
            is_static: false,
        };
        let columns = vec![column("user"), column("day")];
        let usage = failure(QueryError::IncompletePartitionKey { table: "shop.t".into(), columns }.into());
        assert!(matches!(usage, Failure::Usage(_)));
        assert_eq!(
            usage.to_string(),
            "that names no partition of shop.t; add --where user=VALUE --where day=VALUE, or --scan to go through \
             the whole table"
        );
        let failed =
            failure(SumError { table: "shop.t".into(), column: column("n"), max_exponent: 9 }.into());
        assert!(matches!(failed, Failure::Failed(text) if text.ends_with("leave it out with --columns")));
    }

    #[test]
    fn a_time_is_a_date_a_count_of_milliseconds_or_an_age() {
        let millis = |text| parse_time(text).map(Timestamp::as_millisecond);
        for text in ["2025-03-09T10:15:30Z", "2025-03-09 12:15:30+02:00", "1741515330000"] {
            assert_eq!(millis(text), Ok(1_741_515_330_000), "{text}");
        }
        assert_eq!(millis("2025-03-09"), Ok(1_741_478_400_000));
        let week_ago = millis("7d").unwrap();
        assert_eq!((millis("now").unwrap() - week_ago) / 86_400_000, 7);
        for text in ["30", "0", "1741515330", "yesterday", "2025-02-30", "99999999y", ""] {
            assert!(millis(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_condition_ends_its_column_at_the_first_equals_sign() {
        assert_eq!(parse_condition("note=a=b"), Ok(("note".into(), "a=b".into())));
        assert!(parse_condition("at>=5").unwrap_err().contains("--since"));
        assert!(parse_condition("note").unwrap_err().contains("COLUMN=VALUE"));
    }
}
