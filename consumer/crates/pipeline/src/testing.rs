//! Builds tables and plans from a short notation, for the unit tests of this crate and those above it. It is not
//! behind a feature, because tests and programs would then need separate builds of all those crates.

#![allow(clippy::unwrap_used, reason = "only tests call this")]

use std::path::Path;

use strait_codec::encode::render;
use strait_codec::mutation::{Cells, Write};
use strait_codec::table::{CollectionType, Column, ColumnType, NativeType, Table, TableOptions};

use crate::config::{ConfigErrors, Pipeline};
use crate::route::Plan;

/// Table `ks.t`, from `NAME TYPE [key|cluster|static], ...` with the key columns first. Collections hold text.
pub fn table(columns: &str) -> Table {
    let text = || Box::new(ColumnType::Native(NativeType::Text));
    let parts: Vec<Vec<_>> = columns.split(',').map(|column| column.split_whitespace().collect()).collect();
    let count = |role| parts.iter().filter(|words| words.get(2) == Some(&role)).count();
    let column = |words: &Vec<&str>| Column {
        name: words[0].to_owned(),
        column_type: match words[1] {
            "int" => ColumnType::Native(NativeType::Int),
            "text" => ColumnType::Native(NativeType::Text),
            "bigint" => ColumnType::Native(NativeType::BigInt),
            "varint" => ColumnType::Native(NativeType::Varint),
            "decimal" => ColumnType::Native(NativeType::Decimal),
            "counter" => ColumnType::Native(NativeType::Counter),
            "list" => ColumnType::Collection { frozen: false, typ: CollectionType::List(text()) },
            "set" => ColumnType::Collection { frozen: false, typ: CollectionType::Set(text()) },
            "map" => ColumnType::Collection { frozen: false, typ: CollectionType::Map(text(), text()) },
            other => panic!("no type {other} in this notation"),
        },
        is_static: words.get(2) == Some(&"static"),
    };
    Table {
        keyspace: "ks".into(),
        name: "t".into(),
        columns: parts.iter().map(column).collect(),
        partition_columns: count("key"),
        key_columns: count("key") + count("cluster"),
        options: TableOptions::default(),
    }
}

/// A pipeline whose first route goes from topic `t` to table `t`. `rest` continues the file from line 6.
pub fn parse(rest: &str) -> (Pipeline, ConfigErrors) {
    let text = format!("name = 'p'\nkeyspace = 'ks'\n[[route]]\ntopic = 't'\ntable = 't'\n{rest}");
    Pipeline::parse(&text, "p.toml", Path::new(""))
}

/// The plan of [`parse`]'s pipeline for [`table`]'s table.
pub fn plan_for(columns: &str, rest: &str) -> Plan {
    let (pipeline, errors) = parse(rest);
    errors.into_result().unwrap();
    Plan::new(&pipeline, &vec![table(columns)]).unwrap()
}

/// `Insert@100 id=1 n=null`: the operation, the timestamp and the cells that are set.
pub fn describe(write: &Write, table: &Table) -> String {
    let cells =
        table.columns.iter().zip(Cells(write.key())).chain(table.value_columns().iter().zip(write.values()));
    let set = cells.filter(|(_, cell)| cell.is_set());
    let shown: String = set
        .map(|(column, cell)| format!(" {}={}", column.name, render(&column.column_type, cell.value())))
        .collect();
    format!("{:?}@{}{shown}", write.operation, write.timestamp_us)
}
