//! These tests cover what needs no server, and ScyllaDB's own options. The end-to-end tests apply the statements.

use super::*;

fn statements(text: &str) -> Result<Vec<String>, WantedError> {
    Ok(Wanted::parse(text, "shop")?.statements.into_iter().map(|statement| statement.cql).collect())
}

#[test]
fn no_statement_of_a_wanted_schema_keeps_a_keyspaces_name() {
    let text = "CREATE KEYSPACE shop WITH replication = {}; USE Shop;
        CREATE TABLE\"shop\" . t (a frozen<SHOP.p>, \"x.y\" int) WITH comment = 'a.''b.c' AND crc_check_chance = 0.1;
        DROP INDEX shop/* */.i";
    let table =
        "CREATE TABLE  t (a frozen< p>, \"x.y\" int) WITH comment = 'a.''b.c' AND crc_check_chance = 0.1";
    assert_eq!(statements(text).unwrap(), [table, "DROP INDEX i"]);
}

#[test]
fn a_statement_that_could_reach_beyond_the_scratch_keyspace_is_refused() {
    let refused = [
        ("DROP TABLE other.t", "names keyspace \"other\""),
        ("DROP TABLE \"Shop\".t", "names keyspace \"Shop\""),
        ("DROP TABLE \"1\".t", "names keyspace \"1\""),
        ("DROP TABLE shop.other.t", "names keyspace \"other\""),
        ("CREATE INDEX ON other\n.t (a)", "names keyspace \"other\""),
        ("USE other", "names keyspace \"other\""),
        ("DROP KEYSPACE shop", "only tables"),
        ("TRUNCATE t", "only tables"),
        ("CREATE ROLE r", "only tables"),
        ("CREATE", "only tables"),
    ];
    for (text, cause) in refused {
        let error = statements(&format!("DROP TABLE t;\n{text}")).unwrap_err().to_string();
        assert!(error.starts_with("line 2: ") && error.contains(cause), "{text}: {error}");
    }
}

#[test]
fn options_are_kept_as_the_file_spells_them_last() {
    let text = "CREATE TABLE IF NOT EXISTS T (a int) WITH CLUSTERING ORDER BY (a DESC) AND Comment = 'a AND b' AND x = 1;
        ALTER TABLE shop.t WITH x = {'a': 0.5}; CREATE TABLE u (a int) WITH x = 1; DROP TABLE IF EXISTS u";
    let options =
        [("comment", "'a AND b'"), ("x", "{'a': 0.5}")].map(|(name, value)| (name.into(), value.into()));
    assert_eq!(
        Wanted::parse(text, "shop").unwrap().options,
        [("t".to_owned(), Options::from(options))].into()
    );
}

#[test]
fn an_option_in_binary_form_changes_only_to_what_the_file_spells() {
    let schema = |mode: &str| {
        let binary_options = [("tombstone_gc".to_owned(), mode.into())].into();
        Schema {
            tables: [("t".to_owned(), Relation { binary_options, ..Relation::default() })].into(),
            ..Schema::default()
        }
    };
    let statement = "ALTER TABLE t WITH tombstone_gc = {'mode': 'timeout'}";
    let file = Wanted::parse(statement, "shop").unwrap();
    let repair = schema("repair");
    let timeout = schema("timeout");
    assert_eq!(diff(&repair, &timeout, &file, false), [Change::Statement(statement.into())]);
    assert_eq!(diff(&timeout, &timeout, &file, false), []);
    let not_in_file = diff(&timeout, &repair, &Wanted::default(), false);
    assert!(matches!(&not_in_file[..], [Change::Impossible(reason)] if reason.contains("tombstone_gc")));
}

#[test]
fn names_are_quoted_where_a_server_needs_it() {
    let names = ["user_id", "path", "order", "Id", "1st", "a\"b", "p1d", "größe"];
    let spelled = ["user_id", "path", "\"order\"", "\"Id\"", "\"1st\"", "\"a\"\"b\"", "\"p1d\"", "\"größe\""];
    assert_eq!(names.map(identifier), spelled);
    assert_eq!([identifier("date"), cql::type_identifier("date")], ["date", "\"date\""]);
}
