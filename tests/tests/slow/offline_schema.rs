//! The tables that are known without a server equal those that the real one builds from the same statements.

use strait_codec::table::{Catalog, Table};
use strait_pipeline::config::{Name, ScyllaSettings};
use strait_pipeline::migrations::Migration;
use strait_pipeline::offline::OfflineCatalog;
use strait_scylla::database::{Database, Scope};
use strait_tests::{Case, Must, TIMEOUT, block_on};

// Both servers must take every statement here. That leaves masks, CDC, and local and custom indexes to the unit tests.
const FIRST: &str = r#"
CREATE KEYSPACE IF NOT EXISTS $CASE WITH replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 1};
CREATE TYPE zone (code int, "Name" varchar);
CREATE TYPE $CASE.address (street text, zone frozen<zone>, phones list<text>, spot tuple<float, set<int>>);
CREATE TYPE unused (a int);

-- A comment; with a semicolon.
CREATE TABLE IF NOT EXISTS "Orders" (
    zebra VARCHAR, seq int, day date, shop text, at timeuuid, /* in no order */
    owner text STATIC, "order" decimal, "Odd ""name""" blob, obsolete int,
    tags set<text>, marks list<int>, sizes map<text, int>, path frozen<list<int>>,
    nested frozen<map<text, list<set<int>>>>, homes map<int, frozen<address>>, inside frozen<list<zone>>,
    pair tuple<zone, list<int>, tuple<inet>>, embedding vector<float, 3>, vectors list<vector<float, 2>>,
    open zone, home frozen<$CASE.address>,
    PRIMARY KEY ((shop, day), seq, at),
) WITH CLUSTERING ORDER BY (seq DESC, at ASC) AND comment = 'it''s; /* kept */' AND bloom_filter_fp_chance = 0.05;

USE $CASE;
create columnfamily People (
    id uuid primary key, city text, a ascii, b bigint, c boolean, d double, e duration, f smallint, g time,
    h timestamp, i tinyint, j varint
);
INSERT INTO people (id, city) VALUES (5a1c395e-b41f-11e5-9f22-ba0be0483c18, 'DROP TABLE people;');
CREATE TABLE visits (page text PRIMARY KEY, obsolete int)
"#;

const SECOND: &str = r#"
ALTER TYPE zone ADD since date;
ALTER TYPE zone RENAME code TO number AND "Name" TO label;
CREATE TYPE IF NOT EXISTS zone (other int);
DROP TYPE unused;
DROP TYPE IF EXISTS unused;

ALTER TABLE "Orders" ADD (region frozen<zone> STATIC, added set<frozen<tuple<int, text>>>);
ALTER TABLE $CASE."Orders" DROP obsolete;
ALTER TABLE "Orders" RENAME seq TO position AND shop TO "Shop";
ALTER TABLE "Orders" WITH default_time_to_live = 86400;
CREATE INDEX ON "Orders" ("Odd ""name""");
CREATE INDEX ON "Orders" (tags);
CREATE INDEX ON "Orders" (sizes);
CREATE INDEX ON "Orders" (KEYS(sizes));
CREATE INDEX IF NOT EXISTS twin ON "Orders" (VALUES(sizes));
CREATE INDEX by_entry ON $CASE."Orders" (ENTRIES(sizes));
CREATE INDEX by_path ON "Orders" (FULL(path));
CREATE INDEX by_owner ON "Orders" (owner);
DROP INDEX $CASE.by_entry;

CREATE TABLE IF NOT EXISTS people (other int PRIMARY KEY);
CREATE MATERIALIZED VIEW by_city AS SELECT id, city FROM people WHERE city IS NOT NULL AND id IS NOT NULL
    PRIMARY KEY (city, id);
ALTER MATERIALIZED VIEW by_city WITH comment = 'changed';
DROP MATERIALIZED VIEW IF EXISTS absent;

DROP TABLE visits;
CREATE TABLE visits (page text PRIMARY KEY, total counter)
"#;

const FILES: [(&str, &str); 2] = [("1_create.cql", FIRST), ("2_change.cql", SECOND)];

/// The tables of `keyspace` in the order of their names, without Strait's own.
fn tables(catalog: &dyn Catalog, keyspace: &str) -> Vec<Table> {
    let mut names = catalog.table_names(keyspace).unwrap_or_default();
    names.retain(|name| !name.starts_with("strait_"));
    names.sort();
    names.iter().filter_map(|name| catalog.table(keyspace, name)).collect()
}

fn live_tables(case: &Case, keyspace: &Name) -> Vec<Table> {
    let mut settings = ScyllaSettings::default();
    settings.nodes = case.servers.nodes.split(',').map(str::to_owned).collect();
    settings.request_timeout = TIMEOUT;
    let scope =
        Scope { pipeline: case.name.clone(), keyspace: keyspace.clone(), other_keyspaces: Vec::new() };
    block_on(async {
        let database = Database::connect(&settings, scope).await.must();
        tables(&database.refresh_catalog().await.must(), &case.name)
    })
}

/// What `cqlsh` prints for `DESCRIBE KEYSPACE`, which is the last cell of each row.
fn describe(case: &Case) -> String {
    let rows = case.database.rows(&case.expand("DESCRIBE KEYSPACE $CASE")).must();
    rows.iter().filter_map(|row| row.last()?.as_str()).collect::<Vec<_>>().join("\n\n")
}

#[track_caller]
fn assert_same(offline: &[Table], live: &[Table]) {
    // A whole table is too long to read in a failure.
    for (offline, live) in offline.iter().zip(live) {
        for (ours, theirs) in offline.columns.iter().zip(&live.columns) {
            assert_eq!(ours, theirs, "in {live}");
        }
        assert_eq!(offline.options, live.options, "in {live}");
    }
    assert_eq!(offline, live);
}

#[test]
fn the_migrations_and_the_description_both_give_the_live_tables() {
    let case = Case::empty();
    case.pipeline("migrations = 'steps'\n[[route]]\ntopic = '$CASE'\ntable = 'people'");
    for (name, text) in FILES {
        case.file(&format!("steps/{name}"), case.expand(text));
    }
    // A busy server takes long to build each index.
    case.consumer("migrate --no-lock").start().try_finish(5 * TIMEOUT).must().exited(0);
    let keyspace = Name::parse(&case.name).unwrap();
    let live = live_tables(&case, &keyspace);
    let found: Vec<_> = live.iter().map(|table| (table.name.as_str(), table.options.views.len())).collect();
    assert_eq!(found, [("Orders", 6), ("people", 1), ("visits", 0)]);

    let migrations = FILES.map(|(name, text)| Migration::parse(name, &case.expand(text)).must());
    let migrated = OfflineCatalog::from_migrations(&keyspace, &migrations).must();
    let description = describe(&case);
    let described = OfflineCatalog::from_schema(&keyspace, "DESCRIBE", &description)
        .unwrap_or_else(|error| panic!("{error}\n{description}"));
    assert_same(&tables(&migrated, &case.name), &live);
    assert_same(&tables(&described, &case.name), &live);
    assert!(migrated.is_view(&case.name, "by_city") && described.is_view(&case.name, "by_city"));
}
