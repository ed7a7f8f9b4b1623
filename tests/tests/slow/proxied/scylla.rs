//! The built-in pipeline on a node that answers as ScyllaDB does.

use std::collections::BTreeSet;
use std::sync::mpsc;

use strait_tests::proxy::{Action, Distribution};
use strait_tests::{Case, Must, Program};

#[test]
fn the_built_in_pipeline_gives_its_tables_the_tombstone_gc_that_check_advises() {
    let case = Case::empty();
    case.social_log().create(1).must();
    let proxy = case.proxy();
    let scylla = proxy.imitate_scylla(&case.database, 1, Distribution::Vnodes).must();
    scylla.set_tombstone_gc("users", "disabled");
    let (seen, statements) = mpsc::channel();
    proxy.set_rule(move |request| {
        if request.cql.contains("tombstone_gc") {
            seen.send(request.cql.clone()).unwrap();
        }
        Action::Pass
    });
    let consumer = |command: &str| {
        let servers = format!("--brokers {} --nodes {}", case.servers.brokers, proxy.address());
        let names = case.expand("--name $CASE --keyspace $CASE --topic-prefix $CASE.");
        Program::built("consumer").must().args(&format!("{command} {servers} {names}"))
    };

    // The Cassandra behind the proxy refuses the option, which must not keep the pipeline from starting.
    consumer("migrate").succeed().says(&["cannot set tombstone_gc"]);
    let sent: BTreeSet<_> = statements.try_iter().collect();
    let checked = consumer("check").succeed();
    let advice = checked.stdout.lines().filter_map(|line| Some(line.split_once("; run ")?.1.to_owned()));
    assert_eq!(sent, advice.collect());
    assert!(sent.contains(&case.expand("ALTER TABLE $CASE.posts WITH tombstone_gc = {'mode': 'timeout'}")));
    assert!(!sent.iter().any(|cql| cql.contains(".users ") || cql.contains(".post_stats ")), "{sent:?}");

    consumer("migrate").succeed();
    assert_eq!(statements.try_iter().count(), 0, "a later choice of the operator's must be left alone");
}
