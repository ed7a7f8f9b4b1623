//! Works out what the tables should hold, by applying each record once, in order. It knows nothing of write
//! timestamps, and shares no code with the consumer.

use std::collections::BTreeMap;

use super::event::{Event, FIXED_TTL_MS, Form, Key, Route, SUMS_TABLE, Step};

/// The column name of the row marker, which makes a row exist even if it has no cells.
pub const MARKER: char = '#';
const STATIC_COLUMN: char = 's';

/// Identifies a cell. A static cell has only the partition key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct CellId {
    pub table: char,
    pub key: Key,
    pub column: char,
    /// A set's element, or a map's key.
    pub element: Option<i32>,
}

impl CellId {
    pub fn new(table: char, row: &[i32], column: char, element: Option<i32>) -> Self {
        let key = if column == STATIC_COLUMN { &row[..1] } else { row };
        Self { table, key: key.into(), column, element }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CellValue {
    /// An integer or a list. It is empty for a row marker and for a set's element.
    pub value: Vec<i32>,
    pub expires_ms: Option<i64>,
}

impl CellValue {
    pub fn is_live_at(&self, time_ms: i64) -> bool {
        self.expires_ms.is_none_or(|expires_ms| expires_ms > time_ms)
    }
}

pub type Tables = BTreeMap<CellId, CellValue>;

/// The tables after `events`, including the cells that have expired.
pub fn tables<'a>(events: impl Iterator<Item = &'a Event>, is_pipeline_fixed: bool) -> Tables {
    let is_good = |event: &&Event| match event.form {
        Form::Plain | Form::Keyed | Form::Tombstone => true,
        Form::RejectedByRoute => is_pipeline_fixed,
        Form::Malformed | Form::RefusedByDatabase => false,
    };
    let mut steps: Vec<_> = events
        .filter(is_good)
        .flat_map(|event| event.steps.iter().map(|step| (step, event.time_ms)))
        .collect();
    // Steps with a version apply in its order. Between equal versions a delete wins, then a null, then the larger
    // value. The sort is stable, so all other steps stay in the order of the log.
    steps.sort_by_key(|(step, _)| {
        step.version_ms.map(|version_ms| (version_ms, step.route.deletes(), step.nulls.len(), step.value))
    });
    let mut tables = Tables::new();
    for (step, time_ms) in steps {
        let table = step.route.table();
        if step.route.deletes() {
            tables.retain(|cell_id, _| cell_id.table != table || !cell_id.key.starts_with(&step.key));
        } else if table == SUMS_TABLE {
            add_to_sums(&mut tables, step);
        } else {
            upsert(&mut tables, step, time_ms);
        }
    }
    tables
}

fn add_to_sums(tables: &mut Tables, step: &Step) {
    let amounts =
        if step.route == Route::SumValues { [('v', step.value), ('w', 0)] } else { [('v', 0), ('w', 1)] };
    for (column, amount) in amounts {
        let cell_id = CellId::new(SUMS_TABLE, &step.key, column, None);
        let sum = tables.entry(cell_id).or_insert(CellValue { value: vec![0], expires_ms: None });
        sum.value[0] += amount;
    }
}

fn upsert(tables: &mut Tables, step: &Step, time_ms: Option<i64>) {
    let route = step.route;
    let ttl_ms = match route {
        Route::TtlInSharedTable | Route::TtlInOwnTable => Some(FIXED_TTL_MS),
        _ => step.ttl_s.map(|ttl_s| ttl_s * 1_000),
    };
    let expires_ms = ttl_ms.zip(time_ms).map(|(ttl_ms, time_ms)| time_ms + ttl_ms);
    let cell_id = |column, element| CellId::new(route.table(), &step.key, column, element);
    let content = |value| CellValue { value, expires_ms };

    // A step that only adds or removes elements is an UPDATE, which writes no row marker.
    let has_op =
        |column: char| (route.removes_elements() || route == Route::AddElements) && "mt".contains(column);
    let has_only_ops = !step.given.is_empty() && step.given.iter().copied().all(has_op);
    if step.key.len() == 3 && !has_only_ops {
        tables.insert(cell_id(MARKER, None), content(vec![]));
    }

    if route != Route::Patch {
        for &column in &step.nulls {
            clear_column(tables, &cell_id(column, None));
        }
    }
    for &column in &step.given {
        if !has_op(column) {
            clear_column(tables, &cell_id(column, None));
        }
        let elements = step.elements.iter().map(|element| cell_id(column, Some(*element)));
        match column {
            'm' | 't' if route.removes_elements() => {
                for element in elements {
                    tables.remove(&element);
                }
            }
            'm' => tables.extend(elements.map(|element| (element, content(vec![step.value])))),
            't' => tables.extend(elements.map(|element| (element, content(vec![])))),
            _ => {
                let value = if column == 'l' { step.list() } else { vec![step.value] };
                tables.insert(cell_id(column, None), content(value));
            }
        }
    }
}

/// Removes a column of one row, with all its elements.
fn clear_column(tables: &mut Tables, cell_id: &CellId) {
    tables.retain(|other, _| {
        other.table != cell_id.table || other.column != cell_id.column || other.key != cell_id.key
    });
}

/// Whether `later` overwrites or deletes the `v` that `step` writes.
pub fn supersedes_value(later: &Event, step: &Step) -> bool {
    later.steps.iter().filter(|other| other.route.table() == step.route.table()).any(|other| {
        let assigns =
            other.given.contains(&'v') || (other.nulls.contains(&'v') && other.route != Route::Patch);
        step.key.starts_with(&other.key) && (other.route.deletes() || assigns)
    })
}
