//! Applies migrations once and in order, and records their progress in `strait_migrations`.
//!
//! A statement and the record that it ran cannot be written atomically. So the file's row first marks the statement
//! as unconfirmed. A later run that finds the mark runs the statement again, and takes "it already exists" for success.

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
/// How the servers word their refusal to create something twice.
const ALREADY_EXISTS: [&str; 3] = ["already exist", "conflicts with an existing", "duplicate of existing"];
/// How they word their refusal to remove something twice.
const NOT_FOUND: [&str; 9] = [
    "n't exist",
    "not exist",
    "non existing",
    "not found",
    "not be found",
    "no user type named",
    "rename unknown column",
    "unknown field",
    // Cassandra spells it so.
    "unkown field",
];

#[derive(DeserializeRow)]
#[scylla(flavor = "enforce_order", skip_name_checks)]
struct Row {
    pipeline: String,
    version: i64,
    /// The checksum of the file if it is complete, and otherwise of the statements that ran.
    checksum: String,
    statements: i32,
    /// This is null while the next statement is unconfirmed, which means that it may or may not have run.
    complete: Option<bool>,
    written_us: i64,
}

impl Row {
    fn is_complete(&self) -> bool {
        self.complete == Some(true)
    }

    fn has_run_anything(&self) -> bool {
        self.is_complete() || self.statements > 0
    }

    /// Whether what has run is what `file` says now.
    fn matches(&self, file: &Migration) -> bool {
        if self.is_complete() {
            self.checksum == file.checksum
        } else {
            self.checksum == file.checksum_of_first(self.statements as usize)
        }
    }
}

/// How much of a file has been applied.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Progress {
    state: MigrationState,
    /// Whether an interrupted run may have applied the next statement.
    is_unconfirmed: bool,
    /// The write timestamp of the file's row, which the next write must exceed.
    written_us: i64,
}

/// Whether a migration has been applied.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MigrationState {
    /// This many of its statements have run, but not all.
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
    /// Reads the state of each file, without creating anything.
    pub async fn states(&self) -> Result<Vec<MigrationState>, ServerError> {
        Ok(self.progress().await?.iter().map(|progress| progress.state).collect())
    }

    async fn progress(&self) -> Result<Vec<Progress>, ServerError> {
        let database = self.database;
        let mut rows: Vec<Row> = Vec::new();
        if database.has_own_table(TABLE) {
            let cql = format!("SELECT {COLUMNS}, WRITETIME(checksum) FROM {}", database.own_table(TABLE));
            rows = database.select(&database.prepare(cql).await?, ()).await?;
        }
        let lacks_file = |row: &Row| {
            row.pipeline == database.pipeline && self.files.iter().all(|file| file.version != row.version)
        };
        let of_file = |file: &Migration| {
            let mut progress = progress(file, &database.pipeline, &rows);
            let ran_under_other_number =
                rows.iter().any(|row| lacks_file(row) && row.checksum == file.checksum);
            if progress.state == MigrationState::Pending(0) && ran_under_other_number {
                progress.state = MigrationState::Renumbered;
            }
            progress
        };
        Ok(self.files.iter().map(of_file).collect())
    }

    /// Fails if a file was changed after it ran, or inserted before one that ran.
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

    /// Creates the keyspace if need be, and runs what is pending. No other process may do so meanwhile, so
    /// `confirm_lock` is called before each statement to check that this one still holds the schema lock.
    pub async fn apply(
        &self,
        replication_factor: Option<usize>,
        confirm_lock: &impl AsyncFn() -> Result<(), ServerError>,
    ) -> Result<(), ServerError> {
        let database = self.database;
        let all = self.progress().await?;
        let states: Vec<_> = all.iter().map(|progress| progress.state).collect();
        self.refuse_edits(&states)?;
        self.create_keyspace(replication_factor).await?;
        for (file, progress) in self.files.iter().zip(all) {
            let MigrationState::Pending(done) = progress.state else { continue };
            database.create_own_table(TABLE, DEFINITION).await?;
            database.use_keyspace(&database.keyspace).await?;
            let table = database.own_table(TABLE);
            let cql =
                format!("INSERT INTO {table} ({COLUMNS}, name) VALUES (?, ?, ?, ?, ?, ?) USING TIMESTAMP ?");
            let insert = database.prepare(cql).await?;
            let mut writer = ProgressWriter { database, file, insert, written_us: progress.written_us };
            // The rest of the file relies on the last `USE` among the statements that already ran.
            if let Some(last_use) = file.statements.iter().take(done).rfind(|statement| statement.is_use()) {
                database.execute_ddl(&last_use.cql).await?;
            }
            for (index, statement) in file.statements.iter().enumerate().skip(done) {
                let was_unconfirmed = progress.is_unconfirmed && index == done;
                writer.advance_clock();
                confirm_lock().await?;
                self.run(index, statement, was_unconfirmed, &mut writer).await?;
            }
            if done >= file.statements.len() {
                writer.advance_clock();
                writer.write(file.statements.len(), Some(true)).await?;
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
        let replication = database.topology().replication(replication_factor)?;
        let fragile = replication.fragile_datacenters().join(", ");
        let replication = replication.cql();
        let keyspace = quoted(&database.keyspace);
        let cql = format!("CREATE KEYSPACE IF NOT EXISTS {keyspace} WITH replication = {replication}");
        database.execute_ddl(&cql).await.map_err(with_rack_hint)?;
        tracing::info!(keyspace = database.keyspace, replication, "keyspace created");
        if !fragile.is_empty() {
            tracing::warn!(
                keyspace = database.keyspace,
                datacenters = fragile,
                "the new keyspace has fewer than three replicas, so it cannot spare a node; that is fine for \
                 trying Strait out, but give it three for production"
            );
        }
        Ok(())
    }

    async fn run(
        &self,
        index: usize,
        statement: &Statement,
        was_unconfirmed: bool,
        writer: &mut ProgressWriter<'_>,
    ) -> Result<(), ServerError> {
        let file = writer.file;
        let line = statement.line;
        writer.write(index, None).await?;
        match self.database.execute_ddl(&statement.cql).await {
            Ok(()) => {}
            Err(error) if was_unconfirmed && is_caused_by_repeat(&statement.cql, &error) => {
                tracing::warn!(file = file.name, line, "a run that was cut short had applied this statement");
            }
            Err(error) => {
                if !error.kind.is_transient() && !was_unconfirmed {
                    writer.write(index, Some(false)).await?;
                }
                let message =
                    format!("{}:{line}: {error}. The next run goes on from that statement", file.name);
                return Err(ServerError { message, ..error });
            }
        }
        writer.write(index + 1, Some(index + 1 == file.statements.len())).await
    }
}

/// ScyllaDB can be set to refuse a keyspace unless each rack gets one replica.
fn with_rack_hint(error: ServerError) -> ServerError {
    if error.kind.is_transient()
        || !["RF-rack-valid", "number of racks"].iter().any(|it| error.message.contains(it))
    {
        return error;
    }
    let hint = "Set `replication_factor` in [scylla] to the number of racks, or create the keyspace yourself";
    ServerError { message: format!("{error}. {hint}"), ..error }
}

/// Writes the row of one file.
struct ProgressWriter<'a> {
    database: &'a Database,
    file: &'a Migration,
    insert: PreparedStatement,
    written_us: i64,
}

