//! Describes the rows that one `SELECT` asks for. Names are quoted, and values are bound, so they never enter the
//! statement's text.

use strait_codec::mutation::Cell;
use strait_codec::table::Table;

use super::statements::{BoundKey, quoted};

/// How a column must compare with a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Operator {
    Equal,
    Above,
    AtLeast,
    Below,
    AtMost,
}

/// One condition of a `WHERE` clause, without its value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Term {
    Column(usize, Operator),
    LaterPartition,
}

/// The rows that one statement selects. The default is the whole table.
#[derive(Debug, Clone, Default)]
pub struct Slice {
    terms: Vec<Term>,
    /// The values of the terms, in order.
    cells: Vec<u8>,
}

impl Slice {
    /// The partition of `table` whose key has the cells `key`.
    pub fn partition(table: &Table, key: &[u8]) -> Self {
        let terms = (0..table.partition_columns).map(|column| Term::Column(column, Operator::Equal));
        Self { terms: terms.collect(), cells: key.to_vec() }
    }

    /// The partitions that follow the one with this key, in token order.
    pub(crate) fn after_partition<'k>(key: impl Iterator<Item = &'k [u8]>) -> Self {
        let mut cells = Vec::new();
        for value in key {
            Cell::Value(value).append_to(&mut cells);
        }
        Self { terms: vec![Term::LaterPartition], cells }
    }

    /// Narrows the slice by one more condition.
    pub(crate) fn and(mut self, column: usize, operator: Operator, value: &[u8]) -> Self {
        self.terms.push(Term::Column(column, operator));
        Cell::Value(value).append_to(&mut self.cells);
        self
    }

    /// The `WHERE` clause, with a space before it. It is empty for the whole table.
    pub(crate) fn condition(&self, table: &Table) -> String {
        let name = |column: usize| quoted(&table.columns[column].name);
        let term = |term: &Term| match *term {
            Term::Column(column, operator) => format!("{} {} ?", name(column), operator.symbol()),
            Term::LaterPartition => {
                let key: Vec<_> = (0..table.partition_columns).map(name).collect();
                format!("token({}) > token({})", key.join(", "), vec!["?"; key.len()].join(", "))
            }
        };
        let terms: Vec<_> = self.terms.iter().map(term).collect();
        if terms.is_empty() { String::new() } else { format!(" WHERE {}", terms.join(" AND ")) }
    }

    /// Slices with the same terms share one prepared statement.
    pub(super) fn terms(&self) -> &[Term] {
        &self.terms
    }

    pub(super) fn values(&self) -> BoundKey<'_> {
        BoundKey(&self.cells)
    }
}

impl Operator {
    fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::Above => ">",
            Self::AtLeast => ">=",
            Self::Below => "<",
            Self::AtMost => "<=",
        }
    }
}
