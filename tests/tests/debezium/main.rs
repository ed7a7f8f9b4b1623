//! A real PostgreSQL, through a real Debezium, into a table that must equal the source. `make test-debezium`
//! starts the servers.

use serde_json::{Value, json};
use strait_tests::{Case, Must, Program, wait_for, wait_until_equal};

/// A column's name, its PostgreSQL type, its CQL type, and SQL that shows it as the harness shows that cell.
const COLUMNS: [[&str; 4]; 24] = [
    ["id", "int", "int", "id"],
    ["day", "date", "date", "day"],
    ["total", "numeric(12,2)", "decimal", "total::text"],
    ["rate", "numeric", "decimal", "rate::text"],
    ["seen", "timestamp", "timestamp", "to_json(date_trunc('milliseconds', seen)) #>> '{}' || 'Z'"],
    ["made", "timestamp(3)", "timestamp", "to_json(made) #>> '{}' || 'Z'"],
    ["zoned", "timestamptz", "timestamp", "to_json(zoned AT TIME ZONE 'UTC') #>> '{}' || 'Z'"],
    ["clock", "time", "time", "clock"],
    [
        "span",
        "interval",
        "duration",
        "nullif(ARRAY[0, 0, extract(epoch FROM span) * 1e9]::bigint[], '{0,0,NULL}')",
    ],
    ["big", "bigint", "bigint", "big"],
    ["ratio", "float8", "double", "ratio"],
    ["flag", "boolean", "boolean", "flag"],
    ["code", "uuid", "uuid", "code"],
    ["state", "text DEFAULT 'new'", "text", "state"],
    ["prices", "numeric(12,2)[]", "frozen<list<decimal>>", "prices::text[]"],
    // From here on, values can be large enough for PostgreSQL to store them apart (TOAST).
    ["note", "text", "text", "note"],
    ["photo", "bytea", "blob", "'0x' || encode(photo, 'hex')"],
    ["doc", "jsonb", "text", "doc::text"],
    ["tags", "text[]", "frozen<list<text>>", "tags"],
    ["sizes", "int[]", "frozen<list<int>>", "sizes"],
    ["counts", "bigint[]", "frozen<list<bigint>>", "counts"],
    ["codes", "uuid[]", "frozen<list<uuid>>", "codes"],
    ["labels", "hstore", "frozen<map<text, text>>", "labels"],
    [
        "scans",
        "bytea[]",
        "frozen<list<blob>>",
        "(SELECT array_agg('0x' || encode(s, 'hex')) FROM unnest(scans) s)",
    ],
];
const FIRST_LARGE_COLUMN: usize = 15;

const BEFORE_SNAPSHOT: &str = r#"
    INSERT INTO things VALUES
        (1, '2025-03-09', 1234.50, -0.001, '2025-03-09 10:15:30.123456', '2025-03-09 10:15:30.123',
         '2025-03-09 12:15:30.5+02', '10:15:30.123456', '90 minutes 0.000001 seconds', 9223372036854775807, 21.7,
         true, '0a0b0c0d-0e0f-4011-9213-141516171819', 'open', '{0.10,-7.25}', E'é "quoted"\n😀', '\xcafe0001',
         '{"a": [1, 2.50]}', '{x,"y,z"}', '{1,-2}', '{5000000000}', '{0a0b0c0d-0e0f-4011-9213-141516171819}',
         'k=>v', ARRAY['\xcafe'::bytea]),
        (2, '1969-12-31', -7.25, 12345678901234567890.123456789, '1969-12-31 23:59:59.9995', '1900-01-01',
         '1969-12-31 23:59:59+00', '00:00', '-1 second', -1, -1.5, false, NULL, NULL, '{}', '', '', 'null', '{}',
         '{}', '{}', '{}', '', NULL);
    INSERT INTO things (id, day) VALUES (3, '2025-03-09');"#;

