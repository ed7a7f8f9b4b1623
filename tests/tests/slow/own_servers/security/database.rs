//! The consumer against a secured database.

use serde_json::json;
use strait_tests::{Case, Record, wait_for, wait_until_equal};

use super::node::{Node, password};
use super::relay::Relay;
use super::{PASSWORD, WRONG_PASSWORD, checks, gives_up, keeps_secrets, side_by_side};

const CATCH_UP: &str = "run --until-caught-up";
const CA: &str = "--scylla-ca-file $CERTS/ca.crt";
const CLIENT: &str = "--scylla-cert-file $CERTS/client.crt --scylla-key-file $CERTS/client.key";
/// What `run` needs on Strait's own tables.
const OWN_RIGHTS: [&str; 4] = [
    "SELECT ON shop.strait_checkpoints",
    "MODIFY ON shop.strait_checkpoints",
    "MODIFY ON shop.strait_dead_letters",
    "MODIFY ON shop.strait_dead_letter_chunks",
];

#[test]
fn a_secured_database_lets_in_those_it_should_and_the_others_learn_why_not() {
    let _turn = crate::turn_for_a_server();
    let node = Node::start();
    // This makes Strait's own tables, which the other users may not.
    records_pass_with_a_password_in_plain_text_or_tls_and_no_secret_is_logged(&node);
    side_by_side(
        &node,
        checks![
            each_refusal_ends_the_consumer_with_its_cause_and_cure,
            a_certificate_for_another_address_is_refused_unless_that_is_waived,
            the_listed_rights_are_enough_and_each_is_needed,
            the_right_to_create_in_a_keyspace_is_enough_for_migrations,
            an_unauthorized_write_stops_the_consumer_before_its_record,
            a_password_that_changes_in_mid_run_stops_the_consumer_and_loses_nothing,
        ],
    );
    a_node_that_comes_back_demanding_certificates_keeps_only_those_who_have_one(node);
}

fn user_of(node: &Node, name: &str, table: &str) {
    node.user(name, &[&OWN_RIGHTS[..], &[&format!("MODIFY ON shop.{table}")]].concat());
}

fn next_offset(node: &Node, case: &Case) -> i64 {
    node.consumer_as("ann", case, "offsets --json").succeed().json_lines()[0]["next_offset"]
        .as_i64()
        .expect("an offset")
}

fn dead_letters(node: &Node, case: &Case) -> usize {
    node.consumer_as("ann", case, "dead-letters --json").succeed().json_lines().len()
}

fn records_pass_with_a_password_in_plain_text_or_tls_and_no_secret_is_logged(node: &Node) {
    let case = node.case("ways");
    case.file("password", format!("{PASSWORD}\n"));
    let ways = [
        "password_file = 'password'",
        "password_env = 'ANN'\nca_file = '$CERTS/ca.crt'",
        "password_env = 'ANN'\ntls = true",
    ];
    for (id, way) in ways.into_iter().enumerate() {
        case.route("ways", &node.certificates.expand(&format!("[scylla]\nusername = 'ann'\n{way}")));
        case.send([json!({"id": id})]);
        let system_ca = node.certificates.path(if way.contains("tls") { "ca.crt" } else { "other-ca.crt" });
        let consumer =
            node.consumer(&case, "--until-caught-up --log-level trace").env("SSL_CERT_FILE", system_ca);
        let log = &keeps_secrets(consumer.env("ANN", PASSWORD).succeed()).log;
        assert_eq!(log.contains("crosses the network unencrypted"), id == 0);
    }
    assert_eq!(node.ids("shop.ways"), [0, 1, 2]);
}

fn each_refusal_ends_the_consumer_with_its_cause_and_cure(node: &Node) {
    let case = node.case("refusals");
    let ann = |flags: &str| node.consumer_as("ann", &case, flags);
    let wrong = ann("--log-level trace").env("STRAIT_SCYLLA_PASSWORD", WRONG_PASSWORD);
    gives_up(wrong.start(), &["refused the login", "incorrect", "STRAIT_SCYLLA_PASSWORD"]);
    gives_up(node.consumer(&case, CA).start(), &["wants a user and a password", "--scylla-username"]);
    gives_up(ann("--scylla-tls").start(), &["not trusted (", "--scylla-ca-file"]);
    // A `ca_file` replaces the system's authorities, so that these must not help.
    let other_ca =
        ann("--scylla-ca-file $CERTS/other-ca.crt").env("SSL_CERT_FILE", node.certificates.path("ca.crt"));
    gives_up(other_ca.start(), &["not trusted (", "--scylla-ca-file"]);
    gives_up(case.consumer("--scylla-tls").start(), &["does not speak TLS", "--scylla-tls"]);
    node.consumer(&case, "check").run().exited(1).says(&["wants a user and a password"]);
}

