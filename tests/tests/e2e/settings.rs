//! Flags, variables and the file; and the exit code when one of them is wrong.

use std::net::TcpListener;

use serde_json::json;
use strait_tests::{Case, ClosedPort, Must, Running};

const ITEMS: &str = "items (id int PRIMARY KEY)";

#[test]
fn a_flag_overrides_a_variable_and_a_variable_overrides_the_file() {
    let case = Case::with_table(ITEMS, "");
    let port = ClosedPort::reserve();
    let closed = port.address();
    let brokers = &case.servers.brokers;
    let nodes = &case.servers.nodes;
    let servers_in_file = |brokers: &str, nodes: &str| {
        case.route("items", &format!("[kafka]\nbrokers = '{brokers}'\n[scylla]\nnodes = '{nodes}'"));
    };
    let run = |flags: &str| case.consumer(&format!("run --until-caught-up {flags}"));

    case.send([r#"{"id":1}"#]);
    servers_in_file(brokers, nodes);
    run("").without_env("STRAIT_BROKERS").without_env("STRAIT_NODES").succeed();

    case.send([r#"{"id":2}"#]);
    servers_in_file(&closed, &closed);
    run("").succeed();

    case.send([r#"{"id":3}"#]);
    let flags = format!("--brokers {brokers} --nodes {nodes}");
    run(&flags).env("STRAIT_BROKERS", &closed).env("STRAIT_NODES", &closed).succeed();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1], [2], [3]]));
}

#[test]
fn flags_rename_a_pipeline_and_prefix_its_topics() {
    let case = Case::empty();
    case.cql(&format!("CREATE TABLE {ITEMS}"));
    case.create_topic("$CASE.in", 1, &[]);
    case.send_to("$CASE.in", [r#"{"id":1}"#]);
    case.file(
        "pipeline.toml",
        "name = 'unused'\nkeyspace = 'unused'\n[[route]]\ntopic = 'in'\ntable = 'items'",
    );
    case.consumer("--until-caught-up --name $CASE --keyspace $CASE --topic-prefix $CASE.").succeed();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
    assert_eq!(case.kafka.group_offsets(&case.name, &case.expand("$CASE.in")).must(), [Some(1)]);
}

#[test]
fn consistency_and_datacenter_reach_the_driver() {
    let case = Case::with_table(ITEMS, "");
    case.send([r#"{"id":1}"#]);
    // The keyspace has one replica, so nothing can be done at THREE, or in a datacenter that does not exist.
    case.consumer("run --datacenter atlantis").start().wait_for_warning("atlantis");
    let mut three = case.consumer("run --consistency three").start();
    let names_the_level = |consumer: &mut Running| {
        let (status, body) = consumer.get("/readyz").ok()?;
        (status == 503 && body.to_lowercase().contains("three")).then_some(())
    };
    three.watch("/readyz to name the consistency level", names_the_level).must();
    drop(three);
    assert_eq!(case.rows("SELECT id FROM items"), json!([]));

    let datacenter = case.cell("SELECT data_center FROM system.local");
    case.consumer("run --until-caught-up --consistency one --datacenter")
        .arg(datacenter.as_str().unwrap())
        .succeed();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
}

#[test]
fn bad_usage_exits_2_and_failed_work_exits_1() {
    let case = Case::with_table(ITEMS, "");
    case.consumer("--help").succeed().says(&["--pipeline", "dead-letters"]);
    for (arguments, named) in [
        ("run --frobnicate", "--frobnicate"),
        ("frobnicate", "frobnicate"),
        ("run --consistency most", "most"),
        ("offsets reset --to oldest --group other", "--to group"),
        ("run --listen nowhere", "nowhere"),
        ("run --pipeline missing.toml", "missing.toml"),
        ("run --keyspace $CASE_absent", "_absent"),
    ] {
        case.consumer(arguments).run().exited(2).says(&[named]);
    }

    let listener = TcpListener::bind("127.0.0.1:0").must();
    let taken = listener.local_addr().must().to_string();
    case.consumer(&format!("run --listen {taken}")).run().exited(1).says(&[&taken]);
}

#[test]
fn a_pipeline_file_means_the_same_however_an_editor_saved_it() {
    let case = Case::with_table("items (id int PRIMARY KEY, city text)", "");
    let text = case.expand(
        "name = '$CASE'\nkeyspace = '$CASE'\n\n[[route]]\ntopic = '$CASE'\ntable = 'items'\ncolumns = { city = { const = 'Tromsø 🌍' } }",
    );
    let windows = format!("\u{feff}{}\r\n\r\n", text.replace('\n', "\r\n"));
    let utf16 = |order: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let files = [
        text.clone().into_bytes(),
        windows.clone().into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    for (id, bytes) in files.iter().enumerate() {
        case.file("pipeline.toml", bytes);
        case.send([json!({"id": id})]);
        case.catch_up();
    }
    assert_eq!(case.rows("SELECT city FROM items"), json!(vec![["Tromsø 🌍"]; 4]));

    // Latin-1 cannot be told from other code pages, so it is refused, by line.
    let latin1: Vec<u8> = text.chars().filter_map(|c| u8::try_from(c).ok()).collect();
    case.file("pipeline.toml", latin1);
    let refused = case.consumer("check --offline").run().exited(2).says(&["UTF-8"]);
    let said = format!("{}{}", refused.stdout, refused.log);
    assert!(said.contains("pipeline.toml:7") || said.contains("line 7"), "{said}");
}

#[test]
fn migrations_beside_the_file_are_applied_once_before_the_first_record() {
    let case = Case::empty();
    case.create_topic("$CASE", 1, &[]);
    case.pipeline("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'items'");
    // Neither statement can run twice.
    case.file("steps/001_items.cql", "CREATE TABLE items (id int PRIMARY KEY)");
    case.send([r#"{"id":1}"#]);
    case.catch_up();
    case.file("steps/002_note.cql", "ALTER TABLE items ADD note text;");
    case.send([r#"{"id":2,"note":"x"}"#]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, note FROM items"), json!([[1, null], [2, "x"]]));
}
