//! What each kind of statement does to the tables.

use super::*;
use crate::config::Pipeline;
use crate::route::Plan;

#[test]
fn the_key_comes_first_in_its_order_and_the_rest_by_name() {
    let cases = [
        ("(z int, Id int PRIMARY KEY, \"a\"\"b\" int, \"Z\" int)", "id int |  | Z int, a\"b int, z int"),
        (
            "(a int, b int, c int, d int, s text STATIC, PRIMARY KEY ((d, b), c, a),,) WITH CLUSTERING ORDER BY (c DESC)",
            "d int, b int | c int, a int | s text static",
        ),
        (
            "(PRIMARY KEY (key, ttl), key text, ttl int, static counter)",
            "key text | ttl int | static counter",
        ),
        ("(id int PRIMARY KEY, ends timestamp TTL)", "id int |  | ends timestamp"),
        (
            "(id int MASKED WITH DEFAULT PRIMARY KEY, a text MASKED WITH system.mask_inner((int) 1, null), b int)",
            "id int |  | a text, b int",
        ),
    ];
    for (definition, expected) in cases {
        assert_eq!(columns(&table_after(&format!("create table T {definition}"))), expected);
    }
}

#[test]
fn a_type_is_frozen_where_the_servers_freeze_it() {
    let natives = "ascii bigint blob boolean counter date decimal double duration float inet int smallint text time \
        timestamp timeuuid tinyint uuid varint";
    let cases = [
        ("VARCHAR", "text"),
        ("map<varchar,frozen<list<int>>>", "map<text, frozen<list<int>>>"),
        ("frozen<map<set<int>, list<point>>>", "frozen<map<frozen<set<int>>, frozen<list<frozen<point>>>>>"),
        ("frozen<frozen<set<int>>>", "frozen<set<int>>"),
        ("frozen<tuple<int>>", "tuple<int>"),
        ("list<tuple<point, set<int>>>", "list<tuple<frozen<point>, frozen<set<int>>>>"),
        ("set<vector<float, 3>>", "set<vector<float, 3>>"),
        ("frozen<list<vector<list<int>, 2>>>", "frozen<list<vector<list<int>, 2>>>"),
        ("Shop.\"point\"", "point"),
        ("list<frozen<list>>", "list<frozen<list>>"),
    ];
    for (written, expected) in natives.split(' ').map(|name| (name, name)).chain(cases) {
        let types = "CREATE TYPE point (x int); CREATE TYPE list (x int)";
        let table = table_after(&format!("{types}; CREATE TABLE t (id int PRIMARY KEY, v {written})"));
        assert_eq!(type_name(&table.columns[1].column_type), expected);
    }
}

#[test]
fn a_change_of_a_type_reaches_every_place_where_it_is_used() {
    let table = table_after(
        "CREATE TYPE zone (a int, b text,); CREATE TYPE address (zones list<frozen<zone>>);
         CREATE TABLE t (id int PRIMARY KEY, v map<frozen<zone>, tuple<vector<frozen<address>, 2>>>);
         CREATE TYPE IF NOT EXISTS zone (other int);
         ALTER TYPE zone ADD c set<int>; ALTER TYPE zone ADD IF NOT EXISTS c int;
         ALTER TYPE shop.zone RENAME IF EXISTS a TO b AND b TO a AND absent TO d; ALTER TYPE zone ALTER a TYPE blob;
         ALTER TYPE IF EXISTS absent ADD a int; CREATE TYPE unused (a int); DROP TYPE unused; DROP TYPE IF EXISTS unused",
    );
    let zone = "shop.zone(b int, a blob, c set<int>)";
    assert_eq!(
        definitions(&table.columns[1].column_type),
        [zone, "shop.address(zones list<frozen<zone>>)", zone]
    );
}

