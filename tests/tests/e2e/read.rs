//! `consumer read`.

mod proxied;
mod values;

use serde_json::{Value, json};

use strait_tests::{BASE_TIME_MS, Case, Finished, Must, now_ms};

const HOUR: i64 = 3_600_000;
const DAY: i64 = 24 * HOUR;
/// The midnight that ends the day of [`BASE_TIME_MS`].
const END: i64 = BASE_TIME_MS - BASE_TIME_MS % DAY + DAY;

const EVENTS: &str = "events (user text, day date, shard int, at timestamp, id int, note text, \
    PRIMARY KEY ((user, day, shard), at, id)) WITH CLUSTERING ORDER BY (at DESC, id ASC)";
const DERIVED: &str =
    "[route.columns]\nday = { from = 'value.at', bucket = '1d' }\nshard = { from = 'value.id', spread = 3 }";

/// Al's events 0 to 599 over the 30 days before [`END`]: newest first, 20 a day, in fours that share a time.
/// Bo has one, from just now.
fn events_case() -> Case {
    let case = Case::with_table(EVENTS, DERIVED);
    let at = |id: i64| END - id / 20 * DAY - (id % 20 / 4 + 1) * HOUR;
    case.send((0..600).map(|id| json!({"user": "al", "at": at(id), "id": id, "note": "x".repeat(92)})));
    case.send([json!({"user": "bo", "at": now_ms(), "id": 600})]);
    case.catch_up();
    case
}

fn last_days(days: i64) -> String {
    format!("read events --where user=al --since {} --until {END}", END - days * DAY)
}

fn json_of(case: &Case, command: &str) -> Finished {
    case.consumer(command).arg("--json").succeed()
}

fn ids(rows: &[Value]) -> Vec<i64> {
    rows.iter().map(|row| row["id"].as_i64().expect("a row has an id")).collect()
}

fn token(read: &Finished) -> Option<String> {
    let line = read.log.lines().find_map(|line| serde_json::from_str::<Value>(line).ok())?;
    Some(line["after"].as_str()?.to_owned())
}

/// Follows the continuation tokens, and returns every page.
fn pages(case: &Case, command: &str) -> Vec<Vec<Value>> {
    let mut pages = Vec::new();
    let mut after = Some(String::new());
    while let Some(from) = after {
        assert!(pages.len() < 20, "the tokens of `{command}` do not end");
        let read = json_of(case, &format!("{command} --after={from}"));
        pages.push(read.json_lines());
        after = token(&read);
    }
    pages
}

#[test]
fn buckets_and_shards_come_back_as_one_run_of_rows() {
    let case = events_case();
    let month = last_days(30);
    let all: Vec<_> = (0..600).collect();
    let whole = json_of(&case, &month);
    assert_eq!((ids(&whole.json_lines()), token(&whole)), (all.clone(), None));

    // These end pages within a time that several shards share, and at the end of a day.
    assert_eq!(ids(&pages(&case, &format!("{month} --limit 150")).concat()), all);
    let by_bytes = pages(&case, &format!("{} --columns id,note --page-bytes 2500B", last_days(4)));
    assert_eq!(by_bytes.iter().map(Vec::len).collect::<Vec<_>>(), [24, 24, 24, 8]);
    assert_eq!(ids(&by_bytes.concat()), all[..80]);

    let edges = format!("--since {} --until {}", END - DAY - 2 * HOUR, END - 4 * HOUR);
    let within = json_of(&case, &format!("read events --where user=al {edges} --columns id"));
    assert_eq!(within.json_lines(), (16..28).map(|id| json!({"id": id})).collect::<Vec<_>>());

    let recent = json_of(&case, "read events --where user=bo").says(&["--since reaches further back"]);
    assert_eq!(ids(&recent.json_lines()), [600]);

    let mut scanned = ids(&pages(&case, "read events --limit 250").concat());
    scanned.sort_unstable();
    assert_eq!(scanned, (0..=600).collect::<Vec<_>>());

    let as_text = case.consumer(&month).succeed().says(&["To go on, add: --after A"]);
    assert_eq!(as_text.stdout.lines().count(), 1 + 100);
    case.consumer("read events --where id=7").run().exited(2).says(&["--where user=VALUE, or --scan"]);
    assert_eq!(ids(&json_of(&case, "read events --where id=7 --scan").json_lines()), [7]);
    case.consumer("read event").run().exited(2).says(&["did you mean `events`?"]);
    case.consumer(&format!("{month} --after AQID")).run().exited(2).says(&["token of --after is damaged"]);
}

