//! Every CQL type through the real servers: a value is stored exactly, or its record
//! becomes a dead letter that says why.

use serde_json::{Value, json};
use strait_tests::{Case, Record};

const TIME: &str = "2025-03-09T10:15:30Z";
const UUID: &str = "5f0c1a52-93d4-4c0e-8b6a-0d2f7c9e41b3";
const TIMEUUID: &str = "f81d4fae-7dec-11d0-a765-00a0c91e6bf6";

/// A table with a column for each example, which is sent as a record of its own.
#[derive(Default)]
struct Examples(Vec<Example>);

struct Example {
    column_type: &'static str,
    options: &'static str,
    json: String,
    /// The cell, or words of the dead letter's reason.
    outcome: Result<Value, &'static str>,
}

impl Examples {
    /// `column` is a type, and after a `;` its options.
    fn add(&mut self, column: &'static str, json: &str, outcome: Result<Value, &'static str>) -> &mut Self {
        let (column_type, options) = column.split_once(';').unwrap_or((column, ""));
        self.0.push(Example { column_type, options, json: json.into(), outcome });
        self
    }

    fn stored(&mut self, column: &'static str, json: &str, cell: impl Into<Value>) -> &mut Self {
        self.add(column, json, Ok(cell.into()))
    }

    fn dead(&mut self, column: &'static str, json: &str, reason: &'static str) -> &mut Self {
        self.add(column, json, Err(reason))
    }

