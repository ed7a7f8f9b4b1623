//! Applies `ALTER TABLE`.

use super::clauses::{Options, constant, renames, skip_mask};
use super::create_table::read_column;
use super::cursor::{Condition, Cursor, Outcome, taken};
use super::keyspace::{BaseTable, Keyspace, View};
use super::user_types::UserTypes;

/// Applies the statement from after the table's name.
pub(super) fn apply(
    keyspace: &mut Keyspace,
    name: &str,
    condition: Condition,
    cursor: &mut Cursor,
) -> Outcome {
    let Some(table) = keyspace.tables.get_mut(name) else {
        if keyspace.has_cdc_log(name) {
            return Options::read_to_end(cursor).map(drop);
        }
        return condition.pass_over(keyspace.missing_table(name));
    };
    if cursor.is_at("WITH") {
        if let Some(is_enabled) = Options::read_to_end(cursor)?.has_cdc {
            table.set_cdc_option(is_enabled);
        }
    } else if cursor.take("ADD") {
        add(table, &keyspace.types, cursor)?;
    } else if cursor.take("ALTER") {
        alter(table, &keyspace.types, cursor)?;
    } else if cursor.take("RENAME") {
        rename(table, cursor)?;
    } else if cursor.take_any(&["DROP COMPACT STORAGE", "TTL NULL"]) {
        // Neither changes a column.
    } else if cursor.take("DROP") {
        remove(table, cursor)?;
    } else if cursor.take("TTL") {
        table.column(&cursor.name()?)?;
    } else {
        return Err(cursor.expected("`ADD`, `DROP`, `RENAME`, `ALTER` or `WITH`"));
    }
    cursor.expect_end()?;
    table.check_columns()
}

fn add(table: &mut BaseTable, types: &UserTypes, cursor: &mut Cursor) -> Outcome {
    let condition = cursor.if_not_exists();
    for column in cursor.one_or_more(|cursor| read_column(types, cursor))? {
        if table.columns.iter().any(|other| other.name == column.name) {
            condition.pass_over(taken("column", &column.name))?;
        } else {
            table.columns.push(column);
        }
    }
    refuse_bare_list(cursor)
}

fn remove(table: &mut BaseTable, cursor: &mut Cursor) -> Outcome {
    let condition = cursor.if_exists();
    for name in cursor.one_or_more(Cursor::name)? {
        if table.key.contains(&name) {
            return Err(format!(
                "column `{name}` is in the primary key and cannot be dropped; create a new table"
            ));
        }
        if let Err(obstacle) = table.place_of(&name) {
            condition.pass_over(obstacle)?;
            continue;
        }
        refuse_indexed(table, &name)?;
        let needs_it = |view: &View| {
            view.key.contains(&name) || view.selected.as_ref().is_none_or(|selected| selected.contains(&name))
        };
        if let Some((view, _)) = table.views.iter().find(|(_, view)| needs_it(view)) {
            return Err(format!("column `{name}` is in materialized view `{view}`; drop that first"));
        }
        table.columns.retain(|column| column.name != name);
    }
    if cursor.take("USING TIMESTAMP") {
        constant(cursor)?;
    }
    refuse_bare_list(cursor)
}

fn rename(table: &mut BaseTable, cursor: &mut Cursor) -> Outcome {
    let condition = cursor.if_exists();
    for (old, new) in renames(cursor)? {
        let place = match table.place_of(&old) {
            Ok(place) => place,
            Err(obstacle) => {
                condition.pass_over(obstacle)?;
                continue;
            }
        };
        if !table.key.contains(&old) {
            return Err(format!(
                "column `{old}` is not in the primary key and cannot be renamed; add a column, and drop this one"
            ));
        }
        if table.columns.iter().any(|column| column.name == new) {
            return Err(taken("column", &new));
        }
        refuse_indexed(table, &old)?;
        let mut lists = vec![&mut table.key.partition, &mut table.key.clustering];
        for View { key, selected } in table.views.values_mut() {
            lists.extend([&mut key.partition, &mut key.clustering].into_iter().chain(selected));
        }
        for name in lists.into_iter().flatten().filter(|name| **name == old) {
            name.clone_from(&new);
        }
        table.columns[place].name = new;
    }
    Ok(())
}

/// ScyllaDB can change a column's type, and Cassandra its mask.
fn alter(table: &mut BaseTable, types: &UserTypes, cursor: &mut Cursor) -> Outcome {
    let condition = cursor.if_exists();
    let place = table.place_of(&cursor.name()?);
    if cursor.take("TYPE") {
        table.columns[place?].column_type = types.read_type(cursor)?;
        return Ok(());
    }
    if cursor.is_at("MASKED WITH") {
        skip_mask(cursor)?;
    } else if !cursor.take("DROP MASKED") {
        return Err(cursor.expected("`TYPE`, `MASKED WITH` or `DROP MASKED`"));
    }
    place.map(drop).or_else(|obstacle| condition.pass_over(obstacle))
}

fn refuse_indexed(table: &BaseTable, column: &str) -> Outcome {
    match table.indexes.iter().find(|(_, index)| index.targets.iter().any(|target| target.column == column)) {
        Some((index, _)) => Err(format!("column `{column}` has index `{index}`; drop that first")),
        None => Ok(()),
    }
}

fn refuse_bare_list(cursor: &Cursor) -> Outcome {
    if cursor.is_at(",") {
        return Err("the servers take several columns only as a list; put them in parentheses".into());
    }
    Ok(())
}
