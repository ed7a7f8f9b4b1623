//! `consumer migrate diff`: what it prints is applied, and then it has nothing more to print.

use serde_json::json;
use strait_tests::{Case, Finished, Must};

const FIRST: &str = r#"
CREATE TYPE zone (name text);
CREATE TYPE address (street text, zone frozen<zone>);
CREATE TABLE orders (
    shop text, day date, id int, owner text STATIC, note text, "To" frozen<address>, tags set<text>,
    PRIMARY KEY ((shop, day), id)
) WITH CLUSTERING ORDER BY (id DESC) AND comment = 'it''s;	new' AND default_time_to_live = 86400
    AND compaction = {'class': 'TimeWindowCompactionStrategy', 'compaction_window_unit': 'HOURS'};
CREATE INDEX ON orders (tags);
CREATE TABLE people (id int PRIMARY KEY, city text, phone text);
CREATE MATERIALIZED VIEW by_city AS SELECT id, city FROM people WHERE city IS NOT NULL AND id IS NOT NULL
    PRIMARY KEY (city, id);
CREATE TYPE stamp (at timestamp);
CREATE TABLE old (id int PRIMARY KEY, stamp frozen<stamp>)
"#;

/// Its names are qualified, as those of `DESCRIBE` are.
const SECOND: &str = r#"
CREATE TYPE $CASE.zone (code int, name text);
CREATE TYPE $CASE.address (street text, zone frozen<zone>);
CREATE TABLE $CASE.orders (
    shop text, day date, id int, owner text STATIC, "order" decimal, "To" frozen<address>, tags set<text>,
    PRIMARY KEY ((shop, day), id)
) WITH CLUSTERING ORDER BY (id DESC) AND bloom_filter_fp_chance = 0.05;
CREATE INDEX by_total ON $CASE.orders ("order");
CREATE TABLE $CASE.people (id int PRIMARY KEY, city text);
CREATE MATERIALIZED VIEW $CASE.by_city AS SELECT id, city FROM $CASE.people
    WHERE city IS NOT NULL AND id IS NOT NULL PRIMARY KEY (city, id) WITH comment = 'kept'
"#;

fn with_migrations() -> Case {
    let case = Case::empty();
    case.pipeline("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'orders'");
    case
}

fn diff(case: &Case, wanted: &str, flags: &str) -> Finished {
    let text = format!("\u{feff}{}", case.expand(wanted).replace('\n', "\r\n"));
    case.consumer(&format!("migrate diff {flags}")).arg(case.file("wanted.cql", text)).run()
}

fn apply(case: &Case, number: u32, migration: &Finished) {
    case.file(&format!("steps/{number}.cql"), &migration.stdout);
    case.consumer("migrate").succeed();
}

#[test]
fn after_a_diff_is_applied_a_second_is_empty_and_only_the_flag_drops() {
    let case = with_migrations();
    case.cql("DROP KEYSPACE $CASE");
    let first = diff(&case, FIRST, "").exited(0);
    assert!(
        !first.stdout.contains("org.apache") && !first.stdout.contains("compression"),
        "{}",
        first.stdout
    );
    apply(&case, 1, &first);
    assert_eq!(diff(&case, FIRST, "--drop").exited(0).stdout, "");
    let options = "SELECT comment, default_time_to_live FROM system_schema.tables \
                   WHERE keyspace_name = '$CASE' AND table_name = 'orders'";
    assert_eq!(case.rows(options), json!([["it's;\tnew", 86_400]]));
    case.cql("INSERT INTO $CASE.people (id, city, phone) VALUES (1, 'Oslo', '5')");

    let lacking = ["table old", "column note of orders", "index orders_tags_idx", "type stamp", "--drop"];
    let without_drops = diff(&case, SECOND, "").exited(0).says(&lacking);
    assert!(!without_drops.stdout.contains("DROP"), "{}", without_drops.stdout);
    apply(&case, 2, &without_drops);
    assert_eq!(case.rows(options), json!([["", 0]]));
    assert_eq!(case.rows("SELECT id, phone FROM $CASE.people"), json!([[1, "5"]]));

    let rest = diff(&case, SECOND, "--drop").exited(0);
    let is_left = |line: &str| line.contains("DROP") || !line.starts_with("ALTER");
    assert!(rest.stdout.lines().all(is_left), "{}", rest.stdout);
    apply(&case, 3, &rest);
    assert_eq!(diff(&case, SECOND, "--drop --json").exited(0).stdout, "");
    assert_eq!(case.rows("SELECT * FROM $CASE.people"), json!([[1, "Oslo"]]));
}

#[test]
fn a_change_that_needs_a_new_table_is_named_and_a_bad_file_leaves_nothing_behind() {
    let case = with_migrations();
    case.cql("CREATE TYPE part (a int, b int)");
    case.cql("CREATE TABLE orders (id int, at int, PRIMARY KEY (id, at))");
    case.cql("CREATE TABLE people (id int PRIMARY KEY, age int)");
    let wanted = "CREATE TYPE part (a text);
        CREATE TABLE orders (id int, at int, PRIMARY KEY (id, at)) WITH CLUSTERING ORDER BY (at DESC);
        CREATE TABLE people (id int PRIMARY KEY, age text, city text)";
    let lines = diff(&case, wanted, "--drop --json").exited(1).says(&[
        "field a of type part cannot change from int to text",
        "field b of type part cannot be dropped",
        "from ((id int), at int) to ((id int), at int DESC); that needs a new table",
        "column age of people cannot change from int to text",
    ]);
    let statements: Vec<_> = lines.json_lines().iter().filter_map(|line| line.get("cql").cloned()).collect();
    assert_eq!(statements, ["ALTER TABLE people ADD city text"]);

    let bad = "CREATE TABLE $CASE (id int PRIMARY KEY);\nDROP TABLE $CASE.people";
    diff(&case, bad, "").exited(2).says(&["wanted.cql: line 2"]);
    assert_eq!(case.cell("SELECT count(*) FROM people"), 0);
    let tables = case.database.rows("SELECT table_name FROM system_schema.tables").must();
    assert!(!tables.contains(&vec![json!(case.name)]), "the scratch keyspace should be gone");
}
