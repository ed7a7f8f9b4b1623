//! No text makes the reader panic, overflow its stack or fill the memory.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use strait_codec::cql::tokens;

use super::described::{CASSANDRA, SCYLLA};
use super::refusals::BASE;
use super::*;

/// Statements that may follow [`BASE`], with any two of [`COLUMNS`] for `$A` and `$B`.
const CHANGES: [&str; 12] = [
    "ALTER TABLE t ADD $A frozen<zone>",
    "ALTER TABLE t DROP $A",
    "ALTER TABLE t RENAME $A TO $B",
    "ALTER TABLE t ALTER $A TYPE blob",
    "ALTER TYPE zone ADD $A frozen<address>",
    "ALTER TYPE zone RENAME a TO $A",
    "CREATE INDEX ON t ($A)",
    "CREATE INDEX ON t (($A), $B)",
    "CREATE MATERIALIZED VIEW $B AS SELECT $B FROM t PRIMARY KEY ($A, p, c)",
    "DROP INDEX by_c",
    "DROP MATERIALIZED VIEW v",
    "DROP TYPE address",
];
const COLUMNS: [&str; 6] = ["p", "c", "city", "tags", "home", "a"];

/// Types `t1` to `t{count}`, each of whose `fields` is of the type before it, and a table with the last.
fn chain(count: usize, fields: &[&str]) -> String {
    let create = |number: usize| {
        let fields: Vec<_> = fields.iter().map(|field| format!("{field} frozen<t{}>", number - 1)).collect();
        format!("CREATE TYPE t{number} ({});", fields.join(", "))
    };
    let types: String = (1..=count).map(create).collect();
    format!("CREATE TYPE t0 (a int); {types} CREATE TABLE t (id int PRIMARY KEY, v t{count});")
}

#[test]
fn types_have_limits_of_depth_and_size() {
    let error = |text: &str| from_schema(text).unwrap_err().to_string();
    for open in ["frozen<", "list<", "map<int, ", "tuple<", "vector<"] {
        assert!(error(&format!("CREATE TYPE t (a {})", open.repeat(10_000))).contains("more than 32 deep"));
    }
    assert_eq!(definitions(&table_after(&chain(31, &["a"])).columns[1].column_type).len(), 32);
    assert!(error(&chain(32, &["a"])).contains("more than 32 deep"));
    let deepened = format!("{} ALTER TYPE t0 ADD b list<int>", chain(31, &["a"]));
    assert!(error(&deepened).contains("more than 32 deep"));
    assert!(error(&chain(30, &["a", "b"])).contains("more than 10000 parts"));
    let parentheses = "(".repeat(10_000);
    for start in ["CREATE TABLE t (PRIMARY KEY", "CREATE TABLE t (a int MASKED WITH f"] {
        assert!(error(&format!("{start} {parentheses}")).contains("expected"));
    }
}

/// Whether `text` is accepted. The outcome must be tables that hold together, or an error of one line.
fn check(text: &str) -> Result<bool, TestCaseError> {
    let catalog = match from_schema(text) {
        Ok(catalog) => catalog,
        Err(error) => {
            let error = error.to_string();
            prop_assert!(error.starts_with("schema.cql:") && !error.contains(char::is_control), "{error}");
            return Ok(false);
        }
    };
    for keyspace in catalog.keyspaces.values() {
        for (name, base) in &keyspace.tables {
            let table = catalog.table(&keyspace.name, name).unwrap();
            let names: Vec<_> = table.columns.iter().map(|column| &column.name).collect();
            prop_assert!(table.partition_columns > 0);
            prop_assert_eq!(&names[..table.key_columns], base.key.columns().collect::<Vec<_>>());
            prop_assert_eq!(clauses::repeated(names), None);
            let plain_indexes = base.indexes.values().filter(|index| index.class.is_none()).count();
            prop_assert_eq!(views(&table).len(), plain_indexes + base.views.len());
            let mut user_types = table.columns.iter().flat_map(|column| definitions(&column.column_type));
            prop_assert!(user_types.all(|definition| !definition.ends_with("()")));
        }
    }
    Ok(true)
}

/// `text` with tokens removed, repeated, or replaced by others of its own or by `stray`.
fn damage(text: &str, edits: &[(u8, Index, Index)], stray: &str) -> String {
    let statements = split(text).unwrap();
    let mut words = Vec::new();
    for statement in &statements {
        words.extend(tokens(&statement.cql).iter().map(|token| token.text).chain([";"]));
    }
    for (kind, place, source) in edits {
        let (place, source) = (place.index(words.len()), *source.get(&words));
        match kind {
            0 => words[place] = "",
            1 => words.insert(place, source),
            2 => words[place] = stray,
            _ => words[place] = source,
        }
    }
    // A number such as `1e-05` is several tokens, and must stay in one piece.
    words.join(" ").replace(" . ", ".").replace(" - ", "-")
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_description_gives_tables_or_an_error(
        text in select(vec![SCYLLA, CASSANDRA, BASE]),
        edits in prop::collection::vec((0..4_u8, any::<Index>(), any::<Index>()), 1..3),
        stray in "[\"'$<>(){};*/é\u{1b}0a-]{1,3}",
    ) {
        check(&damage(text, &edits, &stray))?;
    }

    #[test]
    fn any_series_of_changes_leaves_tables_that_hold_together(
        changes in prop::collection::vec(
            (select(&CHANGES[..]), select(&COLUMNS[..]), select(&COLUMNS[..])),
            1..8,
        ),
    ) {
        let mut text = BASE.to_owned();
        for (change, a, b) in changes {
            let longer = format!("{text}{};", change.replace("$A", a).replace("$B", b));
            if check(&longer)? {
                text = longer;
            }
        }
    }
}
