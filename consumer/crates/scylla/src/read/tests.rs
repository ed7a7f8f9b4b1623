use std::time::Duration;

use jiff::Timestamp;
use strait_codec::encode::{Conversion, render};
use strait_codec::table::{ColumnType, NativeType, Table};
use strait_pipeline::testing;

use super::cursor::Cursor;
use super::layout::Layout;
use super::merge::{Merge, Next};
use super::plan::{Plan, encode};
use super::slices::slices;
use super::time::{Edge, TimeColumn};
use super::token::Position;
use super::{Page, Query, QueryError, Routing, Row};
use crate::database::{PagingState, Slice};

const NOW: &str = "2025-03-09T10:15:30Z";
const EVENTS: &str = "user int key, day date key, shard int key, at timestamp cluster, id int cluster";
const ROUTE: &str = "[route.columns]\nday = { from = 'value.at', bucket = '1d' }\n\
                     shard = { from = 'value.id', spread = 4 }";

/// [`testing::table`], with more types.
fn table(columns: &str) -> Table {
    use NativeType::{BigInt, Date, Decimal, Timestamp, Timeuuid};
    let types = [BigInt, Date, Decimal, Timestamp, Timeuuid].map(ColumnType::Native);
    let typed =
        |written: &str| types.iter().find(|own| written.contains(&strait_codec::encode::type_name(own)));
    let plain = |written: &str| {
        typed(written)
            .map_or(written.to_owned(), |own| written.replace(&strait_codec::encode::type_name(own), "int"))
    };
    let mut table = testing::table(&columns.split(',').map(plain).collect::<Vec<_>>().join(","));
    for (column, written) in table.columns.iter_mut().zip(columns.split(',')) {
        column.column_type = typed(written).unwrap_or(&column.column_type).clone();
    }
    table
}

/// `COLUMN=VALUE` terms between spaces, where `since` and `until` set the time range.
fn query(terms: &str) -> Query {
    let mut query = Query::of("t");
    for (name, value) in terms.split_whitespace().filter_map(|term| term.split_once('=')) {
        match name {
            "since" => query.since = Some(time(value)),
            "until" => query.until = Some(time(value)),
            _ => query.equal.push((name.into(), value.into())),
        }
    }
    query
}

fn time(text: &str) -> Timestamp {
    if text.contains('T') { text.parse().unwrap() } else { time(&format!("{text}T00:00:00Z")) }
}

