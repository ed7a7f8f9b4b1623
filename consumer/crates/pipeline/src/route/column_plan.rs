//! Decides where one column of a route gets its value, and how that value is encoded.

use strait_codec::decode::{self, Tape};
use strait_codec::encode::{Conversion, Encoder};
use strait_codec::mutation::Operation;
use strait_codec::table::{CollectionType, Column, ColumnType, NativeType, Table};

use super::sums;
use crate::config::{Action, ColumnRule, Input, Literal, Op, Route, Source};

/// How one route fills one column.
#[derive(Debug)]
pub(super) struct ColumnPlan {
    pub binding: Binding,
    pub encoder: Encoder,
    pub op: Op,
    /// The values that count as null.
    pub null_if: Vec<Literal>,
    /// Whether a null is written.
    pub nulls_clear: bool,
}

/// Where a column's value comes from.
#[derive(Debug)]
pub(super) enum Binding {
    /// The route does not write the column.
    Unbound,
    /// The field of the column's name.
    SameName,
    /// A place in the record.
    From(Source),
    /// A constant, as a cell that is encoded once.
    Const(Vec<u8>),
}

impl ColumnPlan {
    /// The plan for column `index` of `table`. An error gives the cause and the fix, and the caller names the column.
    pub fn new(
        route: &Route,
        table: &Table,
        index: usize,
        rule: Option<&ColumnRule>,
    ) -> Result<Self, String> {
        let column = &table.columns[index];
        if route.action == Action::Sum
            && let Some(binding) = sums::fixed_binding(table, index, rule)?
        {
            let encoder = Encoder::new(&column.column_type, &Conversion::default())
                .map_err(|error| error.to_string())?;
            return Ok(Self { binding, encoder, op: Op::Set, null_if: Vec::new(), nulls_clear: false });
        }
        let op = rule.map_or(Op::Set, |rule| rule.op);
        let conversion = rule.map_or_else(Conversion::default, |rule| rule.conversion.clone());
        let encoder =
            Encoder::new(&operand_type(column, op)?, &conversion).map_err(|error| error.to_string())?;
        let is_written = index < table.key_columns || route.action != Action::Delete;
        let binding = match rule.map(|rule| &rule.input) {
            Some(_) if !is_written => return Err("a delete uses only key columns; remove this one".into()),
            Some(Input::SameName) if route.fields.is_empty() => {
                return Err("with fields = \"none\" it has no source; add `from`".into());
            }
            None if route.fields.is_empty() => Binding::Unbound,
            None | Some(Input::SameName) => Binding::SameName,
            Some(Input::From(source)) => Binding::From(source.clone()),
            Some(Input::Const(json)) => Binding::Const(encode_constant(json, &encoder)?),
        };
        let writes_list = column.is_non_frozen_list() && is_written && !matches!(binding, Binding::Unbound);
        if writes_list && route.version.is_some() {
            let message = "a `version` route would double this list on a replay; make it frozen<list<...>>, or \
                           leave it out with fields = \"none\"";
            return Err(message.into());
        }
        let own_nulls = rule.and_then(|rule| rule.nulls_clear);
        if own_nulls.is_some() && (index < table.key_columns || op != Op::Set || route.action == Action::Sum)
        {
            return Err(
                "`nulls` does not fit a key column, an `op` or a sum, which never write a null; remove it"
                    .into(),
            );
        }
        let nulls_clear = op == Op::Set && own_nulls.unwrap_or(route.nulls_clear);
        let null_if = rule.map(|rule| rule.null_if.clone()).unwrap_or_default();
        Ok(Self { binding, encoder, op, null_if, nulls_clear })
    }

    /// The operation that adds to its collection or removes from it, if it has such an `op`. `index` is its position
    /// among the value columns.
    pub fn collection_operation(&self, index: usize) -> Option<Operation> {
        match self.op {
            Op::Set => None,
            Op::Add => Some(Operation::Add(index as u16)),
            Op::Remove => Some(Operation::Remove(index as u16)),
        }
    }
}

/// The type of the value that `op` takes.
fn operand_type(column: &Column, op: Op) -> Result<ColumnType<'static>, String> {
    use CollectionType::{List, Map, Set};
    match (op, &column.column_type) {
        (Op::Set, ColumnType::Native(NativeType::Counter)) => Ok(ColumnType::Native(NativeType::BigInt)),
        (Op::Remove, ColumnType::Collection { frozen: false, typ: Map(..) }) => Ok(column.removal_type()),
        (Op::Set, whole) | (_, whole @ ColumnType::Collection { frozen: false, typ: Set(_) | Map(..) }) => {
            Ok(whole.clone())
        }
        (_, ColumnType::Collection { frozen: false, typ: List(_) }) => {
            Err("`op` would append to a list again on every replay; use a set or a map".into())
        }
        _ => Err("`op` needs a set or a map that is not frozen; remove it, or change the column".into()),
    }
}

fn encode_constant(json: &str, encoder: &Encoder) -> Result<Vec<u8>, String> {
    let mut tape = Tape::default();
    let value =
        decode::json(json.as_bytes(), &mut tape).map_err(|_| "the constant is nested too deep".to_owned())?;
    let mut cell = Vec::new();
    encoder.encode(&value, &mut cell).map_err(|refusal| format!("const{}: {refusal}", refusal.path()))?;
    Ok(cell)
}
