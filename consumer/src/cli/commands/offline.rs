//! Lets `check` and `preview` know the tables without a database.

use std::path::PathBuf;

use strait_pipeline::config::Pipeline;
use strait_pipeline::offline::OfflineCatalog;
use strait_shared::exit::Failure;

use super::switch;
use crate::setup::migrations;

#[derive(Debug, clap::Args)]
pub(super) struct OfflineArgs {
    /// Contact no server, and take the tables from the pipeline's migrations or from --schema
    #[arg(long, env = "STRAIT_OFFLINE", value_parser = switch())]
    offline: bool,
    /// Take the tables from this file, as CQL's DESCRIBE writes it. Implies --offline
    #[arg(long, env = "STRAIT_SCHEMA", value_name = "FILE")]
    pub schema: Option<PathBuf>,
}

impl OfflineArgs {
    pub fn is_offline(&self) -> bool {
        self.offline || self.schema.is_some()
    }

    /// The tables that the files describe, or `None` if there are no such files.
    pub fn catalog(&self, pipeline: &Pipeline) -> Result<Option<OfflineCatalog>, Failure> {
        let keyspace = &pipeline.keyspace;
        let Some(path) = &self.schema else {
            return Ok(migrations(pipeline)?
                .map(|files| OfflineCatalog::from_migrations(keyspace, &files))
                .transpose()?);
        };
        let name = path.display().to_string();
        let text = strait_shared::text::read_to_string(path)
            .map_err(|error| Failure::Usage(format!("{name}: {error}")))?;
        Ok(Some(OfflineCatalog::from_schema(keyspace, &name, &text)?))
    }
}