fn a_certificate_for_another_address_is_refused_unless_that_is_waived(node: &Node) {
    let (case, relay) = (node.case("addresses"), Relay::before(&node.address()));
    relay.open();
    case.send([r#"{"id":1}"#]);
    let run = |flags: &str| {
        node.consumer_as("ann", &case, &format!("{CATCH_UP} --nodes 127.0.0.2:{} {flags}", relay.port))
    };
    gives_up(run(CA).start(), &["not for 127.0.0.2", "subject alternative name"]);
    gives_up(run("--scylla-tls-verify authority").start(), &["not trusted"]);
    assert_eq!(node.ids("shop.addresses"), [0; 0]);
    run(&format!("--scylla-tls-verify authority {CA}")).succeed().says(&["NOT FULLY VERIFIED"]);
    run("--scylla-tls-verify none").succeed().says(&["TLS IS NOT VERIFIED"]);
    assert_eq!(node.ids("shop.addresses"), [1]);
}

fn the_listed_rights_are_enough_and_each_is_needed(node: &Node) {
    let case = node.case("rights");
    user_of(node, "sink", "rights");
    let sink = |command: &str| node.consumer_as("sink", &case, &format!("{command} {CA}"));
    // A row, a delete, and a dead letter that needs chunks.
    case.send([json!({"id": 1}), json!({"id": 2}), json!({"id": "x".repeat(200_000)})]);
    case.send([Record::tombstone("2")]);
    for right in OWN_RIGHTS.into_iter().chain(["MODIFY ON shop.rights"]) {
        let (permission, table) = right.split_once(" ON ").expect("a right names its table");
        node.cql(&format!("REVOKE {right} FROM sink"));
        // Under a name of its own, each run starts at the oldest record.
        gives_up(
            sink(&format!("{CATCH_UP} --name $CASE-{permission}-{table}")).start(),
            &[&format!("no {permission} permission on <table {table}>"), "grant"],
        );
        node.cql(&format!("GRANT {right} TO sink"));
    }
    for command in ["check", CATCH_UP, "offsets", "preview --topic $CASE"] {
        sink(command).succeed();
    }
    assert_eq!(node.ids("shop.rights"), [1]);
    wait_for("the group to allow a reset", || sink("offsets reset --to newest --yes").run().status.success());

    gives_up(sink("dead-letters").start(), &["no SELECT permission on <table shop.strait_dead_letters>"]);
    node.cql("GRANT SELECT ON shop.strait_dead_letters TO sink");
    node.cql("GRANT SELECT ON shop.strait_dead_letter_chunks TO sink");
    assert_eq!(sink("dead-letters --show --json").succeed().json_lines().len(), 1);
    gives_up(sink("verify").start(), &["no SELECT permission on <table shop.rights>"]);
    node.cql("GRANT SELECT ON shop.rights TO sink");
    for command in ["verify", "dead-letters purge --yes"] {
        sink(command).succeed();
    }
}

fn the_right_to_create_in_a_keyspace_is_enough_for_migrations(node: &Node) {
    let case = Case::empty();
    case.create_topic("$CASE", 1, &[]);
    case.pipeline("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'items'");
    case.file("steps/001_items.cql", "CREATE TABLE items (id int PRIMARY KEY)");
    node.cql("CREATE KEYSPACE own WITH replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 1}");
    node.user("builder", &[""; 0]);
    let run = |user| node.consumer_as(user, &case, &format!("{CATCH_UP} --keyspace own"));
    gives_up(run("builder").start(), &["no CREATE permission", "own"]);
    node.cql("GRANT CREATE ON KEYSPACE own TO builder");
    case.send([r#"{"id":1}"#]);
    run("builder").succeed();

    // Once they are applied, another user need only see that they are.
    let rights =
        OWN_RIGHTS.into_iter().chain(["MODIFY ON shop.items"]).map(|right| right.replace("shop", "own"));
    node.user("runner", &rights.collect::<Vec<_>>());
    gives_up(run("runner").start(), &["no SELECT permission on <table own.strait_migrations>"]);
    node.cql("GRANT SELECT ON own.strait_migrations TO runner");
    case.send([r#"{"id":2}"#]);
    run("runner").succeed();
    assert_eq!(node.ids("own.items"), [1, 2]);
}

fn an_unauthorized_write_stops_the_consumer_before_its_record(node: &Node) {
    let case = node.case("allowed");
    node.cql("CREATE TABLE shop.denied (id int PRIMARY KEY)");
    let route = |table| {
        format!("[[route]]\ntopic = '$CASE'\ntable = '{table}'\nwhen = {{ 'value.to' = '{table}' }}\n")
    };
    case.pipeline(&[route("allowed"), route("denied")].concat());
    user_of(node, "clerk", "allowed");
    case.send([(0, "allowed"), (1, "denied"), (2, "allowed")].map(|(id, to)| json!({"id": id, "to": to})));

    gives_up(
        node.consumer_as("clerk", &case, "").start(),
        &["no MODIFY permission on <table shop.denied>", "grant"],
    );
    assert_eq!(node.ids("shop.allowed"), [0, 2]);
    assert!(next_offset(node, &case) <= 1);

    node.cql("GRANT MODIFY ON shop.denied TO clerk");
    node.consumer_as("clerk", &case, CATCH_UP).succeed();
    assert_eq!((node.ids("shop.allowed"), node.ids("shop.denied")), (vec![0, 2], vec![1]));
    assert_eq!((next_offset(node, &case), dead_letters(node, &case)), (3, 0));
}

fn a_password_that_changes_in_mid_run_stops_the_consumer_and_loses_nothing(node: &Node) {
    let (case, relay) = (node.case("changes"), Relay::before(&node.address()));
    user_of(node, "bob", "changes");
    let bob =
        |command| node.consumer_as("bob", &case, &format!("{command} {CA} --nodes 127.0.0.1:{}", relay.port));
    // At first the node seems to be still starting, and that is no reason to stop.
    let mut consumer = bob("run").start();
    consumer.wait_for_log("cannot reach the database");
    relay.open();
    case.send([r#"{"id":1}"#]);
    consumer.wait_until_settled(1);

    node.cql(&format!("ALTER ROLE bob WITH {}", password(WRONG_PASSWORD)));
    relay.cut();
    case.send([r#"{"id":2}"#]);
    gives_up(consumer, &["refused the login"]);
    assert!(next_offset(node, &case) <= 1);

    bob(CATCH_UP).env("STRAIT_SCYLLA_PASSWORD", WRONG_PASSWORD).succeed();
    assert_eq!((node.ids("shop.changes"), dead_letters(node, &case)), (vec![1, 2], 0));
}

fn a_node_that_comes_back_demanding_certificates_keeps_only_those_who_have_one(node: Node) {
    let (case, idle_case) = (node.case("strict"), node.case("idle"));
    let with = node.consumer_as("ann", &case, &format!("{CA} {CLIENT}")).start();
    let mut without = node.consumer_as("ann", &idle_case, CA).start();
    [&case, &idle_case].into_iter().for_each(|case| case.send([r#"{"id":1}"#]));
    without.wait_until_settled(1);
    wait_until_equal(|| node.ids("shop.strict"), vec![1]);

    let node = node.restart_strict();
    case.send([r#"{"id":2}"#]);
    let ann = |flags: &str| node.consumer_as("ann", &idle_case, flags).start();
    let stranger = format!("{CA} {}", CLIENT.replace("client", "stranger"));
    for consumer in [without, ann(CA), ann(&stranger)] {
        gives_up(consumer, &["wants a client certificate", "--scylla-cert-file"]);
    }
    gives_up(ann(""), &["speaks only TLS", "--scylla-tls"]);
    wait_until_equal(|| node.ids("shop.strict"), vec![1, 2]);
    with.stop();
}
