//! Reads a pipeline file, and reports every error in it that can be found without a server.

mod access;
mod column;
mod database;
mod errors;
mod kafka;
mod names;
mod protobuf;
mod registry;
mod route;
mod secrets;
mod section;
mod settings;
mod source;
mod time;
mod topics;

use std::path::{Path, PathBuf};

pub use column::{ColumnRule, Input, Op};
pub use database::{CONSISTENCY_LEVELS, Consistency, ScyllaSettings};
pub use errors::{ConfigError, ConfigErrors, InvalidPipelineName, UnreadableFile, nearest};
use include_dir::{Dir, include_dir};
pub use kafka::KafkaSection;
pub use names::{Name, TableName};
pub use protobuf::ProtobufSettings;
pub use route::{Action, Condition, Literal, Route, WriteTime};
use section::{Document, Section};
pub use settings::Limits;
pub use source::{Root, Source};
use strait_shared::exit::Failure;
pub use strait_shared::path::Step;
pub use time::{Lifetime, TimeBound, TimeSource};
use toml::de::DeTable;
pub use topics::Topics;

use crate::registry::RegistrySettings;

static SOCIAL_PIPELINE: &str = include_str!("../../social/pipeline.toml");
static SOCIAL_MIGRATIONS: Dir = include_dir!("$CARGO_MANIFEST_DIR/social/migrations");

/// A pipeline, as its file describes it.
#[derive(Clone)]
#[non_exhaustive]
pub struct Pipeline {
    /// The file's name, as messages show it.
    pub origin: String,
    /// The consumer group, and the identity of the checkpoints.
    pub name: String,
    /// The keyspace of Strait's own tables, and of every table that is named without one.
    pub keyspace: Name,
    /// Where the numbered `.cql` files are.
    #[doc(hidden)]
    pub migrations: Option<Migrations>,
    /// The routes in the file's order, which is the order of one record's writes.
    #[doc(hidden)]
    pub routes: Vec<Route>,
    /// `[kafka]`.
    pub kafka: KafkaSection,
    /// `[scylla]`.
    pub scylla: ScyllaSettings,
    /// `[registry]`.
    #[doc(hidden)]
    pub registry: Option<RegistrySettings>,
    /// The secrets of `[registry]` that could not be read. Only a command that asks the registry fails for them.
    #[doc(hidden)]
    pub missing_registry_secrets: Vec<ConfigError>,
    /// `[limits]`.
    pub limits: Limits,
    /// Whether a setting of `[kafka]`, `[scylla]` or `[registry]` was ignored because it has an error.
    pub(crate) has_connection_errors: bool,
}

/// Where a pipeline's migrations are.
#[derive(Debug, Clone)]
pub enum Migrations {
    /// In a directory.
    Directory(PathBuf),
    /// In the binary.
    BuiltIn(&'static Dir<'static>),
}

impl Pipeline {
    /// The social pipeline, which is the default.
    pub fn social() -> Self {
        Self::read_social().0
    }

    /// Reads a file, or fails with every error that can be found without a server.
    pub fn load(path: &Path) -> Result<Self, Failure> {
        let (pipeline, mut errors) = Self::read_file(path)?;
        errors.extend(pipeline.conflicts());
        errors.into_result()?;
        Ok(pipeline)
    }

    /// Reads the built-in social pipeline, as [`Pipeline::parse`] does.
    #[doc(hidden)]
    pub fn read_social() -> (Self, ConfigErrors) {
        let (mut pipeline, errors) = Self::parse(SOCIAL_PIPELINE, "the built-in pipeline", Path::new(""));
        pipeline.migrations = Some(Migrations::BuiltIn(&SOCIAL_MIGRATIONS));
        (pipeline, errors)
    }

    /// Reads the file at `path`, as [`Pipeline::parse`] does.
    #[doc(hidden)]
    pub fn read_file(path: &Path) -> Result<(Self, ConfigErrors), UnreadableFile> {
        let text = strait_shared::text::read_to_string(path)
            .map_err(|source| UnreadableFile { path: path.to_owned(), source })?;
        Ok(Self::parse(&text, &path.display().to_string(), path.parent().unwrap_or(Path::new(""))))
    }

