mod described;
mod hostile;
mod refusals;
mod statements;

use strait_codec::encode::type_name;
use strait_codec::table::{ColumnType, Component};

use super::*;

fn shop() -> Name {
    Name::parse("shop").unwrap()
}

/// The catalog of `files`, which are called `1.cql`, `2.cql` and so on.
fn migrate(files: &[&str]) -> Result<OfflineCatalog, ConfigErrors> {
    let parse = |(text, number): (&&str, usize)| Migration::parse(&format!("{number}.cql"), text).unwrap();
    OfflineCatalog::from_migrations(&shop(), &files.iter().zip(1..).map(parse).collect::<Vec<_>>())
}

fn from_schema(text: &str) -> Result<OfflineCatalog, ConfigErrors> {
    OfflineCatalog::from_schema(&shop(), "schema.cql", text)
}

/// Table `shop.t` after `cql`.
fn table_after(cql: &str) -> Table {
    migrate(&[cql]).unwrap().table("shop", "t").unwrap()
}

/// `a int | b int | c text static`: the partition key, the clustering columns and the rest.
fn columns(table: &Table) -> String {
    let shown: Vec<_> = table
        .columns
        .iter()
        .map(|column| {
            let suffix = if column.is_static { " static" } else { "" };
            format!("{} {}{suffix}", column.name, type_name(&column.column_type))
        })
        .collect();
    let (key, values) = shown.split_at(table.key_columns);
    let (partition, clustering) = key.split_at(table.partition_columns);
    [partition, clustering, values].map(|group| group.join(", ")).join(" | ")
}

/// `index i: tag | token id`, for each index and view: its partition key and its clustering key.
fn views(table: &Table) -> Vec<String> {
    let name = |column: usize| &table.columns[column].name;
    let component = |component: &Component| match *component {
        Component::Token => "token".to_owned(),
        Component::Column(column) => name(column).clone(),
        Component::Key(column) => format!("key({})", name(column)),
        Component::Value(column) => format!("value({})", name(column)),
        Component::Entry(column) => format!("entry({})", name(column)),
    };
    let key = |key: &[Component]| key.iter().map(component).collect::<Vec<_>>().join(" ");
    let views = table.options.views.iter();
    views
        .map(|view| format!("{}: {} | {}", view.name, key(&view.partition_key), key(&view.clustering_key)))
        .collect()
}

/// Each user type within `whole`, outermost first, as `keyspace.name(field type, ...)`.
fn definitions(whole: &ColumnType<'static>) -> Vec<String> {
    let ColumnType::UserDefinedType { definition, .. } = whole else {
        return types::parts(whole).into_iter().flat_map(definitions).collect();
    };
    let fields: Vec<_> =
        definition.field_types.iter().map(|(name, field)| format!("{name} {}", type_name(field))).collect();
    let own = format!("{}.{}({})", definition.keyspace, definition.name, fields.join(", "));
    [own].into_iter().chain(definition.field_types.iter().flat_map(|(_, field)| definitions(field))).collect()
}