#[test]
fn columns_are_added_dropped_and_renamed() {
    let cases = [
        ("ADD a int", "p int | c int | a int, v text"),
        ("ADD (z int STATIC, a text MASKED WITH DEFAULT)", "p int | c int | a text, v text, z int static"),
        ("ADD IF NOT EXISTS (v int, w int)", "p int | c int | v text, w int"),
        ("DROP v USING TIMESTAMP 1741515330000000; ALTER TABLE t ADD v blob", "p int | c int | v blob"),
        ("DROP IF EXISTS (absent, v)", "p int | c int | "),
        ("RENAME IF EXISTS p TO z AND absent TO b AND c TO \"A\"", "z int | A int | v text"),
        ("ALTER v TYPE blob", "p int | c int | v blob"),
        (
            "ALTER v MASKED WITH mask_null(); ALTER TABLE t ALTER IF EXISTS w DROP MASKED",
            "p int | c int | v text",
        ),
        ("TTL v; ALTER TABLE t TTL null; ALTER TABLE t DROP COMPACT STORAGE", "p int | c int | v text"),
    ];
    for (change, expected) in cases {
        let cql =
            format!("CREATE TABLE t (p int, c int, v text, PRIMARY KEY (p, c)); ALTER TABLE t {change}");
        assert_eq!(columns(&table_after(&cql)), expected, "{change}");
    }
}

#[test]
fn indexes_and_views_give_their_keys() {
    let catalog = migrate(&[
        r#"CREATE TABLE t (p int, c int, d int, "A b" text, m map<int, int>, s set<int>, f frozen<list<int>>,
               PRIMARY KEY (p, c, d));
           CREATE INDEX ON t ("A b"); CREATE INDEX ON t (m); CREATE INDEX ON t (KEYS(m));
           CREATE INDEX ON shop.t (entries(m)); CREATE INDEX IF NOT EXISTS twin ON t (VALUES(m));
           CREATE INDEX "Set" ON t (s) USING 'legacy_local_table'; CREATE INDEX whole ON t (FULL(f));
           CREATE INDEX IF NOT EXISTS whole ON t (d); CREATE INDEX local ON t ((p), d);
           CREATE CUSTOM INDEX ON t (d) USING 'sai'; CREATE INDEX gone ON t (c); DROP INDEX shop.gone;
           CREATE MATERIALIZED VIEW v AS SELECT p, c, d FROM t WHERE c IN (1, 2) PRIMARY KEY ((d, c), p);
           CREATE MATERIALIZED VIEW w AS SELECT * FROM t WHERE c IS NOT NULL PRIMARY KEY (c, d, p)"#,
        "ALTER MATERIALIZED VIEW v WITH comment = 'x'; DROP MATERIALIZED VIEW w; ALTER TABLE t RENAME c TO e",
    ])
    .unwrap();
    let expected = [
        "index Set: key(s) | token p e d",
        "index local: p | d e",
        "index t_Ab_idx: A b | token p e d",
        "index t_m_idx: value(m) | token p e d key(m)",
        "index t_m_idx_1: key(m) | token p e d",
        "index t_m_idx_2: entry(m) | token p e d",
        "index whole: f | token p e d",
        "view v: d e | p",
    ];
    assert_eq!(views(&catalog.table("shop", "t").unwrap()), expected);
    assert_eq!(["v", "w", "t"].map(|name| catalog.is_view("shop", name)), [true, false, false]);
    assert_eq!(catalog.table("shop", "v"), None);
}

