//! Applies migrations once and in order, and keeps count of them in `strait_migrations`.
//!
//! A statement and the note that it ran cannot be one write. So a note before it says that it is in doubt, and
//! whoever finds that note takes "it exists already" for success.

use scylla::DeserializeRow;
use scylla::statement::prepared::PreparedStatement;
use strait_codec::table::Catalog;
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::migrations::{Migration, Statement};

use super::Database;
use super::statements::quoted;

const TABLE: &str = "strait_migrations";
const DEFINITION: &str = "pipeline text, version bigint, name text, checksum text, statements int, complete boolean, \
    PRIMARY KEY (pipeline, version)";
const COLUMNS: &str = "pipeline, version, checksum, statements, complete";
const MAX_DEFAULT_REPLICAS: usize = 3;
/// How the servers refuse to make something twice, and to take something away twice.
const EXISTS: [&str; 3] = ["already exist", "conflicts with an existing", "duplicate of existing"];
const IS_GONE: [&str; 5] = ["n't exist", "not exist", "non existing", "not found", "not be found"];

#[derive(DeserializeRow)]
#[scylla(flavor = "enforce_order", skip_name_checks)]
struct Row {
    pipeline: String,
    version: i64,
    /// Of the file if it is complete, and else of the statements that ran.
    checksum: String,
    statements: i32,
    /// Null while the next statement is in doubt.
    complete: Option<bool>,
    written_us: i64,
}

/// How far a file has come, and what the next note must go by.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Progress {
    state: MigrationState,
    is_in_doubt: bool,
    written_us: i64,
}

/// How far a migration has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MigrationState {
    /// This many of its statements have run, and not all.
    Pending(usize),
    /// All of it has run.
    Applied,
    /// What ran is not what the file says now.
    Edited,
    /// It has not run, and a file with a higher number has.
    Overtaken,
    /// It has run under a number that no file has now.
    Renumbered,
}

/// The migrations of one pipeline.
pub struct Migrator<'a> {
    /// The database.
    pub database: &'a Database,
    /// The files, in order.
    pub files: &'a [Migration],
}