    /// Reads a file's text, with paths relative to `directory`. If there are errors, the pipeline lacks
    /// the invalid parts, and is good only for finding more errors.
    #[doc(hidden)]
    pub fn parse(text: &str, origin: &str, directory: &Path) -> (Self, ConfigErrors) {
        let text = &text.replace("\r\n", "\n").replace('\r', "\n");
        let document = Document::new(text, origin, directory);
        let (table, errors) = DeTable::parse_recoverable(text);
        for error in &errors {
            // The line itself is not quoted: it may hold a password.
            let line = error.span().map(|span| document.line_at(span.start));
            document.error(line, format!("not valid TOML: {}", error.message()));
        }
        let syntax_errors = document.errors();
        let mut pipeline = Self::read(document.root(table.get_ref()), origin);
        if errors.is_empty() {
            return (pipeline, document.errors());
        }
        // What the parser recovered from broken syntax would only lead to spurious errors.
        pipeline.routes.clear();
        (pipeline, syntax_errors)
    }

    fn read(mut file: Section<'_>, origin: &str) -> Self {
        let name = file.require("name", "name = \"orders\"").and_then(|item| item.parsed(Self::parse_name));
        let keyspace =
            file.require("keyspace", "keyspace = \"shop\"").and_then(|item| item.parsed(Name::parse));
        let secrets = file.section("secrets").map(secrets::read).unwrap_or_default();
        file.provide(secrets);
        let routes = file.require("route", "[[route]], with a topic and a table").map(|item| item.sections());
        let mut routes: Vec<_> = routes.unwrap_or_default().into_iter().filter_map(Route::read).collect();
        // A table in the pipeline's own keyspace must move with it when that is overridden, even if the route
        // spells the keyspace out.
        for route in &mut routes {
            route.table.keyspace.take_if(|named| Some(&*named) == keyspace.as_ref());
        }
        let errors_before = file.error_count();
        let kafka = file.section("kafka").map(KafkaSection::read).unwrap_or_default();
        let scylla = file.section("scylla").map(ScyllaSettings::read).unwrap_or_default();
        let mut missing_registry_secrets = Vec::new();
        let registry = file.section("registry").map(|own| registry::read(own, &mut missing_registry_secrets));
        let has_connection_errors = file.error_count() > errors_before;
        let pipeline = Self {
            origin: origin.to_owned(),
            name: name.unwrap_or_default(),
            keyspace: keyspace.unwrap_or_default(),
            migrations: file.get("migrations").and_then(|item| item.path()).map(Migrations::Directory),
            routes,
            kafka,
            scylla,
            registry,
            missing_registry_secrets,
            limits: file.section("limits").map(Limits::read).unwrap_or_default(),
            has_connection_errors,
        };
        file.finish();
        pipeline
    }

    /// Checks a pipeline's name.
    #[doc(hidden)]
    pub fn parse_name(name: &str) -> Result<String, InvalidPipelineName> {
        if name.trim().is_empty() || name.len() > 249 || name.contains(char::is_control) {
            return Err(InvalidPipelineName);
        }
        Ok(name.to_owned())
    }

    /// Finds settings that are valid alone, but not together. A flag can fix such an error, so call this after the
    /// flags are applied.
    #[doc(hidden)]
    pub fn conflicts(&self) -> Vec<ConfigError> {
        let mut errors = [self.kafka.errors(), self.scylla.errors()].concat();
        for (index, route) in self.routes.iter().enumerate() {
            if let (Some(what), None) = (route.needs_registry(), &self.registry) {
                let message =
                    format!("{what} needs a schema registry; add [registry] with url = \"http://HOST:8081\"");
                errors.push(ConfigError::at(route.line, message));
            }
            let differs = |other: &&Route| other.decodes_unlike(route) && other.topics.overlap(&route.topics);
            if let Some(other) = self.routes[..index].iter().find(differs) {
                let line = other.line;
                let message = format!(
                    "the route at line {line} reads the same topic in another format; give both one `format`, `key_format` and `protobuf`"
                );
                errors.push(ConfigError::at(route.line, message));
            }
        }
        errors
    }

    /// Whether it is unsafe to connect. A connection setting that has an error is ignored, so a password could go
    /// out without TLS, or to a server that the file did not mean.
    #[doc(hidden)]
    pub fn endangers_password(&self) -> bool {
        let has_password = self.kafka.connection.has_password()
            || self.scylla.access.password.is_some()
            || self.registry.as_ref().is_some_and(RegistrySettings::has_login);
        self.has_connection_errors && has_password
    }

    /// Whether any route reads `topic`.
    #[doc(hidden)]
    pub fn reads(&self, topic: &str) -> bool {
        self.routes.iter().any(|route| route.topics.matches(topic))
    }

    /// The topics and patterns of the file that match nothing in `existing`.
    #[doc(hidden)]
    pub fn missing_topics(&self, existing: &[&str]) -> Vec<String> {
        let mut missing: Vec<_> =
            self.routes.iter().flat_map(|route| route.topics.missing(existing)).collect();
        missing.sort();
        missing.dedup();
        missing
    }
}

#[cfg(test)]
mod tests;
