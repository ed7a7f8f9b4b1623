//! What is refused, and in which words.

use super::*;

pub(super) const BASE: &str = "CREATE TYPE zone (a int, b int); CREATE TYPE address (zone frozen<zone>);
    CREATE TABLE t (p int, c int, home address, tags set<text>, city text, note text, PRIMARY KEY (p, c));
    CREATE INDEX by_tag ON t (tags); CREATE INDEX by_c ON t (c);
    CREATE MATERIALIZED VIEW v AS SELECT note FROM t WHERE city IS NOT NULL PRIMARY KEY (city, p, c);";

/// Each is a statement that follows [`BASE`], and a part of its error.
const CASES: &[(&str, &str)] = &[
    (
        "CRAETE TABLE u (id int PRIMARY KEY)",
        "expected a CQL statement, such as CREATE TABLE, and found `CRAETE`",
    ),
    ("CREATE TABEL u (id int PRIMARY KEY)", "after `CREATE`, and found `TABEL`"),
    (
        "CREATE TABLE u (id int PRIMARY KEY, a int b int)",
        "expected `,` or `)` after `, a int`, and found `b`",
    ),
    ("CREATE TABLE u (id int PRIMARY KEY) WITH a = 1 DROP TABLE t", "expected `;` after `a = 1`"),
    ("CREATE TABLE u (id int PRIMARY KEY, order int)", "reserved word `order`"),
    ("CREATE TABLE u (id int PRIMARY KEY, a)", "expected a type"),
    ("CREATE TABLE \"u-1\" (id int PRIMARY KEY)", "use letters, digits and `_`"),
    ("CREATE TABLE u (id int)", "has no PRIMARY KEY"),
    ("CREATE TABLE u (a int PRIMARY KEY, b int PRIMARY KEY)", "several primary keys"),
    ("CREATE TABLE u (id int, PRIMARY KEY (idd))", "column `idd` does not exist"),
    ("CREATE TABLE u (id int, PRIMARY KEY (id, id))", "`id` twice"),
    ("CREATE TABLE u (id int PRIMARY KEY, ID text)", "column `id` already exists"),
    ("CREATE TABLE u (id set<int> PRIMARY KEY)", "put its type in frozen<>"),
    ("CREATE TABLE u (id duration PRIMARY KEY)", "as a duration"),
    ("CREATE TABLE u (a int, b int STATIC, PRIMARY KEY (a, b))", "cannot be static"),
    ("CREATE TABLE u (id int PRIMARY KEY, a int STATIC)", "no clustering column"),
    ("CREATE TABLE u (id int PRIMARY KEY) WITH CLUSTERING ORDER BY (id DESC)", "does not follow the key"),
    ("CREATE TABLE v (id int PRIMARY KEY)", "`v` already exists"),
    ("ALTER TABLE t ADD n counter", "`n` is a counter and `home` is not"),
    (
        "ALTER TABLE t ADD a adress",
        "type `adress` does not exist; create it before this statement, or correct the name (did you mean `address`?)",
    ),
    ("ALTER TABLE t ADD a other.zone", "outside its keyspace"),
    ("ALTER TABLE t ADD a 'org.example.Type'", "custom type"),
    ("ALTER TABLE t ADD a list<zone>", "list<zone> holds a collection or a user type that is not frozen"),
    ("ALTER TABLE t ADD a tuple<counter>", "holds a counter"),
    ("ALTER TABLE t ADD a set<duration>", "no order"),
    ("ALTER TABLE t ADD a frozen<int>", "int cannot be frozen"),
    ("ALTER TABLE t ADD a vector<float, 0>", "from 1 to 65535"),
    ("ALTER TABLE t ADD a vector<float, 65536>", "from 1 to 65535"),
    ("ALTER TABLE t ADD a int, b int", "in parentheses"),
    ("ALTER TABLE t ADD city text", "column `city` already exists"),
    ("ALTER TABLE other.t ADD a int", "table `t` does not exist"),
    ("ALTER TABLE v ADD a int", "`v` is a materialized view"),
    ("ALTER TABLE t_scylla_cdc_log WITH comment = ''", "does not exist"),
    ("ALTER TABLE t DROP p", "cannot be dropped"),
    ("ALTER TABLE t DROP absent", "column `absent` does not exist"),
    ("ALTER TABLE t DROP tags", "has index `by_tag`"),
    ("ALTER TABLE t DROP city", "in materialized view `v`"),
    ("ALTER TABLE t DROP note", "in materialized view `v`"),
    ("ALTER TABLE t RENAME city TO town", "cannot be renamed"),
    ("ALTER TABLE t RENAME p TO city", "column `city` already exists"),
    ("ALTER TABLE t RENAME c TO d", "has index `by_c`"),
    ("DROP TABLE t", "still has materialized view `v`"),
    ("DROP TABLE u", "table `u` does not exist"),
    ("CREATE TYPE zone (a int)", "type `zone` already exists"),
    ("CREATE TYPE u (a int, a int)", "field `a` already exists"),
    ("CREATE TYPE u (a zone)", "write frozen<zone>"),
    ("CREATE TYPE u (a counter)", "cannot be a counter"),
    ("ALTER TYPE zone ADD a int", "field `a` already exists"),
    ("ALTER TYPE zone ADD c list<frozen<address>>", "type `zone` would contain itself"),
    ("ALTER TYPE zone RENAME a TO b", "field `b` already exists"),
    ("ALTER TYPE zone RENAME c TO d", "field `c` does not exist"),
    ("DROP TYPE zone", "used by type `address`"),
    ("DROP TYPE address", "used by column `home` of table `t`"),
    ("CREATE INDEX ON u (a)", "table `u` does not exist"),
    ("CREATE INDEX ON t (a)", "column `a` does not exist"),
    ("CREATE INDEX by_tag ON t (city)", "index `by_tag` already exists"),
    ("CREATE INDEX ON t (VALUES(tags))", "`by_tag` already indexes the same"),
    ("CREATE INDEX ON t (city, note)", "covers one column"),
    ("CREATE INDEX ON t (p)", "whole partition key"),
    ("CREATE INDEX ON t ((c), city)", "starts with the table's partition key"),
    ("CREATE INDEX ON t (KEYS(tags))", "use VALUES()"),
    ("CREATE INDEX ON t (FULL(city))", "name the column alone"),
    ("CREATE CUSTOM INDEX ON t (city)", "expected `USING`"),
    ("DROP INDEX by_tags", "did you mean `by_tag`?"),
    ("CREATE MATERIALIZED VIEW w AS SELECT * FROM t PRIMARY KEY (city, p)", "lacks column `c`"),
    ("CREATE MATERIALIZED VIEW w AS SELECT a FROM t PRIMARY KEY (c, p)", "column `a` does not exist"),
    ("CREATE MATERIALIZED VIEW w AS SELECT * FROM t WHERE c IS NOT NULL", "expected `PRIMARY KEY`"),
    ("CREATE MATERIALIZED VIEW w AS SELECT * FROM other.t PRIMARY KEY (c, p)", "name it other.w"),
    ("DROP MATERIALIZED VIEW t", "materialized view `t` does not exist"),
    ("CREATE KEYSPACE shop WITH durable_writes = true", "add IF NOT EXISTS"),
    ("DROP KEYSPACE shop; CREATE TABLE u (id int PRIMARY KEY)", "`shop` has been dropped"),
    ("DROP KEYSPACE other; USE other", "`other` has been dropped"),
];