/// Each step is one transaction, after which the tables must be equal.
const CHANGES: [&str; 7] = [
    // The snapshot's rows again, now read from the log; and many more. No `rate` ends in a zero, which
    // Debezium drops from a number that has no fixed scale.
    "CREATE TEMP TABLE copies AS TABLE things; UPDATE copies SET id = id + 10; INSERT INTO things TABLE copies;
     INSERT INTO things (id, day, total, rate) SELECT n, date '2025-01-01' + n, n * 1.01, n + 0.125
     FROM generate_series(100, 399) n;
     SELECT pg_logical_emit_message(true, 'note', 'not a row')",
    "UPDATE things SET total = total + 0.01, state = NULL, seen = seen + '1 day' WHERE id % 2 = 1;
     UPDATE things SET total = NULL, tags = NULL WHERE id % 5 = 1",
    "UPDATE things SET (note, photo, doc, tags, sizes, counts, codes, labels, scans) = (
         SELECT string_agg(m, ''), string_agg(m::bytea, ''), jsonb_agg(m), array_agg(m), array_agg(n),
                array_agg(n * 5000000000), array_agg(m::uuid), hstore(array_agg(m), array_agg(m)), array_agg(m::bytea)
         FROM generate_series(1, 1000) n, md5(n::text) m) WHERE id = 1",
    // This leaves the large values alone, so Debezium sends its placeholder for each.
    "UPDATE things SET state = 'large' WHERE id = 1",
    "DELETE FROM things WHERE id % 3 = 0; INSERT INTO things (id, day, state) VALUES (3, '2025-03-09', 'back')",
    "UPDATE things SET id = id + 1000 WHERE id > 300; UPDATE things SET day = day + 1 WHERE id IN (2, 11)",
    // A large value follows its row to a new key only if the log holds the whole old row.
    "ALTER TABLE things REPLICA IDENTITY FULL; UPDATE things SET id = 5 WHERE id = 1",
];

fn variable(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run `make test-debezium`"))
}

fn psql(database: &str, sql: &str) -> String {
    let psql =
        Program::new("psql").args("--no-psqlrc --quiet --tuples-only --no-align --dbname").arg(database);
    psql.arg("--command").arg(sql).succeed().stdout.clone()
}

fn each_column(part: impl Fn(&[&str; 4]) -> String) -> String {
    COLUMNS.iter().map(part).collect::<Vec<_>>().join(", ")
}

fn create_tables(case: &Case) {
    let source = each_column(|[name, source_type, ..]| format!("{name} {source_type}"));
    let copy = each_column(|[name, _, cql_type, _]| format!("{name} {cql_type}"));
    psql("postgres", &format!("CREATE DATABASE {}", case.name));
    psql(
        &case.name,
        &format!("CREATE EXTENSION hstore; CREATE TABLE things ({source}, PRIMARY KEY (id, day))"),
    );
    for [name, ..] in &COLUMNS[FIRST_LARGE_COLUMN..] {
        psql(&case.name, &format!("ALTER TABLE things ALTER {name} SET STORAGE EXTERNAL"));
    }
    case.cql(&format!("CREATE TABLE things ({copy}, PRIMARY KEY (id, day))"));
}

fn start_connector(case: &Case, settings: Value) {
    let mut config = json!({
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "plugin.name": "pgoutput",
        "database.hostname": variable("PGHOST"),
        "database.port": variable("PGPORT"),
        "database.user": variable("PGUSER"),
        "database.password": variable("PGPASSWORD"),
        "database.dbname": case.name,
        "slot.name": case.name,
        "topic.prefix": case.name,
        "topic.heartbeat.prefix": case.expand("$CASE.heartbeat"),
        "heartbeat.interval.ms": "500",
        "provide.transaction.metadata": "true",
        "key.converter": "org.apache.kafka.connect.json.JsonConverter",
        "value.converter": "org.apache.kafka.connect.json.JsonConverter",
        "value.converter.replace.null.with.default": "false",
    });
    for (name, value) in settings.as_object().into_iter().flatten() {
        config[name] = value.clone();
    }
    let agent = ureq::Agent::new_with_config(ureq::Agent::config_builder().proxy(None).build());
    let url = format!("{}/connectors/{}/config", variable("STRAIT_TEST_CONNECT"), case.name);
    agent.put(url).content_type("application/json").send(config.to_string()).must();
}

