//! The consumer against a secured database.

use serde_json::json;
use strait_tests::secrets::{PASSWORD, WRONG_PASSWORD, keeps_secrets};
use strait_tests::{Case, OwnServer, Record, wait_for, wait_until_equal};

use super::node::{Node, password};
use super::relay::Relay;
use super::{checks, fails_with, run_in_parallel, tls_gateway};

const CATCH_UP: &str = "run --until-caught-up";
const CA: &str = "--scylla-ca-file $CERTS/ca.crt";
const CLIENT: &str = "--scylla-cert-file $CERTS/client.crt --scylla-key-file $CERTS/client.key";
/// What `run` needs on Strait's own tables.
const OWN_PERMISSIONS: [&str; 4] = [
    "SELECT ON shop.strait_checkpoints",
    "MODIFY ON shop.strait_checkpoints",
    "MODIFY ON shop.strait_dead_letters",
    "MODIFY ON shop.strait_dead_letter_chunks",
];

#[test]
fn a_secured_database_admits_valid_clients_and_every_rejection_is_explained() {
    let _lock = OwnServer::lock_for_test();
    let node = Node::start();
    // This check creates Strait's own tables, which the users of the other checks may not do.
    records_pass_with_a_password_in_plain_text_or_tls_and_no_secret_is_logged(&node);
    run_in_parallel(
        &node,
        checks![
            each_rejection_ends_the_consumer_with_its_cause_and_fix,
            a_certificate_for_another_address_is_refused_unless_that_is_waived,
            a_certificate_may_name_a_host_of_the_settings_and_no_other,
            the_listed_permissions_are_enough_and_each_is_needed,
            the_permission_to_create_in_a_keyspace_is_enough_for_migrations,
            an_unauthorized_write_stops_the_consumer_before_its_record,
            a_password_that_changes_in_mid_run_stops_the_consumer_and_loses_nothing,
        ],
    );
    a_node_that_comes_back_demanding_certificates_keeps_only_those_who_have_one(node);
}