impl ProgressWriter<'_> {
    /// The clock is read only before the schema lock is confirmed. So if this process has lost the lock, its late
    /// writes have lower timestamps than those of the next holder.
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

/// The progress of `file` in `pipeline`. Two pipelines of one keyspace may share their files, so another pipeline's
/// row counts too, if it is for the same text.
fn progress(file: &Migration, pipeline: &str, rows: &[Row]) -> Progress {
    let same_version = || rows.iter().filter(|row| row.version == file.version);
    let own = same_version().find(|row| row.pipeline == pipeline);
    // A row in which nothing has run matches any file, so it counts only if it is this pipeline's own.
    let furthest = same_version()
        .filter(|row| row.matches(file) && (row.pipeline == pipeline || row.has_run_anything()))
        .max_by_key(|row| (row.is_complete(), row.statements, row.complete.is_none()));
    let is_later =
        |row: &Row| row.pipeline == pipeline && row.version > file.version && row.has_run_anything();
    let is_edited = own.is_some_and(|row| !row.matches(file));
    let state = match furthest {
        _ if is_edited => MigrationState::Edited,
        Some(row) if row.is_complete() => MigrationState::Applied,
        Some(row) => MigrationState::Pending(row.statements as usize),
        None if rows.iter().any(is_later) => MigrationState::Overtaken,
        None => MigrationState::Pending(0),
    };
    let is_unconfirmed = furthest.is_some_and(|row| row.complete.is_none());
    Progress { state, is_unconfirmed, written_us: own.map_or(0, |row| row.written_us) }
}

/// Whether `error` is how `cql` would fail if it had run before. The text is checked, because the servers have no
/// error code for most of these cases.
fn is_caused_by_repeat(cql: &str, error: &ServerError) -> bool {
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| error.message.to_lowercase().contains(phrase));
    let has = |keyword: &str| cql.split_whitespace().any(|word| word.eq_ignore_ascii_case(keyword));
    let removes = has("DROP") || has("RENAME");
    !error.kind.is_transient() && (says(&ALREADY_EXISTS) || (removes && says(&NOT_FOUND)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn progress_is_shared_between_pipelines_only_for_the_same_text() {
        let file = Migration::parse("2.cql", "A; B; C").unwrap();
        let other = Migration::parse("2.cql", "X").unwrap();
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
        for (case, (rows, state, is_unconfirmed)) in cases.into_iter().enumerate() {
            let found = progress(&file, "we", &rows);
            assert_eq!((found.state, found.is_unconfirmed), (state, is_unconfirmed), "case {case}");
        }
    }

    #[test]
    fn a_missing_table_shows_a_repeat_only_if_the_statement_removes_something() {
        let is_repeat = |cql, text| is_caused_by_repeat(cql, &ServerError::new(ErrorKind::Refused, text));
        assert!(is_repeat(
            "ALTER TABLE t ADD a int",
            "Invalid column name a because it conflicts with an existing column"
        ));
        assert!(is_repeat("drop table t", "Table 'ks.t' doesn't exist"));
        assert!(!is_repeat("ALTER TABLE t ADD a int", "Table 'ks.t' doesn't exist"));
        assert!(is_repeat("DROP TYPE u", "No user type named ks.u exists."));
        assert!(!is_repeat("ALTER TYPE u ADD a int", "No user type named ks.u exists."));
        assert!(is_repeat("ALTER TABLE t RENAME a TO b", "Cannot rename unknown column a in table t"));
        assert!(is_repeat("ALTER TYPE u RENAME a TO b", "Unknown field a in type ks.u"));
        assert!(is_repeat("ALTER TYPE u RENAME a TO b", "Unkown field a in user type ks.u"));
    }

    #[test]
    fn only_a_refusal_for_racks_gets_the_hint_on_racks() {
        let has_hint = |text| {
            with_rack_hint(ServerError::new(ErrorKind::Misconfigured, text))
                .message
                .contains("`replication_factor`")
        };
        assert!(has_hint("Replication factor 3 exceeds the number of racks (1) in dc east"));
        assert!(!has_hint("Keyspace names must not be longer than 48 characters (got tracking...)"));
    }
}
