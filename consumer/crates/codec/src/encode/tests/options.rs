//! What is found wrong before any record is read.

use std::error::Error;

use super::{
    CollectionType, ColumnType, Conversion, Encoder, NativeType, conversion, cql, type_name, user_type,
};
use crate::encode::check_instant;

#[test]
fn an_option_that_would_be_ignored_or_cannot_work_is_an_error() {
    for (name, options, words) in [
        ("text", "unit = s", "`unit` does not fit text"),
        ("bigint", "unit = s", "integers with `bucket`"),
        ("duration", "pattern = %H", "`pattern` does not fit"),
        ("time", "zone = UTC", "`zone` does not fit"),
        ("text", "encoding = utf8", "`encoding` does not fit"),
        ("int", "encoding = hex", "numbers with `scale`"),
        ("blob", "scale = 2", "`scale` does not fit"),
        ("decimal", "scale = 2, encoding = utf8", "keep one"),
        ("list<int>", "bucket = 1h", "`bucket` does not fit list<int>"),
        ("list<int>", "spread = 4", "`spread` does not fit"),
        ("int", "spread = 4, bucket = 1h", "keep one"),
        ("int", "spread = 4, scale = 1", "`scale` does not fit"),
        ("int", "spread = 0", "from 1 to 2147483648"),
        ("tinyint", "spread = 129", "from 1 to 128"),
        ("timestamp", "bucket = 0s", "above zero"),
        ("timestamp", "bucket = 1500us", "milliseconds"),
        ("date", "bucket = 36h", "days"),
        ("int", "bucket = 1h, unit = d", "`unit`"),
        ("date", "pattern = dd/MM/yyyy", "strftime"),
        ("date", "pattern = %Y-%m", "a year, a month and a day"),
        ("date", "pattern = %Y-%M-%d", "a year, a month and a day"),
        ("date", "pattern = %F %", "cannot be used"),
        ("timestamp", "pattern = %F %T %Z", "cannot be used"),
        ("timestamp", "pattern = %F %I:%M", "%p"),
        ("timestamp", "pattern = %F %H:%m:%S", "without the parts above"),
        ("time", "pattern = %T%z", "a zone"),
        ("time", "pattern = %F", "the hour"),
    ] {
        let error = Encoder::new(&cql(name), &conversion(options)).expect_err(options).to_string();
        assert!(error.contains(words), "{name} with {options}: {error}");
    }
    assert!(check_instant(&conversion("pattern = %H")).is_err());
    check_instant(&conversion("pattern = %F, zone = UTC, unit = s")).unwrap();
}

#[test]
fn an_unusable_pattern_keeps_the_parsers_error() {
    let error = check_instant(&conversion("pattern = %F %")).unwrap_err();
    let parser_error = error.source().unwrap().source().unwrap().downcast_ref::<jiff::Error>().unwrap();
    let hint = r#"Write it as for strftime, such as "%d/%m/%Y %H:%M:%S""#;
    assert_eq!(error.to_string(), format!(r#"`pattern` "%F %" cannot be used: {parser_error}. {hint}"#));
}

#[test]
fn a_counter_cannot_be_set() {
    let error = Encoder::new(&ColumnType::Native(NativeType::Counter), &Conversion::default()).unwrap_err();
    assert!(error.to_string().contains("sum"), "{error}");
}

#[test]
fn types_are_named_as_in_cql() {
    let name = "map<timeuuid, tuple<smallint, set<part>, vector<float, 3>>>";
    assert_eq!(type_name(&cql(name)), name);
    let list = CollectionType::List(Box::new(user_type("Odd\"one", [])));
    assert_eq!(type_name(&ColumnType::Collection { frozen: true, typ: list }), r#"frozen<list<"Odd""one">>"#);
}