/// A column named `at` descends.
fn with_layout<T>(columns: &str, route: &str, work: impl FnOnce(Layout<'_>) -> T) -> T {
    let (pipeline, errors) = testing::parse(route);
    errors.into_result().unwrap();
    let mut layout = Layout::find(
        Routing { keyspace: &pipeline.keyspace, routes: &pipeline.routes },
        &vec![table(columns)],
        "t",
    )
    .unwrap();
    layout.descending = layout.table.columns.iter().map(|column| column.name == "at").collect();
    work(layout)
}

fn plan(columns: &str, route: &str, terms: &str) -> Result<Plan, QueryError> {
    with_layout(columns, route, |layout| Plan::new(&layout, &query(terms), time(NOW)))
}

/// How many stages it has, and how many partitions in each.
fn shape(columns: &str, route: &str, terms: &str) -> (usize, u128) {
    let partitions = plan(columns, route, terms).unwrap().partitions;
    (partitions.stages.clone().count(), partitions.per_stage())
}

/// Values between spaces, with `-` for null.
fn row(plan: &Plan, values: &str) -> Row {
    let cell = |(column, text)| {
        (text != "-").then(|| encode(column, &Conversion::default(), &format!("\"{text}\"")).unwrap())
    };
    plan.table.columns.iter().zip(values.split(' ')).map(cell).collect()
}

#[test]
fn a_range_reaches_the_buckets_that_it_touches_and_no_others() {
    assert_eq!(shape(EVENTS, ROUTE, "user=1 since=2025-03-01 until=2025-03-03"), (2, 4));
    assert_eq!(shape(EVENTS, ROUTE, "user=1 since=2025-02-28T23:59:59Z until=2025-03-03T00:00:01Z"), (4, 4));
    assert_eq!(shape(EVENTS, ROUTE, "user=1 since=2025-03-01"), (9, 4));
    assert_eq!(shape(EVENTS, ROUTE, "user=1 since=2026-01-01"), (1, 4));
    assert_eq!(shape(EVENTS, ROUTE, "user=1 day=2020-01-01"), (1, 4));
    assert_eq!(shape(EVENTS, ROUTE, "user=1 at=2020-01-01T10:00:00Z id=7"), (1, 1));
}

#[test]
fn without_since_it_goes_back_as_far_as_rows_live() {
    let since = |route: &str, default_days: Option<u64>| {
        with_layout(EVENTS, route, |mut layout| {
            layout.default_ttl = default_days.map(|days| Duration::from_secs(days * 86_400));
            let plan = Plan::new(&layout, &query("user=1"), time(NOW)).unwrap();
            plan.partitions.assumed_since.unwrap().to_string()
        })
    };
    assert_eq!(since(&format!("ttl = '2d'\n{ROUTE}"), Some(5)), "2025-03-07T10:15:30Z");
    assert_eq!(since(ROUTE, Some(5)), "2025-03-04T10:15:30Z");
    assert_eq!(since(&format!("ttl = 0\n{ROUTE}"), Some(5)), "2025-02-07T10:15:30Z");
    assert_eq!(since(ROUTE, None), "2025-02-07T10:15:30Z");
}

#[test]
fn buckets_are_merged_where_their_time_does_not_lead_the_clustering() {
    let columns =
        "user int key, day date key, shard int key, kind text cluster, at timestamp cluster, id int";
    assert_eq!(shape(columns, ROUTE, "user=1 since=2025-03-07"), (1, 12));
    assert_eq!(shape(columns, ROUTE, "user=1 kind=a since=2025-03-07"), (3, 4));
}

#[test]
fn one_shard_is_read_only_if_the_value_determines_it() {
    let by_time = ROUTE.replace("value.id", "value.at");
    assert_eq!(shape(EVENTS, &by_time, "user=1 at=2025-03-09T10:00:00Z"), (1, 4));
    let elsewhere = ROUTE.replace("value.id", "value.parent.id");
    assert_eq!(shape(EVENTS, &elsewhere, "user=1 day=2025-03-09 id=7"), (1, 4));
    let wider = format!("{ROUTE}\n[[route]]\ntopic = 'u'\ntable = 't'\n{}", ROUTE.replace('4', "6"));
    assert_eq!(shape(EVENTS, &wider, "user=1 day=2025-03-09 id=7"), (1, 6));
}

#[test]
fn a_coarser_time_does_not_determine_the_bucket() {
    let shape_with = |length: &str| {
        let route = format!("{ROUTE}\nat = {{ from = 'value.at', bucket = '{length}' }}");
        shape(EVENTS, &route, "user=1 at=2025-03-06 since=2025-03-06")
    };
    assert_eq!(["1h", "1d", "7h", "7d"].map(shape_with), [(1, 4), (1, 4), (1, 16), (1, 16)]);
}

#[test]
fn a_bucket_of_days_follows_its_zone_through_a_change_of_clocks() {
    let route = "columns = { day = { from = 'value.at', bucket = '1d', zone = 'Europe/Oslo' } }";
    let starts = with_layout("day timestamp key, at timestamp cluster", route, |layout| {
        let day = TimeColumn::new(&layout, 0, None);
        let first = day.bucket_number(Edge::Since, time("2025-03-29T23:00:00Z"));
        let last = day.bucket_number(Edge::Until, time("2025-03-30T22:00:01Z"));
        let start = |number| render(&layout.table.columns[0].column_type, Some(&day.bucket(number).unwrap()));
        (first..=last).map(start).collect::<Vec<_>>()
    });
    assert_eq!(starts, [r#""2025-03-29T23:00:00Z""#, r#""2025-03-30T22:00:00Z""#]);
}

#[test]
fn a_read_visits_each_bucket_of_the_calendar_once() {
    let starts = |bucket: &str| {
        let route = format!(
            "columns = {{ day = {{ from = 'value.at', bucket = '{bucket}', zone = 'Asia/Tokyo' }} }}"
        );
        with_layout("day date key, at timestamp cluster", &route, |layout| {
            let day = TimeColumn::new(&layout, 0, None);
            let first = day.bucket_number(Edge::Since, time("2024-12-22T15:00:00Z"));
            let last = day.bucket_number(Edge::Until, time("2024-12-31T15:00:01Z"));
            let start =
                |number| render(&layout.table.columns[0].column_type, Some(&day.bucket(number).unwrap()));
            (first..=last).map(start).collect::<Vec<_>>().join(" ").replace('"', "")
        })
    };
    assert_eq!(
        ["week", "month", "year"].map(starts),
        ["2024-12-23 2024-12-30", "2024-12-01 2025-01-01", "2024-01-01 2025-01-01"]
    );
}

#[test]
fn a_time_bounds_each_kind_of_column_in_its_own_terms() {
    let bounds = |columns, route| {
        let plan = plan(columns, route, &format!("since={NOW} until=2025-03-10")).unwrap();
        let time_range = plan.time_range.unwrap();
        let column_type = &plan.table.columns[time_range.column].column_type;
        [time_range.min, time_range.max].map(|bound| render(column_type, bound.as_deref()).replace('"', ""))
    };
    assert_eq!(bounds("k int key, at timestamp cluster", ""), [NOW, "2025-03-09T23:59:59.999Z"]);
    assert_eq!(bounds("k int key, at date cluster", ""), ["2025-03-09", "2025-03-09"]);
    let seconds = "columns = { hour = { from = 'value.at', bucket = '1h', unit = 's' } }";
    assert_eq!(bounds("hour bigint key, at bigint cluster", seconds), ["1741515330", "1741564799"]);
    assert_eq!(bounds("hour bigint key, id int cluster", seconds), ["1741514400", "1741561200"]);
}

#[test]
fn a_query_that_does_not_fit_gets_a_hint() {
    let error = |terms| plan(EVENTS, ROUTE, terms).unwrap_err().to_string();
    assert!(error("id=1").contains("add `user` to `equal`, or set `scan`"));
    assert!(error("usr=1").contains("did you mean `user`?"));
    assert!(error("user=x").contains("in `equal`, column `user`: \"x\" is not an int"));
    assert!(error("user=1 user=2").contains("twice"));
    assert!(error("user=1 since=2025-03-02 until=2025-03-01").contains("swap"));
    assert!(error("user=1 since=0001-01-01").contains("narrow `since`"));
    let wide = ROUTE.replace('4', "2000000000");
    assert!(matches!(plan(EVENTS, &wide, "user=1"), Err(QueryError::TooManyPartitions { limit: 4096, .. })));
    assert!(matches!(plan("id int key", "", "since=2025-03-01"), Err(QueryError::NoTimeColumn { .. })));
    let weekly = format!("{ROUTE}\n[[route]]\ntopic = 'u'\ntable = 't'\n{}", ROUTE.replace("1d", "7d"));
    assert!(matches!(plan(EVENTS, &weekly, "user=1"), Err(QueryError::ConflictingBuckets(_))));
}

#[test]
fn continuing_takes_a_slice_for_each_clustering_column() {
    let plan = plan(EVENTS, ROUTE, "user=1 since=2025-03-01 until=2025-03-09").unwrap();
    let conditions = |after: Option<Row>| {
        let slices = slices(&plan, Slice::default(), after.as_ref());
        slices.iter().map(|slice| slice.condition(&plan.table).replace('"', "")).collect::<Vec<_>>()
    };
    assert_eq!(conditions(None), [" WHERE at >= ? AND at <= ?"]);
    assert_eq!(
        conditions(Some(row(&plan, "1 2025-03-02 0 2025-03-02 7"))),
        [" WHERE at = ? AND id >= ?", " WHERE at < ? AND at >= ?"]
    );
}

#[test]
fn empty_buckets_are_crossed_in_ever_wider_rounds_up_to_the_concurrency() {
    let plan = plan(EVENTS, ROUTE, "user=1").unwrap();
    let mut merge = Merge::new(&plan, None, 32);
    let mut rounds = Vec::new();
    while merge.next(&plan) == Ok(Next::Fetch) {
        let cursors = merge.cursors_to_fetch();
        rounds.push(cursors.len());
        for cursor in cursors {
            cursor.accept(&plan, Vec::new(), None).unwrap();
        }
    }
    assert_eq!(rounds, [4, 4, 8, 16, 32, 32, 28]);
}

#[test]
fn blocks_add_up_exactly_wherever_a_page_ends() {
    let columns = "post int key, kind text cluster, strait_block text cluster, \
                   n bigint, price decimal, fee int static, note text";
    let plan = plan(columns, "", "post=1").unwrap();
    let blocks = [
        "1 a x 9223372036854775807 0.10 5 same",
        "1 a y 9223372036854775807 1e2 5 -",
        "1 a z - -0.005 5 same",
        "1 b x -3 - 5 one",
        "1 b y 1 - 5 other",
    ]
    .map(|block| row(&plan, block));
    for page_rows in 1..=blocks.len() {
        let mut cursor = Cursor::new(vec![Slice::default()], None);
        for rows in blocks.chunks(page_rows) {
            cursor.accept(&plan, rows.to_vec(), Some(PagingState::start())).unwrap();
        }
        cursor.accept(&plan, Vec::new(), None).unwrap();
        let output = |row: Row| plan.output.iter().map(|column| row[*column].clone()).collect();
        let rows = std::iter::from_fn(|| cursor.take()).map(output).collect();
        assert_eq!(
            Page { rows, ..Page::empty(&plan) }.json_lines().collect::<Vec<_>>(),
            [
                r#"{"post":1,"kind":"a","n":18446744073709551614,"price":100.095,"fee":5,"note":"same"}"#,
                r#"{"post":1,"kind":"b","n":-2,"price":0,"fee":5,"note":null}"#
            ]
        );
    }
}

#[test]
fn requests_grow_until_their_rows_fill_a_share_of_the_page() {
    let plan = plan("id int key, note text", "", "").unwrap();
    let after_rows_of = |bytes: usize| {
        let mut cursor = Cursor::new(vec![Slice::default()], None);
        let rows = vec![row(&plan, &format!("1 {}", "x".repeat(bytes))); 32];
        cursor.accept(&plan, rows, Some(PagingState::start())).unwrap();
        cursor.rows_to_fetch(&plan, usize::MAX, 100_000)
    };
    assert_eq!([10, 9_988, 200_000].map(after_rows_of), [256, 10, 1]);
}

#[test]
fn a_token_works_only_if_it_is_whole_and_from_the_same_read() {
    let own = plan(EVENTS, ROUTE, "user=1 since=2025-03-01").unwrap();
    let position = Position { stage: 20_149, key: row(&own, "1 2025-03-02 0 2025-03-02 7") };
    let token = position.token(&own);
    let other_range = plan(EVENTS, ROUTE, "user=1 since=2025-02-01").unwrap();
    assert_eq!(Position::from_token(&token, &other_range), Ok(position));
    assert!(Position::from_token(&token, &plan(EVENTS, ROUTE, "user=2").unwrap()).is_err());
    for length in 0..token.len() {
        assert!(Position::from_token(&token[..length], &own).is_err());
    }
}