impl Migrator<'_> {
    /// The state of each file. Creates nothing.
    pub async fn states(&self) -> Result<Vec<MigrationState>, ServerError> {
        Ok(self.progress().await?.iter().map(|progress| progress.state).collect())
    }

    async fn progress(&self) -> Result<Vec<Progress>, ServerError> {
        let (database, mut rows) = (self.database, Vec::new());
        if database.has_own_table(TABLE) {
            let cql = format!("SELECT {COLUMNS}, WRITETIME(checksum) FROM {}", database.own_table(TABLE));
            rows = database.select(&database.prepare(cql).await?, ()).await?;
        }
        let lacks_file = |row: &&Row| {
            row.pipeline == database.pipeline && self.files.iter().all(|file| file.version != row.version)
        };
        let of_file = |file| match progress(file, &database.pipeline, &rows) {
            new @ Progress { state: MigrationState::Pending(0), .. }
                if rows.iter().filter(lacks_file).any(|row| row.checksum == file.checksum) =>
            {
                Progress { state: MigrationState::Renumbered, ..new }
            }
            progress => progress,
        };
        Ok(self.files.iter().map(of_file).collect())
    }

    /// Fails if a file was changed after it ran, or put in before one that ran.
    pub fn refuse_edits(&self, states: &[MigrationState]) -> Result<(), ServerError> {
        for (Migration { name, .. }, state) in self.files.iter().zip(states) {
            let cause = match state {
                MigrationState::Pending(_) | MigrationState::Applied => continue,
                MigrationState::Renumbered => "has been applied under another number; give it that one again",
                MigrationState::Edited => {
                    "was edited after it was applied; put it back, and make the change in a new file"
                }
                MigrationState::Overtaken => {
                    "is new, and a file with a higher number has been applied; give it the next free number"
                }
            };
            return Err(ServerError::new(ErrorKind::Misconfigured, format!("{name} {cause}")));
        }
        Ok(())
    }

    /// Creates the keyspace if need be, and runs what is pending. No other process may do so meanwhile, which
    /// `confirm_turn` is asked before each statement.
    pub async fn apply(
        &self,
        replication_factor: Option<usize>,
        confirm_turn: &impl AsyncFn() -> Result<(), ServerError>,
    ) -> Result<(), ServerError> {
        let (database, all) = (self.database, self.progress().await?);
        self.refuse_edits(&all.iter().map(|progress| progress.state).collect::<Vec<_>>())?;
        self.create_keyspace(replication_factor).await?;
        for (file, progress) in self.files.iter().zip(all) {
            let MigrationState::Pending(done) = progress.state else { continue };
            database.create_own_table(TABLE, DEFINITION).await?;
            database.use_keyspace(&database.keyspace).await?;
            let table = database.own_table(TABLE);
            let cql =
                format!("INSERT INTO {table} ({COLUMNS}, name) VALUES (?, ?, ?, ?, ?, ?) USING TIMESTAMP ?");
            let insert = database.prepare(cql).await?;
            let mut notes = Notes { database, file, insert, written_us: progress.written_us };
            // The rest of the file counts on the keyspace that its start chose.
            if let Some(choice) = file.statements.iter().take(done).rfind(|statement| statement.is_use()) {
                database.define(&choice.cql).await?;
            }
            for (index, statement) in file.statements.iter().enumerate().skip(done) {
                let was_in_doubt = progress.is_in_doubt && index == done;
                notes.advance_clock();
                confirm_turn().await?;
                self.run(index, statement, was_in_doubt, &mut notes).await?;
            }
            if done >= file.statements.len() {
                notes.advance_clock();
                notes.write(file.statements.len(), Some(true)).await?;
            }
            tracing::info!(file = file.name, "migration applied");
        }
        Ok(())
    }

    async fn create_keyspace(&self, replication_factor: Option<usize>) -> Result<(), ServerError> {
        let database = self.database;
        if database.catalog().table_names(&database.keyspace).is_some() {
            return Ok(());
        }
        let replication = database.new_replication(replication_factor)?;
        let keyspace = quoted(&database.keyspace);
        database
            .define(&format!("CREATE KEYSPACE IF NOT EXISTS {keyspace} WITH replication = {replication}"))
            .await?;
        tracing::info!(keyspace = database.keyspace, replication, "keyspace created");
        Ok(())
    }

    async fn run(
        &self,
        index: usize,
        statement: &Statement,
        was_in_doubt: bool,
        notes: &mut Notes<'_>,
    ) -> Result<(), ServerError> {
        let (file, line) = (notes.file, statement.line);
        notes.write(index, None).await?;
        match self.database.define(&statement.cql).await {
            Ok(()) => {}
            Err(error) if was_in_doubt && tells_of_a_repeat(&statement.cql, &error) => {
                tracing::warn!(file = file.name, line, "a run that was cut short had applied this statement");
            }
            Err(error) => {
                if !error.kind.is_transient() && !was_in_doubt {
                    notes.write(index, Some(false)).await?;
                }
                let message =
                    format!("{}:{line}: {error}. The next run goes on from that statement", file.name);
                return Err(ServerError { message, ..error });
            }
        }
        notes.write(index + 1, Some(index + 1 == file.statements.len())).await
    }
}

impl Database {
    /// The replication of a keyspace that is yet to be created, as CQL.
    pub(super) fn new_replication(&self, replication_factor: Option<usize>) -> Result<String, ServerError> {
        // With tablets, a table cannot be created where a datacenter has fewer nodes than replicas.
        let fewest_nodes = self.datacenters().into_values().min().unwrap_or(1);
        let replicas = replication_factor.unwrap_or(fewest_nodes.min(MAX_DEFAULT_REPLICAS));
        if replicas > fewest_nodes {
            let message = format!(
                "`replication_factor` in [scylla] is {replicas}, and a datacenter has only {fewest_nodes} nodes; lower it"
            );
            return Err(ServerError::new(ErrorKind::Misconfigured, message));
        }
        Ok(format!("{{'class': 'NetworkTopologyStrategy', 'replication_factor': {replicas}}}"))
    }
}

/// Writes the row of one file.
struct Notes<'a> {
    database: &'a Database,
    file: &'a Migration,
    insert: PreparedStatement,
    written_us: i64,
}

impl Notes<'_> {
    /// The clock is read only before the turn is confirmed. So the late notes of a process that has lost its turn
    /// lose to those of its successor.
    fn advance_clock(&mut self) {
        self.written_us = self.written_us.max(jiff::Timestamp::now().as_millisecond().saturating_mul(1_000));
    }

    async fn write(&mut self, statements: usize, complete: Option<bool>) -> Result<(), ServerError> {
        let Self { database, file, .. } = *self;
        let checksum =
            if complete == Some(true) { &file.checksum } else { &file.checksum_of_first(statements) };
        self.written_us = self.written_us.saturating_add(1);
        let row = (
            &database.pipeline,
            file.version,
            checksum,
            statements as i32,
            complete,
            &file.name,
            self.written_us,
        );
        database.execute(&self.insert, row).await
    }
}