    fn check(&self) {
        let mut columns = String::new();
        let mut sources = String::from("[route.columns]\n");
        for (id, Example { column_type, options, .. }) in self.0.iter().enumerate() {
            columns += &format!(", c{id} {column_type}");
            if !options.is_empty() {
                sources += &format!("c{id} = {{ from = \"value.c{id}\", {options} }}\n");
            }
        }
        let case = Case::empty();
        case.cql("CREATE TYPE part (code text, sizes list<int>)");
        case.cql(&format!("CREATE TABLE examples (id int PRIMARY KEY{columns})"));
        case.create_topic("$CASE", 1, &[]);
        case.route("examples", &sources);
        let record = |(id, example): (usize, &Example)| format!(r#"{{"id":{id},"c{id}":{}}}"#, example.json);
        case.send(self.0.iter().enumerate().map(record));
        // Far from UTC, so that any use of the machine's zone shows.
        case.consumer("run --until-caught-up").env("TZ", "America/Los_Angeles").succeed();

        let letters = case.dead_letters();
        for (id, Example { column_type, json, outcome, .. }) in self.0.iter().enumerate() {
            let rows = case.rows(&format!("SELECT c{id} FROM examples WHERE id = {id}"));
            let reason = letters
                .iter()
                .find(|letter| letter["offset"] == id)
                .and_then(|letter| letter["reason"].as_str());
            match outcome {
                Ok(cell) => assert_eq!((rows, reason), (json!([[cell]]), None), "{json} into {column_type}"),
                Err(words) => {
                    assert_eq!(rows, json!([]), "{json} into {column_type}");
                    let explains =
                        |reason: &str| reason.contains(words) && reason.contains(&format!("c{id}"));
                    assert!(reason.is_some_and(explains), "{json} into {column_type}: {reason:?}");
                }
            }
        }
    }
}

#[test]
fn numbers_are_exact_or_dead() {
    Examples::default()
        .stored("decimal", "12345678901234567.891", "12345678901234567.891")
        .stored("decimal", r#""0.10""#, "0.10")
        .stored("decimal", "1e-3", "0.001")
        .stored("decimal", "-7", "-7")
        .stored("decimal; scale = 2", r#""AeI6""#, "1234.50")
        .stored("float", "21.7", 21.7)
        .stored("float", "3", 3.0)
        .dead("float", "1e39", "1e39 is not a float")
        .stored("double", "21.7", 21.7)
        .stored("double", "3", 3.0)
        .stored("double", r#""NaN""#, "NaN")
        .dead("double", "9007199254740993", "would become 9007199254740992")
        .stored("tinyint", "-128", -128)
        .stored("smallint", r#""32767""#, 32767)
        .stored("int", "1e3", 1000)
        .dead("int", "5000000000", "5000000000 is not an int")
        .dead("int", "1.5", "a whole number")
        .dead("int", "1e999999999", "an exponent")
        .stored("bigint", "9223372036854775807", i64::MAX)
        .stored(
            "varint",
            "-1234567890123456789012345678901234567890",
            "-1234567890123456789012345678901234567890",
        )
        .dead("varint", "1e999999999", "an exponent")
        .stored("int; spread = 16", "42", 13)
        .check();
}

#[test]
fn times_do_not_depend_on_the_machines_zone() {
    Examples::default()
        .stored("timestamp", "1741515330000", TIME)
        .stored("timestamp", "0", "1970-01-01T00:00:00Z")
        .stored("timestamp", "-1", "1969-12-31T23:59:59.999Z")
        .stored("timestamp; unit = 's'", "1741515330", TIME)
        .stored("timestamp", "1741515330", "1970-01-21T03:45:15.33Z")
        .stored("timestamp", r#""2025-03-09T12:15:30+02:00""#, TIME)
        .stored("timestamp", r#""2025-03-09 10:15:30.000000+0000""#, TIME)
        .stored("timestamp", r#""2025-03-09T10:15:30""#, TIME)
        .stored("timestamp", r#""2025-03-09T10:15:30.000999Z""#, TIME)
        .stored("timestamp; zone = 'Europe/Oslo'", r#""2025-03-09T11:15:30""#, TIME)
        .stored("timestamp; bucket = '1h'", "1741515330000", "2025-03-09T10:00:00Z")
        .stored("date", r#""2025-03-09""#, "2025-03-09")
        .dead("date", r#""2025-02-30""#, "a real date")
        .dead("date", r#""03/09/2025""#, "`pattern`")
        .stored("date; pattern = '%m/%d/%Y'", r#""03/09/2025""#, "2025-03-09")
        .dead("date", r#""2025-03-09T10:15:30Z""#, "bucket")
        .stored("date; bucket = '1d'", r#""2025-03-09T01:00:00Z""#, "2025-03-09")
        .stored("date; unit = 'd'", "-1", "1969-12-31")
        .stored("time", r#""10:15:30.123456789""#, "10:15:30.123456789")
        .stored("duration", r#""-P1Y2DT3S""#, json!([-12, -2, -3_000_000_000_i64]))
        .stored("duration; unit = 'us'", "1", json!([0, 0, 1000]))
        .dead("duration", r#""P1M-1D""#, "one sign")
        .check();
}

#[test]
fn text_bytes_and_ids_arrive_unchanged() {
    Examples::default()
        .stored("blob", r#""yv4AAQ==""#, "0xcafe0001")
        .stored("blob", r#""0xcafe0001""#, "0xcafe0001")
        .stored("blob", r#""""#, "0x")
        .stored("blob; encoding = 'base64'", r#""0xca""#, "0xd3171a")
        .stored("text", r#"{"a":1}"#, r#"{"a":1}"#)
        .stored("text", r#""'; --\u0000\n\ud83d\ude00""#, "'; --\0\n😀")
        .dead("text", r#""\ud83d""#, "surrogate")
        .stored("ascii", r#""Oslo""#, "Oslo")
        .dead("ascii", r#""Tromsø""#, "ASCII")
        .stored("boolean", r#""true""#, true)
        .stored("inet", r#""192.0.2.1""#, "192.0.2.1")
        .stored("inet", r#""2001:DB8:0::1""#, "2001:db8::1")
        .stored("uuid", &format!("\"{UUID}\""), UUID)
        .stored("timeuuid", &format!("\"{TIMEUUID}\""), TIMEUUID)
        .dead("timeuuid", &format!("\"{UUID}\""), "version 1")
        .check();
}

#[test]
fn values_nest_to_any_depth() {
    let parts = json!([{"code": "p", "sizes": []}, {"code": "q", "sizes": null}]);
    Examples::default()
        .stored("frozen<list<frozen<part>>>", r#"[{"sizes":[],"code":"p"},{"code":"q"}]"#, parts)
        .dead("frozen<list<frozen<part>>>", r#"[{},{"sizes":[1,"x"]}]"#, "[1].sizes[1]")
        .stored("set<text>", r#"["b","a","b"]"#, json!(["a", "b"]))
        .dead("set<text>", r#"["a",null]"#, "cannot hold null")
        .stored("list<int>", r#""[2,1,2]""#, json!([2, 1, 2]))
        .stored("map<int, frozen<set<date>>>", r#"{"-1":["2025-03-09"]}"#, json!({"-1": ["2025-03-09"]}))
        .stored("map<text, int>", r#"[["a",1],["a",2]]"#, json!({"a": 2}))
        .stored(
            "tuple<int, text, frozen<part>>",
            r#"[1,null,{"CODE":"p"}]"#,
            json!([1, null, {"code": "p", "sizes": null}]),
        )
        .stored("vector<float, 2>", "[0.5,1]", json!([0.5, 1.0]))
        .dead("vector<float, 2>", "[0.5]", "2 elements")
        .stored("vector<text, 2>", &json!(["", "x".repeat(200)]).to_string(), json!(["", "x".repeat(200)]))
        .stored("vector<smallint, 2>", "[1,-1]", json!([1, -1]))
        .check();
}

/// The server sorts a literal itself, so it finds the row only if the key's bytes are in its order.
#[test]
fn a_set_in_a_key_is_one_key_in_any_order() {
    let ids = "00000001-0000-1000-8000-000000000000, 00000000-0001-1000-8000-000000000000, \
               00000001-0000-1000-8001-000000000000, 00000001-0000-1000-8080-000000000000";
    let sets = [
        ("int", "1, -1, 256, 0"),
        ("varint", "128, -129, 127, -1"),
        ("decimal", "10, 9.5, -0.5, -2"),
        ("double", "1.5, -2.5, 0.0, -1.5"),
        ("timestamp", "1, -1"),
        ("uuid", &format!("{UUID}, {ids}")),
        ("timeuuid", ids),
    ];
    let tuple = |part: &dyn Fn(&str, &str) -> String| sets.map(|(name, items)| part(name, items)).join(", ");
    let types = tuple(&|name, _| format!("frozen<set<{name}>>"));
    let case = Case::with_table(&format!("keyed (k frozen<tuple<{types}>> PRIMARY KEY, a int, b int)"), "");
    let forward = tuple(&|_, items| json!(items.split(", ").collect::<Vec<_>>()).to_string());
    let backward =
        tuple(&|_, items| json!(items.rsplit(", ").chain(items.split(", ")).collect::<Vec<_>>()).to_string());
    case.send([format!(r#"{{"k":[{forward}],"a":1}}"#), format!(r#"{{"k":[{backward}],"b":2}}"#)]);
    case.catch_up();
    let literal = tuple(&|_, items| format!("{{{items}}}"));
    assert_eq!(case.rows(&format!("SELECT a, b FROM keyed WHERE k = ({literal})")), json!([[1, 2]]));
}

#[test]
fn keys_headers_and_the_records_time_convert_like_values() {
    let case = Case::with_table(
        "seen (id bigint PRIMARY KEY, trace blob, tries int, hour bigint)",
        "[route.columns]\ntrace = 'header.trace'\ntries = 'header.tries'\n\
         hour = { from = 'meta.timestamp', bucket = '1h', unit = 's' }",
    );
    case.send([Record::new("{}")
        .key("42")
        .header("trace", b"\xff\x00")
        .header("tries", "3")
        .at(strait_tests::BASE_TIME_MS)]);
    case.catch_up();
    assert_eq!(
        case.rows("SELECT id, trace, tries, hour FROM seen"),
        json!([[42, "0xff00", 3, 1_741_514_400]])
    );
}
