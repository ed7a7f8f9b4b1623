//! Indexes and `tombstone_gc`, which limit what may be written or replayed.

use serde_json::{Value, json};
use strait_tests::proxy::Action;
use strait_tests::trips::*;
use strait_tests::{Case, Must, Record, wait_for};

use super::{TABLETS, scylla_proxy};

#[test]
fn a_long_indexed_value_is_a_dead_letter_and_is_not_sent_once_the_index_is_known() {
    let case = Case::with_table("tags (id int PRIMARY KEY, tag text)", QUICK);
    let (proxy, scylla) = scylla_proxy(&case, 1, TABLETS);
    let tag = |id: i32, letter: &str, bytes| json!({"id": id, "tag": letter.repeat(bytes)});
    let mut consumer = case.start_through(&proxy);

    // An index that the consumer does not know yet fails the write as an outage would.
    scylla.add_index("tags", "tag");
    case.send([tag(0, "x", 70_000)]);
    wait_for("a failure", || scylla.take_served("tags").iter().any(|request| request.is_refused));
    case.cql("CREATE INDEX ON tags (tag)");
    wait_until_caught_up(&case);

    proxy.intercept(Action::Hold, |request| request.writes("tags") && request.contains("yyyy"));
    case.send([tag(1, "y", 65_534), tag(2, "z", 60_000)]);
    wait_for("the records or a write", || {
        proxy.intercepted() > 0 || checkpoints(&case, "next_offset") == [3]
    });
    assert_eq!(proxy.intercepted(), 0);
    consumer.readiness(200).must();
    assert_eq!(case.rows("SELECT id FROM tags"), json!([[2]]));
    let letters = case.dead_letters();
    let codes: Value = letters.iter().map(|letter| json!([letter["offset"], letter["code"]])).collect();
    assert_eq!(codes, json!([[0, "bad_key"], [1, "bad_key"]]));
    assert!(letters[1]["reason"].to_string().contains("tags_tag_idx"), "{}", letters[1]["reason"]);
}

#[test]
fn with_tombstones_that_go_at_once_a_replay_holds_only_the_letter_that_could_revive_a_row() {
    let case = Case::with_table("items (id int PRIMARY KEY, day date)", "");
    let (proxy, scylla) = scylla_proxy(&case, 1, TABLETS);
    let consumer = |arguments: &str| case.consumer(arguments).env("STRAIT_NODES", proxy.address());
    let item = |id: i32| Record::from(json!({"id": id, "day": "09/03/2025"})).key(id.to_string());
    case.send([item(1), item(2), Record::tombstone("2")]);
    consumer("run --until-caught-up").succeed();
    assert_eq!(case.dead_offsets(), [0, 1]);

    let warns = || {
        let check = consumer("check").succeed();
        format!("{}{}", check.stdout, check.log).contains("WITH tombstone_gc = {'mode': 'timeout'}")
    };
    case.route("items", "tombstones = 'ignore'\nnulls = 'unset'");
    assert!(!warns(), "this route leaves no tombstone");
    let day = "columns = { day = { from = 'value.day', pattern = '%d/%m/%Y' } }";
    case.route("items", &format!("{day}\n[limits]\n{SHORT_SYNC}"));
    assert!(warns());

    consumer("dead-letters replay").run().says(&["could bring deleted data back", "--allow-old"]);
    assert_eq!(case.dead_offsets(), [1]);
    assert_eq!(case.rows("SELECT id, day FROM items"), json!([[1, "2025-03-09"]]));

    scylla.set_tombstone_gc("items", "timeout");
    assert!(!warns());
    consumer("dead-letters replay").succeed();
    assert_no_dead_letters(&case);
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
}
