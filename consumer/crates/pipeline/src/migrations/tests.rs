use std::error::Error;

use super::*;

fn statements(text: &str) -> Vec<(usize, String)> {
    Migration::parse("1.cql", text)
        .unwrap()
        .statements
        .into_iter()
        .map(|Statement { line, cql }| (line, cql))
        .collect()
}

#[test]
fn semicolons_in_strings_names_comments_and_batches_end_nothing() {
    let text =
        "-- a; b\nA 'x;''y' \"p;q\";\n/* ;\n */ B $$;$$ // ;\n;;\nBEGIN BATCH C; D; APPLY BATCH;\nE -- last";
    let expected = [(2, "A 'x;''y' \"p;q\""), (4, "B $$;$$"), (6, "BEGIN BATCH C; D; APPLY BATCH"), (7, "E")];
    assert_eq!(statements(text), expected.map(|(line, cql)| (line, cql.to_owned())));
}

#[test]
fn changed_line_ends_alone_keep_the_checksum() {
    let sum = |text| Migration::parse("1.cql", text).unwrap().checksum;
    assert_eq!(sum("A;\nB;\n"), sum("A;\r\nB;"));
    assert_ne!(sum("A;\nB;\n"), sum("A;\nC;\n"));
}

#[test]
fn a_file_that_cannot_be_split_or_numbered_is_refused() {
    let error = |name, text| Migration::parse(name, text).unwrap_err().to_string();
    assert_eq!(error("1.cql", "A;\nB 'x;"), "the ' on line 2 is never closed");
    assert!(error("init.cql", "A").contains("001_orders.cql"));
}

#[test]
fn a_type_is_refused_if_its_own_name_is_in_quotes() {
    for (name, is_refused) in [
        (r#""Address""#, true),
        (r#"IF NOT EXISTS "Shop" . "a b""#, true),
        (r#""Shop".address"#, false),
        ("address", false),
    ] {
        let parsed = Migration::parse("1.cql", &format!(r#"create type {name} ("Zip" int)"#));
        assert_eq!(parsed.is_err(), is_refused, "{name}");
    }
}

#[test]
fn a_directory_that_cannot_be_loaded_says_which_file_is_wrong() {
    let error_of = |files: &[(&str, &[u8])]| {
        let directory = tempfile::tempdir().unwrap();
        for (name, contents) in files {
            std::fs::write(directory.path().join(name), contents).unwrap();
        }
        Migration::load(&Migrations::Directory(directory.path().to_owned())).unwrap_err()
    };
    let same_number = error_of(&[("1_a.cql", b"A"), ("01_b.cql", b"B"), (".hidden.cql", b"'")]);
    assert_eq!(same_number.to_string(), "01_b.cql and 1_a.cql have the same number; renumber one");
    assert!(matches!(error_of(&[("1.sql", b"A")]), LoadError::SqlFile(_)));

    let invalid = error_of(&[("1.cql", b"A 'x")]);
    assert_eq!(invalid.to_string(), "1.cql: the ' on line 1 is never closed");
    assert!(invalid.source().unwrap().is::<ParseError>());

    let unreadable = error_of(&[("1.cql", b"A 'caf\xe9'")]);
    assert!(unreadable.to_string().starts_with("1.cql: line 1: "), "{unreadable}");
    assert!(unreadable.source().unwrap().is::<TextError>());
}