#[test]
fn cdc_is_on_while_the_option_or_an_index_needs_it() {
    let cases = [
        ("", false),
        ("WITH cdc = {'enabled': true}", true),
        (
            "WITH comment = '' AND CDC = {'preimage': 'full', 'Enabled': '1'}; ALTER TABLE t WITH comment = ''",
            true,
        ),
        ("WITH cdc = {'enabled': 'false', 'preimage': 'true'}", false),
        ("WITH cdc = true AND caching = {'enabled': 'true'}", false),
        ("; ALTER TABLE t WITH cdc = {'enabled': 'TRUE'}", true),
        (
            "WITH cdc = {'enabled': true}; ALTER TABLE t WITH cdc = {'enabled': false}; DROP TABLE t_scylla_cdc_log",
            false,
        ),
        ("; CREATE CUSTOM INDEX ON t (v) USING 'vector_index'", true),
        ("; CREATE CUSTOM INDEX ON t (v) USING 'vector_index'; DROP INDEX t_v_idx", false),
        ("; CREATE CUSTOM INDEX ON t (body) USING 'fulltext_index'", true),
        ("; CREATE INDEX ON t (v) USING 'SAI'", true),
        ("; CREATE INDEX ON t (body) USING 'sai'", false),
    ];
    for (rest, has_cdc) in cases {
        let table = table_after(&format!(
            "CREATE TABLE t (id int PRIMARY KEY, v vector<float, 2>, body text) {rest}"
        ));
        assert_eq!((table.options.has_cdc, table.options.views.len()), (has_cdc, 0), "{rest}");
    }
}

#[test]
fn each_file_starts_in_the_pipelines_keyspace() {
    let catalog = migrate(&[
        r#"CREATE KEYSPACE IF NOT EXISTS shop WITH durable_writes = true; CREATE TABLE a (id int PRIMARY KEY);
           DROP TABLE IF EXISTS "Other".b; CREATE SCHEMA "Other" WITH replication = {'dc': ['r1', 'r2'], 'old': []};
           USE "Other"; CREATE TABLE b (id int PRIMARY KEY); CREATE COLUMNFAMILY shop.c (id int PRIMARY KEY)"#,
        "CREATE TABLE d (id int PRIMARY KEY); DROP TABLE a; CREATE TABLE IF NOT EXISTS d (other text PRIMARY KEY);
         CREATE TABLE given.e (id int PRIMARY KEY); ALTER KEYSPACE given WITH durable_writes = false;
         CREATE TABLE gone.f (id int PRIMARY KEY); DROP KEYSPACE gone; DROP KEYSPACE IF EXISTS gone;
         CREATE TABLE again.g (id int PRIMARY KEY); DROP KEYSPACE again; CREATE KEYSPACE again WITH a = 1",
    ])
    .unwrap();
    let tables = |keyspace| catalog.table_names(keyspace).map(|names| names.join(" "));
    let expected = [Some("c d"), Some("b"), None, Some("e"), None, Some("")];
    assert_eq!(
        ["shop", "Other", "other", "given", "gone", "again"].map(tables),
        expected.map(|names| names.map(str::to_owned))
    );
    assert_eq!(columns(&catalog.table("shop", "d").unwrap()), "id int |  | ");
    assert_eq!(migrate(&[]).unwrap().table_names("shop"), Some(Vec::new()));
}

#[test]
fn statements_that_change_no_table_are_passed_over() {
    let table = table_after(
        "CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t (id) VALUES (1); TRUNCATE t;
         BEGIN BATCH DELETE FROM t WHERE id = 1; APPLY BATCH; CREATE ROLE r WITH PASSWORD = 'a; DROP TABLE t';
         GRANT DROP ON TABLE t TO r; DROP ROLE r; CREATE SERVICE LEVEL s; ATTACH SERVICE_LEVEL s TO r;
         CREATE OR REPLACE FUNCTION f () CALLED ON NULL INPUT RETURNS int LANGUAGE lua AS $$; DROP TABLE t; $$",
    );
    assert_eq!(columns(&table), "id int |  | ");
}

#[test]
fn the_built_in_pipeline_fits_the_tables_of_its_migrations() {
    let pipeline = Pipeline::social();
    let migrations = Migration::load(pipeline.migrations.as_ref().unwrap()).unwrap();
    let catalog = OfflineCatalog::from_migrations(&pipeline.keyspace, &migrations).unwrap();
    let plan = Plan::new(&pipeline, &catalog).unwrap();
    assert_eq!(plan.tables.len(), catalog.table_names(&pipeline.keyspace.canonical()).unwrap().len());
}
