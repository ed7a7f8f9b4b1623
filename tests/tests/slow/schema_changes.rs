//! Many changes of schema at once, beside a running consumer and while another starts.

use std::thread::scope;

use serde_json::{Value, json};
use strait_tests::trips::*;
use strait_tests::{Case, Database, Must, wait_until_equal};

const TABLES: [&str; 4] = ["a", "b", "c", "d"];
const ROUNDS: usize = 12;

/// Runs `change` on every table at the same time, each from a client of its own.
fn alter_all(case: &Case, clients: &[Database], change: &str) {
    scope(|scope| {
        for (client, table) in clients.iter().zip(TABLES) {
            let cql = format!("ALTER TABLE {}.{table} {change}", case.name);
            scope.spawn(move || client.execute(&cql).must());
        }
    });
}

/// A record with every field that its table will ever have a column for.
fn record(id: usize) -> Value {
    let mut record = json!({"id": id, "part": {"code": "p"}});
    for round in 0..ROUNDS {
        record[format!("c{round}")] = json!(id);
    }
    record
}

#[test]
fn four_tables_gain_a_column_at_once_twelve_times_and_the_consumer_lives() {
    let case = Case::empty();
    case.cql("CREATE TYPE part (code text)");
    for table in TABLES {
        case.cql(&format!("CREATE TABLE {table} (id int PRIMARY KEY, part frozen<part>)"));
    }
    case.create_topic("$CASE", 1, &[]);
    let routes = TABLES.map(|table| format!("[[route]]\ntopic = '$CASE'\ntable = '{table}'\n"));
    case.pipeline(&format!("{}{QUICK}", routes.concat()));
    let clients = TABLES.map(|_| Database::connect(&case.servers.nodes).must());
    let mut consumers = vec![case.start()];
    consumers[0].readiness(200).must();

    for round in 0..ROUNDS {
        if round % 4 == 3 {
            consumers.push(case.start());
        }
        case.send([record(round)]);
        alter_all(&case, &clients, &format!("ADD c{round} int"));
    }
    alter_all(&case, &clients, "DROP c0");
    case.cql("ALTER TYPE part ADD size int");
    case.send([json!({"id": ROUNDS, "c0": 1, "c11": 1, "part": {"code": "q", "size": 7}})]);

    for table in TABLES {
        let last = format!("SELECT c11, part.size FROM {table} WHERE id = {ROUNDS}");
        consumers[0].watch("the last record", |_| (case.rows(&last) == json!([[1, 7]])).then_some(())).must();
        wait_until_equal(|| case.cell(&format!("SELECT count(*) FROM {table}")), json!(ROUNDS + 1));
    }
    assert_no_dead_letters(&case);
    for mut consumer in consumers {
        consumer.readiness(200).must();
        consumer.stop();
    }
}