#[test]
fn an_error_has_the_file_the_line_the_cause_and_a_fix() {
    for (statement, expected) in CASES {
        let Err(error) = migrate(&[BASE, &format!("-- a comment\n\n{statement}")]) else {
            panic!("{statement} is accepted");
        };
        let error = error.to_string();
        assert!(
            error.starts_with("2.cql:3: ") && error.contains(expected) && error.contains("; "),
            "{error}"
        );
    }
}

#[test]
fn a_schema_file_is_refused_for_what_a_migration_cannot_hold_either() {
    let error = |text| from_schema(text).unwrap_err().to_string();
    assert_eq!(error("\nCREATE TABLE \"t (id int)"), "schema.cql:2: a \" is never closed; close it");
    assert!(
        error("\nCREATE TYPE \"Zone\" (a int)").starts_with("schema.cql: line 2: the driver cannot read")
    );
}

#[test]
fn an_error_shows_no_string_and_no_control_character() {
    for text in [
        "CREATE 'hunter2'",
        "CREATE TABLE t (id int PRIMARY KEY) WITH a = $$hunter2$$ 'hunter2'",
        "CREATE TABLE t (id 'hunter2' PRIMARY KEY)",
        "DROP TABLE \"a\n\u{1b}[2J\"",
    ] {
        let error = from_schema(text).unwrap_err().to_string();
        assert!(!error.contains("hunter2") && !error.contains(char::is_control), "{error}");
    }
}
