//! Knows the tables without a server, from a pipeline's migrations or from what `DESCRIBE` prints. Each table is as the
//! live catalog would give it after those statements.
//!
//! It refuses what it cannot read and what both servers plainly refuse, but it is not a full check of CQL. Where the
//! servers differ, it takes what either takes.
//!
//! ```text
//! session                                   finds the keyspace of each statement, and hands the statement on
//! create_table, alter_table, index, view    the statements about a table
//! keyspace                                  the tables of one keyspace
//! user_types                                the user types of one keyspace, and the statements about them
//! clauses, types                            primary keys, masks and options; the types of columns and fields
//! cursor                                    the tokens of one statement
//! ```

mod alter_table;
mod clauses;
mod create_table;
mod cursor;
mod index;
mod keyspace;
mod session;
#[cfg(test)]
mod tests;
mod types;
mod user_types;
mod view;

use std::collections::BTreeMap;

use index::Dialect;
use keyspace::Keyspace;
use session::Session;
use strait_codec::table::{Catalog, Table};
use strait_shared::text::steers_terminal;

use crate::config::{ConfigError, ConfigErrors, Name};
use crate::migrations::{Migration, Statement, StatementError, split};

/// The tables that a series of CQL statements leaves behind.
#[derive(Debug)]
pub struct OfflineCatalog {
    keyspaces: BTreeMap<String, Keyspace>,
}

impl OfflineCatalog {
    /// The tables that `migrations` build from nothing. As in a real run, the pipeline's `keyspace` is created first,
    /// and is in use at the start of each file. Fails at the first statement that cannot be applied.
    pub fn from_migrations(keyspace: &Name, migrations: &[Migration]) -> Result<Self, ConfigErrors> {
        let mut session = Session::new(Dialect::Scylla);
        session.add_keyspace(&keyspace.canonical());
        for migration in migrations {
            run_file(&mut session, keyspace, &migration.name, &migration.statements)?;
        }
        Ok(Self { keyspaces: session.into_keyspaces() })
    }

    /// The tables that `text`, the file `origin`, describes. A name without a keyspace is in the pipeline's `keyspace`.
    /// Fails at the first statement that cannot be applied.
    pub fn from_schema(keyspace: &Name, origin: &str, text: &str) -> Result<Self, ConfigErrors> {
        let refuse = |error| match error {
            StatementError::Unclosed { open, line } => {
                error_at(origin, line, &format!("a {open} is never closed; close it"))
            }
            StatementError::QuotedType { .. } => {
                ConfigErrors::new(origin, vec![ConfigError::general(error.to_string())])
            }
        };
        let statements = split(text).map_err(refuse)?;
        statements.iter().try_for_each(Statement::refuse_quoted_type).map_err(refuse)?;
        let mut session = Session::new(Dialect::Described);
        run_file(&mut session, keyspace, origin, &statements)?;
        Ok(Self { keyspaces: session.into_keyspaces() })
    }
}

impl Catalog for OfflineCatalog {
    fn is_view(&self, keyspace: &str, name: &str) -> bool {
        self.keyspaces.get(keyspace).is_some_and(|keyspace| keyspace.has_view(name))
    }

    fn table(&self, keyspace: &str, name: &str) -> Option<Table> {
        self.keyspaces.get(keyspace)?.describe(name)
    }

    fn table_names(&self, keyspace: &str) -> Option<Vec<String>> {
        Some(self.keyspaces.get(keyspace)?.tables.keys().cloned().collect())
    }
}

fn run_file(
    session: &mut Session,
    keyspace: &Name,
    origin: &str,
    statements: &[Statement],
) -> Result<(), ConfigErrors> {
    session.current = keyspace.canonical();
    for statement in statements {
        session.run(&statement.cql).map_err(|message| error_at(origin, statement.line, &message))?;
    }
    Ok(())
}

/// A quoted name may hold any character, so those that would steer a terminal are escaped.
fn error_at(origin: &str, line: usize, message: &str) -> ConfigErrors {
    let shown = |c: char| if steers_terminal(c) { c.escape_default().to_string() } else { c.to_string() };
    ConfigErrors::new(origin, vec![ConfigError::at(line, message.chars().map(shown).collect::<String>())])
}