fn user_of(node: &Node, name: &str, table: &str) {
    node.user(name, &[&OWN_PERMISSIONS[..], &[&format!("MODIFY ON shop.{table}")]].concat());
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

fn each_rejection_ends_the_consumer_with_its_cause_and_fix(node: &Node) {
    let case = node.case("rejections");
    let ann = |flags: &str| node.consumer_as("ann", &case, flags);
    let wrong = ann("--log-level trace").env("STRAIT_SCYLLA_PASSWORD", WRONG_PASSWORD);
    fails_with(wrong.start(), &["refused the login", "incorrect", "STRAIT_SCYLLA_PASSWORD"]);
    fails_with(node.consumer(&case, CA).start(), &["wants a user and a password", "--scylla-username"]);
    fails_with(ann("--scylla-tls").start(), &["not trusted (", "--scylla-ca-file"]);
    // A `ca_file` replaces the system's CAs, so the correct CA among those must not help.
    let other_ca =
        ann("--scylla-ca-file $CERTS/other-ca.crt").env("SSL_CERT_FILE", node.certificates.path("ca.crt"));
    fails_with(other_ca.start(), &["not trusted (", "--scylla-ca-file"]);
    fails_with(case.consumer("--scylla-tls").start(), &["does not speak TLS", "--scylla-tls"]);
    node.consumer(&case, "check").run().exited(1).says(&["wants a user and a password"]);
}

fn a_certificate_for_another_address_is_refused_unless_that_is_waived(node: &Node) {
    let case = node.case("addresses");
    let relay = Relay::in_front_of(&node.address());
    relay.open();
    case.send([r#"{"id":1}"#]);
    let run = |flags: &str| {
        node.consumer_as("ann", &case, &format!("{CATCH_UP} --nodes 127.0.0.2:{} {flags}", relay.port))
    };
    fails_with(run(CA).start(), &["not for 127.0.0.2", "subject alternative name"]);
    fails_with(run("--scylla-tls-verify authority").start(), &["not trusted"]);
    assert_eq!(node.ids("shop.addresses"), [0; 0]);
    run(&format!("--scylla-tls-verify authority {CA}")).succeed().says(&["NOT FULLY VERIFIED"]);
    run("--scylla-tls-verify none").succeed().says(&["TLS IS NOT VERIFIED"]);
    assert_eq!(node.ids("shop.addresses"), [1]);
}

fn a_certificate_may_name_a_host_of_the_settings_and_no_other(node: &Node) {
    let case = node.case("hosts");
    let [named, misnamed, forged] = ["localhost", "elsewhere.test", "forged"]
        .map(|name| tls_gateway::start(&node.address(), &node.certificates, name));
    let run = |flags: String| node.consumer_as("ann", &case, &format!("{CATCH_UP} {CA} {flags}"));
    let translated = |port| format!("--scylla-addresses {}=localhost:{port}", node.address());
    case.send([r#"{"id":1}"#]);
    let ways = [
        format!("--nodes localhost:{misnamed}"),
        translated(misnamed),
        // The contact point is sound here, and only the node behind it is not.
        format!("--nodes localhost:{named} {}", translated(misnamed)),
    ];
    for flags in ways {
        fails_with(run(flags).start(), &["not for localhost or 127.0.0.1", "subject alternative name"]);
    }
    fails_with(run(format!("--nodes 127.0.0.1:{named}")).start(), &["not for 127.0.0.1"]);
    fails_with(run(format!("--nodes localhost:{forged}")).start(), &["not trusted ("]);
    assert_eq!(node.ids("shop.hosts"), [0; 0]);

    run(format!("--nodes localhost:{named}")).succeed();
    case.send([r#"{"id":2}"#]);
    run(translated(named)).succeed();
    assert_eq!(node.ids("shop.hosts"), [1, 2]);
}

fn the_listed_permissions_are_enough_and_each_is_needed(node: &Node) {
    let case = node.case("granted");
    user_of(node, "sink", "granted");
    let sink = |command: &str| node.consumer_as("sink", &case, &format!("{command} {CA}"));
    // A row, a delete, and a dead letter that needs chunks.
    case.send([json!({"id": 1}), json!({"id": 2}), json!({"id": "x".repeat(200_000)})]);
    case.send([Record::tombstone("2")]);
    for grant in OWN_PERMISSIONS.into_iter().chain(["MODIFY ON shop.granted"]) {
        let (permission, table) = grant.split_once(" ON ").expect("a grant names its table");
        node.cql(&format!("REVOKE {grant} FROM sink"));
        // Under a name of its own, each run starts at the oldest record.
        fails_with(
            sink(&format!("{CATCH_UP} --name $CASE-{permission}-{table}")).start(),
            &[&format!("no {permission} permission on <table {table}>"), "grant"],
        );
        node.cql(&format!("GRANT {grant} TO sink"));
    }
    for command in ["check", CATCH_UP, "offsets", "preview --topic $CASE"] {
        sink(command).succeed();
    }
    assert_eq!(node.ids("shop.granted"), [1]);
    wait_for("the group to allow a reset", || sink("offsets reset --to newest --yes").run().status.success());

    fails_with(sink("dead-letters").start(), &["no SELECT permission on <table shop.strait_dead_letters>"]);
    node.cql("GRANT SELECT ON shop.strait_dead_letters TO sink");
    node.cql("GRANT SELECT ON shop.strait_dead_letter_chunks TO sink");
    assert_eq!(sink("dead-letters --show --json").succeed().json_lines().len(), 1);
    fails_with(sink("verify").start(), &["no SELECT permission on <table shop.granted>"]);
    node.cql("GRANT SELECT ON shop.granted TO sink");
    for command in ["verify", "dead-letters purge --yes"] {
        sink(command).succeed();
    }
}

fn the_permission_to_create_in_a_keyspace_is_enough_for_migrations(node: &Node) {
    let case = Case::empty();
    case.create_topic("$CASE", 1, &[]);
    case.pipeline("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'items'");
    case.file("steps/001_items.cql", "CREATE TABLE items (id int PRIMARY KEY)");
    node.cql("CREATE KEYSPACE own WITH replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 1}");
    node.user("builder", &[""; 0]);
    let run = |user| node.consumer_as(user, &case, &format!("{CATCH_UP} --keyspace own"));
    fails_with(run("builder").start(), &["no CREATE permission", "own"]);
    node.cql("GRANT CREATE ON KEYSPACE own TO builder");
    case.send([r#"{"id":1}"#]);
    run("builder").succeed();

    // Once they are applied, another user need only see that they are.
    let grants =
        OWN_PERMISSIONS.into_iter().chain(["MODIFY ON shop.items"]).map(|grant| grant.replace("shop", "own"));
    node.user("runner", &grants.collect::<Vec<_>>());
    fails_with(run("runner").start(), &["no SELECT permission on <table own.strait_migrations>"]);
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

    fails_with(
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
    let case = node.case("changes");
    let relay = Relay::in_front_of(&node.address());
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
    relay.disconnect();
    case.send([r#"{"id":2}"#]);
    fails_with(consumer, &["refused the login"]);
    assert!(next_offset(node, &case) <= 1);

    bob(CATCH_UP).env("STRAIT_SCYLLA_PASSWORD", WRONG_PASSWORD).succeed();
    assert_eq!((node.ids("shop.changes"), dead_letters(node, &case)), (vec![1, 2], 0));
}

fn a_node_that_comes_back_demanding_certificates_keeps_only_those_who_have_one(node: Node) {
    let case = node.case("strict");
    let idle_case = node.case("idle");
    let with = node.consumer_as("ann", &case, &format!("{CA} {CLIENT}")).start();
    let mut without = node.consumer_as("ann", &idle_case, CA).start();
    case.send([r#"{"id":1}"#]);
    idle_case.send([r#"{"id":1}"#]);
    without.wait_until_settled(1);
    wait_until_equal(|| node.ids("shop.strict"), vec![1]);

    let node = node.restart_strict();
    case.send([r#"{"id":2}"#]);
    let ann = |flags: &str| node.consumer_as("ann", &idle_case, flags).start();
    let untrusted = format!("{CA} {}", CLIENT.replace("client", "untrusted"));
    for consumer in [without, ann(CA), ann(&untrusted)] {
        fails_with(consumer, &["wants a client certificate", "--scylla-cert-file"]);
    }
    fails_with(ann(""), &["speaks only TLS", "--scylla-tls"]);
    wait_until_equal(|| node.ids("shop.strict"), vec![1, 2]);
    with.stop();
}
