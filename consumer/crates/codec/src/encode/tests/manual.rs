//! Runs the table of docs/types.md.

use super::{ColumnType, NATIVES, column, type_name};

/// Each example in a cell, with what it is stored as.
fn examples(cell: &str) -> Vec<(&str, &str)> {
    let inner = cell.strip_prefix('`').and_then(|cell| cell.strip_suffix('`')).expect(cell);
    inner.split("`, `").map(|example| example.split_once("` → `").unwrap_or((example, example))).collect()
}

#[test]
fn each_type_takes_and_refuses_what_the_manual_says() {
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../../docs/types.md")).unwrap();
    let table = manual.lines().skip_while(|line| *line != "| Type | Options | Accepts | Refuses |");
    let mut listed = Vec::new();
    for row in table.skip(2).take_while(|line| line.starts_with('|')) {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        let ["", name, options, accepts, refuses, ""] = cells[..] else { panic!("not four cells: {row}") };
        let name = name.trim_matches('`');
        let column = column(name, &options.replace('`', ""));
        for (json, stored) in examples(accepts) {
            column.stores(json, stored);
        }
        for (json, _) in examples(refuses) {
            column.refuses(json, " is not a");
        }
        listed.extend(name.split('<').next().map(str::to_owned));
    }
    let natives = NATIVES.map(|native| type_name(&ColumnType::Native(native)));
    for name in natives.into_iter().chain(["list", "set", "map", "tuple", "vector", "part"].map(String::from))
    {
        assert!(listed.contains(&name), "the manual lacks {name}");
    }
}
