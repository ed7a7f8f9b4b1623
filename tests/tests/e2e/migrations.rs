//! Migrations run once and in order, even if a statement fails or a process dies.

mod proxied;

use serde_json::{Value, json};
use strait_tests::{Case, ClosedPort, Must};

const ITEMS: &str = "CREATE TABLE items (id int PRIMARY KEY, marks list<text>);\n";

/// A statement that appends `text` to a list, so that running it twice would be noticed.
fn mark(text: &str) -> String {
    format!("UPDATE items SET marks = marks + ['{text}'] WHERE id = 0;\n")
}

fn with_migration(text: impl AsRef<[u8]>) -> Case {
    let case = Case::empty();
    let kafka = "[kafka]\nsession_timeout = '6s'";
    case.pipeline(&format!("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'items'\n{kafka}"));
    case.file("steps/001_items.cql", text);
    case
}

fn states(case: &Case) -> Vec<Value> {
    let lines = case.consumer("migrate status --json").run().json_lines();
    lines.iter().map(|line| line["state"].clone()).collect()
}

fn marks(case: &Case) -> Value {
    case.cell("SELECT marks FROM items WHERE id = 0")
}

#[test]
fn kafka_is_needed_only_while_something_is_pending_and_that_can_be_waived() {
    let case = with_migration(ITEMS);
    let closed = ClosedPort::reserve();
    let migrate = |flags| case.consumer(&format!("migrate --brokers {} {flags}", closed.address()));
    migrate("").run().exited(1).says(&["cannot reach Kafka", "--no-lock"]);
    assert_eq!(states(&case), ["pending"]);
    migrate("--no-lock").succeed();
    migrate("").succeed().says(&["applied"]);

    // Both servers warn of more replicas than there are nodes or racks.
    let replication = "{'class': 'NetworkTopologyStrategy', 'replication_factor': 9}";
    let steps = format!("CREATE KEYSPACE $CASE_x WITH replication = {replication}; DROP KEYSPACE $CASE_x");
    case.file("steps/002_warned.cql", case.expand(&steps));
    migrate("--no-lock").succeed().says(&["the database warns", "CREATE KEYSPACE", "replication factor"]);
}

#[test]
fn a_file_goes_on_from_the_statement_that_failed_and_may_then_not_be_edited() {
    let text = |last: &str| format!("{ITEMS}-- once; only\n{}{last}", mark("a;b"));
    // "Already exists" is an error here. It is accepted only from a statement whose earlier outcome is unknown.
    let case = with_migration(text(ITEMS));
    for _ in 0..2 {
        case.consumer("migrate").run().exited(1).says(&["001_items.cql:4", "already exist"]);
    }
    assert_eq!(states(&case), ["partial"]);
    case.file("steps/001_items.cql", text(&mark("c")));
    case.consumer("migrate").succeed();

    case.file("steps/001_items.cql", format!("\u{feff}{}", text(&mark("c")).replace('\n', "\r\n")));
    case.file("steps/010_more.cql", mark("d"));
    case.consumer("migrate").succeed();
    let overtaken = case.file("steps/002_late.cql", mark("e"));
    case.consumer("migrate").run().exited(1).says(&["002_late.cql", "next free number"]);
    assert_eq!(states(&case), ["applied", "overtaken", "applied"]);
    std::fs::remove_file(overtaken).must();
    case.file("steps/001_items.cql", text(&mark("f")));
    case.consumer("migrate").run().exited(1).says(&["001_items.cql was edited"]);
    assert_eq!(marks(&case), json!(["a;b", "c", "d"]));
}

#[test]
fn a_file_goes_on_in_the_keyspace_that_it_chose_and_runs_under_one_number_only() {
    let case = Case::empty();
    let other = Case::empty();
    case.create_topic("$CASE", 1, &[]);
    case.pipeline("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'items'");
    case.file("steps/001.cql", format!("USE {}; mistake", other.name));
    case.consumer("migrate").run().exited(1);
    let file =
        case.file("steps/001.cql", format!("USE {}; CREATE TABLE notes (id int PRIMARY KEY)", other.name));
    case.consumer("migrate").succeed();
    assert_eq!(other.cell("SELECT count(*) FROM notes"), 0);

    std::fs::rename(&file, file.with_file_name("002.cql")).unwrap();
    case.consumer("migrate").run().exited(1).says(&["002.cql", "another number"]);
}