/// Two pipelines of one keyspace may share their files, so another's row counts where it is of the same text.
fn progress(file: &Migration, pipeline: &str, rows: &[Row]) -> Progress {
    let is_complete = |row: &Row| row.complete == Some(true);
    let fits = |row: &Row| match is_complete(row) {
        true => row.checksum == file.checksum,
        false => row.checksum == file.checksum_of_first(row.statements as usize),
    };
    let of_number = || rows.iter().filter(|row| row.version == file.version);
    let own = of_number().find(|row| row.pipeline == pipeline);
    // Every file starts with no statements, so such a row tells of this one only if it is our own.
    let furthest = of_number()
        .filter(|row| fits(row) && (row.pipeline == pipeline || is_complete(row) || row.statements > 0))
        .max_by_key(|row| (is_complete(row), row.statements, row.complete.is_none()));
    let is_later = |row: &Row| {
        row.pipeline == pipeline && row.version > file.version && (is_complete(row) || row.statements > 0)
    };
    let state = match furthest {
        _ if own.is_some_and(|row| !fits(row)) => MigrationState::Edited,
        Some(row) if is_complete(row) => MigrationState::Applied,
        Some(row) => MigrationState::Pending(row.statements as usize),
        None if rows.iter().any(is_later) => MigrationState::Overtaken,
        None => MigrationState::Pending(0),
    };
    let is_in_doubt = furthest.is_some_and(|row| row.complete.is_none());
    Progress { state, is_in_doubt, written_us: own.map_or(0, |row| row.written_us) }
}

/// Whether `error` is what `cql` would meet if it had run before. The servers have no code for most of these.
fn tells_of_a_repeat(cql: &str, error: &ServerError) -> bool {
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| error.message.to_lowercase().contains(phrase));
    let has = |keyword: &str| cql.split_whitespace().any(|word| word.eq_ignore_ascii_case(keyword));
    let takes_away = has("DROP") || has("RENAME");
    !error.kind.is_transient() && (says(&EXISTS) || (takes_away && says(&IS_GONE)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn progress_is_shared_between_pipelines_only_for_the_same_text() {
        let (file, other) =
            (Migration::parse("2.cql", "A; B; C").unwrap(), Migration::parse("2.cql", "X").unwrap());
        let row = |pipeline: &str, file: &Migration, statements: i32, complete| Row {
            pipeline: pipeline.into(),
            version: 2,
            checksum: match complete {
                Some(true) => file.checksum.clone(),
                _ => file.checksum_of_first(statements as usize),
            },
            statements,
            complete,
            written_us: 1,
        };
        let cases = [
            (vec![row("we", &file, 1, None)], MigrationState::Pending(1), true),
            (
                vec![row("we", &file, 1, None), row("they", &file, 2, Some(false))],
                MigrationState::Pending(2),
                false,
            ),
            (
                vec![row("we", &file, 1, Some(false)), row("they", &file, 3, Some(true))],
                MigrationState::Applied,
                false,
            ),
            (vec![row("they", &other, 1, Some(true))], MigrationState::Pending(0), false),
            (vec![row("they", &other, 0, None)], MigrationState::Pending(0), false),
            (vec![row("we", &other, 1, Some(true))], MigrationState::Edited, false),
            (vec![Row { version: 3, ..row("we", &other, 1, Some(true)) }], MigrationState::Overtaken, false),
            (
                vec![Row { version: 3, ..row("they", &other, 1, Some(true)) }],
                MigrationState::Pending(0),
                false,
            ),
        ];
        for (case, (rows, state, is_in_doubt)) in cases.into_iter().enumerate() {
            let found = progress(&file, "we", &rows);
            assert_eq!((found.state, found.is_in_doubt), (state, is_in_doubt), "case {case}");
        }
    }

    #[test]
    fn a_missing_table_tells_of_a_repeat_only_to_a_statement_that_takes_away() {
        let tells = |cql, text| tells_of_a_repeat(cql, &ServerError::new(ErrorKind::Refused, text));
        assert!(tells(
            "ALTER TABLE t ADD a int",
            "Invalid column name a because it conflicts with an existing column"
        ));
        assert!(tells("drop table t", "Table 'ks.t' doesn't exist"));
        assert!(!tells("ALTER TABLE t ADD a int", "Table 'ks.t' doesn't exist"));
    }
}