#[test]
fn shards_merge_as_the_database_orders_one_partition() {
    let case = Case::empty();
    for (table, key) in [("spread", "(k, shard)"), ("whole", "k")] {
        case.cql(&format!(
            "CREATE TABLE {table} (k int, shard int, a text, b decimal, c uuid, id int, \
             PRIMARY KEY ({key}, a, b, c)) WITH CLUSTERING ORDER BY (a DESC, b ASC, c DESC)"
        ));
    }
    case.create_topic("$CASE", 1, &[]);
    let second = "[[route]]\ntopic = '$CASE'\ntable = 'whole'";
    case.route("spread", &format!("columns = {{ shard = {{ from = 'value.id', spread = 5 }} }}\n{second}"));
    let uuids = ["ffffffff-0000-1000", "00000000-0001-1000", "00000000-0000-4000"];
    case.send((0..36).map(|id: usize| {
        let a = ["", "z", "é"][id % 3];
        let b = ["-10", "-9.5", "2", "1e1"][id / 3 % 4];
        json!({"k": 1, "a": a, "b": b, "c": format!("{}-8000-000000000000", uuids[id / 12]), "id": id})
    }));
    case.catch_up();
    let in_order = case.database.rows("SELECT id FROM whole WHERE k = 1").must().concat();
    let merged = ids(&pages(&case, "read spread --where k=1 --limit 7").concat());
    assert_eq!((merged.len(), json!(merged)), (36, json!(in_order)));
}

#[test]
fn tables_that_no_route_writes_are_read_with_their_sums_added_up() {
    let case = Case::empty();
    case.route("absent", "");
    case.cql(
        "CREATE TABLE stats (post int, kind text, strait_block text, likes bigint, views int, \
         PRIMARY KEY (post, kind, strait_block))",
    );
    // More blocks than one request brings.
    let blocks = (0..600).map(|block| (1, "a", block, i64::MAX)).chain([(1, "b", 0, -2), (1, "b", 1, 1)]);
    let insert = |(post, kind, block, likes): (i32, &str, i32, i64)| {
        format!(
            "INSERT INTO stats (post, kind, strait_block, likes) VALUES ({post}, '{kind}', '{block}', {likes});"
        )
    };
    case.cql(&format!("BEGIN UNLOGGED BATCH {} APPLY BATCH", blocks.map(insert).collect::<String>()));
    case.cql(&insert((2, "a", 0, 7)));
    assert_eq!(
        json_of(&case, "read stats --where post=1").stdout,
        "{\"post\":1,\"kind\":\"a\",\"likes\":5534023222112865484200,\"views\":0}\n\
         {\"post\":1,\"kind\":\"b\",\"likes\":-1,\"views\":0}\n"
    );
    let mut one_by_one = pages(&case, "read stats --limit 1").concat();
    one_by_one.sort_by_key(|row| row["post"].as_i64());
    assert_eq!(one_by_one, json_of(&case, "read stats").json_lines());

    case.cql("CREATE TABLE hits (page text PRIMARY KEY, n counter)");
    case.cql("UPDATE hits SET n = n - 3 WHERE page = 'it''s'");
    let hits = case.consumer("read $CASE.hits --keyspace elsewhere --where page=it's").succeed();
    assert_eq!(hits.stdout, "page  n\nit's  -3\n");

    case.cql("CREATE TABLE thread (k int, at timeuuid, id int, title text STATIC, PRIMARY KEY (k, at))");
    for id in 0..4 {
        let at = format!("{}Timeuuid({})", if id % 2 == 0 { "min" } else { "max" }, BASE_TIME_MS + id);
        case.cql(&format!("INSERT INTO thread (k, at, id) VALUES (1, {at}, {id})"));
    }
    let range = format!("read thread --where k=1 --since {} --until {}", BASE_TIME_MS + 1, BASE_TIME_MS + 3);
    assert_eq!(ids(&json_of(&case, &range).json_lines()), [1, 2]);
    case.cql("INSERT INTO thread (k, title) VALUES (5, 'only static')");
    let scanned = pages(&case, "read thread --limit 1").concat();
    assert_eq!((scanned.len(), scanned), (5, json_of(&case, "read thread").json_lines()));
}

#[test]
fn a_partition_of_static_cells_alone_is_printed_as_a_route_takes_it() {
    let case =
        Case::with_table("shelves (id int, seq int, owner text STATIC, n int, PRIMARY KEY (id, seq))", "");
    case.send([json!({"id": 1, "owner": "al"})]);
    case.catch_up();
    assert_eq!(case.report("read shelves --json"), [json!({"id": 1, "owner": "al"})]);
}