/// Waits until the copy has the source's rows. A failure shows the cells that differ, and the dead letters.
fn await_equal_tables(case: &Case) {
    let shown = each_column(|column| column[3].into());
    let query = format!("SELECT json_agg(json_build_array({shown}) ORDER BY id) FROM things");
    let source: Vec<Value> = serde_json::from_str(&psql(&case.name, &query)).must();
    let differences = || {
        let copy = case.rows(&format!("SELECT {} FROM things", each_column(|column| column[0].into())));
        let cells = (0..=source.len()).flat_map(|row| (0..COLUMNS.len()).map(move |column| (row, column)));
        let difference = |(row, column): (usize, usize)| {
            let wanted = &source.get(row).unwrap_or(&Value::Null)[column];
            let found = &copy[row][column];
            let [wanted_text, found_text] = [wanted, found].map(Value::to_string);
            (wanted != found)
                .then(|| format!("row {row}, {}: {found_text:.80} for {wanted_text:.80}", COLUMNS[column][0]))
        };
        assert_eq!(case.report("dead-letters --json").first(), None);
        cells.filter_map(difference).take(10).collect::<Vec<_>>()
    };
    wait_until_equal(differences, Vec::new());
}

/// Copies the table with these connector settings and `[route.columns]`, and returns the table's events.
fn assert_copied(settings: Value, columns: &str) -> String {
    let case = Case::empty();
    create_tables(&case);
    psql(&case.name, BEFORE_SNAPSHOT);
    // Debezium's other topics are routed too, to show that they change nothing.
    let topics = ["$CASE.public.things", "$CASE.heartbeat.$CASE", "$CASE.transaction", "$CASE.message"];
    let routes = topics.map(|topic| {
        case.create_topic(topic, if topic == topics[0] { 3 } else { 1 }, &[]);
        format!("[[route]]\ntopic = '{topic}'\ntable = 'things'\nformat = 'debezium'\n[route.columns]\n{columns}\n")
    });
    case.pipeline(&routes.concat());
    case.catch_up();
    start_connector(&case, settings);

    let consumer = case.start();
    await_equal_tables(&case);
    for change in CHANGES {
        psql(&case.name, change);
        await_equal_tables(&case);
    }
    for topic in topics {
        wait_for(topic, || case.kafka.end_offsets(&case.expand(topic)).must().iter().all(|end| *end > 0));
    }
    consumer.stop();
    case.catch_up();
    await_equal_tables(&case);

    let mut events = String::new();
    let collect = |message: &rdkafka::message::BorrowedMessage| {
        events += str::from_utf8(rdkafka::Message::payload(message).unwrap_or_default())?;
        Ok(())
    };
    case.kafka.read(&case.expand(topics[0]), collect).must();
    for proof in [r#""op":"r""#, r#""note":"__debezium_unavailable_value""#, r#""sizes":[95,95,100"#] {
        assert!(events.contains(proof), "no event has {proof}");
    }
    events
}

#[test]
fn with_schemas_the_copy_equals_the_source_without_settings() {
    assert!(assert_copied(json!({}), "").contains("io.debezium.time.MicroTimestamp"));
}

#[test]
fn without_schemas_the_copy_equals_the_source_given_scales_and_units() {
    let settings = json!({
        "key.converter.schemas.enable": "false",
        "value.converter.schemas.enable": "false",
        "hstore.handling.mode": "map",
    });
    let columns = r#"
        day = { from = "value.day", unit = "d" }
        total = { from = "value.total", scale = 2 }
        prices = { from = "value.prices", scale = 2 }
        seen = { from = "value.seen", unit = "us" }
        made = { from = "value.made", unit = "ms" }
        clock = { from = "value.clock", unit = "us" }
        span = { from = "value.span", unit = "us" }"#;
    assert!(!assert_copied(settings, columns).contains("payload"));
}

#[test]
fn with_times_and_decimals_as_text_the_copy_equals_the_source() {
    let settings = json!({
        "time.precision.mode": "isostring",
        "interval.handling.mode": "string",
        "decimal.handling.mode": "string",
    });
    assert!(assert_copied(settings, "").contains("io.debezium.time.IsoDate"));
}
