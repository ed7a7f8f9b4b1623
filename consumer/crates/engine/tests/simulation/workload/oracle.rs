//! What the tables should hold: each record applied once, in order. It knows nothing of timestamps, and uses
//! nothing of the consumer.

use std::collections::BTreeMap;

use super::event::{Event, FIXED_TTL_MS, Form, Key, Route, Step};

/// Stands in the place of a column for what makes a row exist, whatever its cells.
pub const MARKER: char = '#';

/// Where a value lies. A static one has only the partition's key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub table: char,
    pub key: Key,
    pub column: char,
    /// A set's element, or a map's key.
    pub element: Option<i32>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Held {
    /// An integer or a list. Markers and a set's elements have none.
    pub value: Vec<i32>,
    pub expires_ms: Option<i64>,
}

pub type Tables = BTreeMap<Place, Held>;

/// The tables after `events`, with what has expired still in them.
pub fn tables<'a>(events: impl Iterator<Item = &'a Event>, is_mended: bool) -> Tables {
    let is_good = |event: &&Event| match event.form {
        Form::Plain | Form::Keyed | Form::Tombstone => true,
        Form::Flawed => is_mended,
        Form::Malformed | Form::Refused => false,
    };
    let mut steps: Vec<_> = events
        .filter(is_good)
        .flat_map(|event| event.steps.iter().map(|step| (step, event.time_ms)))
        .collect();
    // Versions set their own order. Between equal ones a delete wins, then a null, then the larger value.
    steps.sort_by_key(|(step, _)| {
        step.version_ms.map(|version_ms| (version_ms, step.route.deletes(), step.nulls.len(), step.value))
    });
    let mut tables = Tables::new();
    for (step, time_ms) in steps {
        apply(&mut tables, step, time_ms);
    }
    tables
}

fn apply(tables: &mut Tables, step: &Step, time_ms: Option<i64>) {
    let (route, table) = (step.route, step.route.table());
    if route.deletes() {
        return tables.retain(|place, _| place.table != table || !place.key.starts_with(&step.key));
    }
    let place = |column, element| {
        let key = if column == 's' { step.key[..1].into() } else { step.key.clone() };
        Place { table, key, column, element }
    };
    if table == 's' {
        let amounts =
            if route == Route::Count { [('v', step.value), ('w', 0)] } else { [('v', 0), ('w', 1)] };
        for (column, amount) in amounts {
            tables.entry(place(column, None)).or_insert(Held { value: vec![0], expires_ms: None }).value
                [0] += amount;
        }
        return;
    }
    let ttl_ms = match route {
        Route::Flash | Route::Brief => Some(FIXED_TTL_MS),
        _ => step.ttl_s.map(|ttl_s| ttl_s * 1_000),
    };
    let held =
        |value| Held { value, expires_ms: ttl_ms.zip(time_ms).map(|(ttl_ms, time_ms)| time_ms + ttl_ms) };
    let is_op =
        |column: &char| matches!(route, Route::Unlink | Route::Remove | Route::Add) && "mt".contains(*column);
    let only_ops = !step.given.is_empty() && step.given.iter().all(is_op);
    if step.key.len() == 3 && !only_ops {
        tables.insert(place(MARKER, None), held(vec![]));
    }
    let nulls = step.nulls.iter().filter(|_| route != Route::Patch);
    for column in step.given.iter().filter(|column| !is_op(column)).chain(nulls) {
        let key = place(*column, None).key;
        tables.retain(|other, _| (other.table, other.column, &other.key) != (table, *column, &key));
    }
    for &column in &step.given {
        let elements = step.elements.iter().map(|element| place(column, Some(*element)));
        match column {
            'm' | 't' if matches!(route, Route::Unlink | Route::Remove) => {
                elements.for_each(|element| drop(tables.remove(&element)));
            }
            'm' => tables.extend(elements.map(|element| (element, held(vec![step.value])))),
            't' => tables.extend(elements.map(|element| (element, held(vec![])))),
            'l' => tables.extend([(place(column, None), held(step.list()))]),
            _ => tables.extend([(place(column, None), held(vec![step.value]))]),
        }
    }
}

/// Whether `later` leaves nothing of the `v` that `step` puts.
pub fn hides(later: &Event, step: &Step) -> bool {
    later.steps.iter().filter(|other| other.route.table() == step.route.table()).any(|other| {
        let assigns =
            other.given.contains(&'v') || (other.nulls.contains(&'v') && other.route != Route::Patch);
        step.key.starts_with(&other.key) && (other.route.deletes() || assigns)
    })
}
