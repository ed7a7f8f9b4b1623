//! `check`, `preview` and a run all warn of what may have been misread.

use serde_json::json;
use strait_tests::{Case, Must, wait_until_equal};

use super::{Stream, case_of, keyed};

const WARNINGS: [&str; 7] = [
    "value.ctiy is in none of 100 records (did you mean value.city?)",
    "value.total.gte = 1 has an operator in its path",
    "\"value.total * 100\" is never there",
    "tombstones would miss",
    "name = 'value.name.string'",
    "when = { \"value.__deleted\" = \"true\" }",
    "drops the field `colour`",
];

#[test]
fn check_preview_and_a_run_give_the_same_warnings_once_each() {
    let value = |id| json!({"id": id, "city": "Oslo", "total": 5, "name": {"string": "ann"}, "__deleted": "true", "part": {"code": "p", "colour": "red"}});
    let options = "columns = { city = 'value.ctiy', total = 'value.total * 100' }\n\
                   [[route]]\ntopic = '$CASE.people'\ntable = 'people'\nwhen = { 'value.total' = { gte = 1 } }";
    let table = "people (id int PRIMARY KEY, city text, total int, name text, part frozen<part>)";
    let case = case_of(vec![Stream(
        table,
        options,
        (0..100).map(|id| keyed(format!("{}", id + 1_000), value(id))).collect(),
    )]);

    case.consumer("check")
        .succeed()
        .says(&WARNINGS)
        .says(&["takes 100 of 100 sampled", "takes 0 of 100 sampled"]);
    case.consumer("check --strict").run().exited(1);
    case.consumer("preview --limit 100").succeed().says(&WARNINGS);

    let mut consumer = case.start();
    let count = |consumer: &mut strait_tests::Running, kind| {
        consumer.metrics().must().sum_where("strait_warnings_total", "kind", kind)
    };
    wait_until_equal(|| count(&mut consumer, "absent_source"), 1.0);
    assert_eq!(
        [count(&mut consumer, "operator_in_path"), count(&mut consumer, "object_as_text")],
        [2.0, 100.0]
    );
    let log = &consumer.stop().log;
    assert_eq!(WARNINGS.map(|warning| log.matches(warning).count()), [1; WARNINGS.len()], "{log}");
    let stored = json!([[null, null, r#"{"string":"ann"}"#, "p"]]);
    assert_eq!(case.rows("SELECT city, total, name, part.code FROM people WHERE id = 7"), stored);
}

#[test]
fn a_short_run_warns_at_its_end_and_a_preview_names_the_condition_that_was_not_met() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "when = { 'value.type' = 'made' }");
    case.send([json!({"id": 1, "type": "MADE"})]);
    case.catch_up()
        .says(&["takes none of 1 records", r#"none meets value.type = "made", though one has "MADE""#]);
    case.consumer("preview").succeed().says(&[r#"it wants value.type = "made", and value.type is "MADE""#]);

    case.cql("CREATE MATERIALIZED VIEW copy AS SELECT id FROM items WHERE id IS NOT NULL PRIMARY KEY (id)");
    case.route("copy", "");
    case.consumer("check").run().exited(2).says(&["is a view"]);
}
