//! The pipeline file: what it may say, and every error that shows without a server.

mod access;
mod column;
mod database;
mod errors;
mod kafka;
mod names;
mod route;
mod section;
mod settings;
mod source;
mod time;
mod topics;

use std::path::{Path, PathBuf};

pub use column::{ColumnRule, Input, Op};
pub use database::{CONSISTENCY_LEVELS, Consistency, ScyllaSettings};
pub use errors::{ConfigError, ConfigErrors, nearest};
use include_dir::{Dir, include_dir};
pub use kafka::KafkaSection;
pub use names::{Name, TableName};
pub use route::{Action, Condition, Literal, Route};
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
    /// What messages call the file.
    pub origin: String,
    /// The consumer group, and the identity of the checkpoints.
    pub name: String,
    /// Holds Strait's own tables, and those that name no other keyspace.
    pub keyspace: Name,
    /// Where the numbered `.cql` files are.
    pub migrations: Option<Migrations>,
    /// In the file's order, which is the order of one record's writes.
    #[doc(hidden)]
    pub routes: Vec<Route>,
    /// `[kafka]`.
    pub kafka: KafkaSection,
    /// `[scylla]`.
    pub scylla: ScyllaSettings,
    /// `[registry]`.
    pub registry: Option<RegistrySettings>,
    /// `[limits]`.
    pub limits: Limits,
    /// A setting of `[kafka]`, `[scylla]` or `[registry]` was left out for an error.
    pub(crate) has_faulty_connection: bool,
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

    /// Reads a file, or fails with every error that shows without a server.
    pub fn load(path: &Path) -> Result<Self, Failure> {
        let (pipeline, mut errors) = Self::read_file(path)?;
        errors.extend(pipeline.conflicts());
        errors.into_result().map(|()| pipeline)
    }

    pub fn read_social() -> (Self, ConfigErrors) {
        let (mut pipeline, errors) = Self::parse(SOCIAL_PIPELINE, "the built-in pipeline", Path::new(""));
        pipeline.migrations = Some(Migrations::BuiltIn(&SOCIAL_MIGRATIONS));
        (pipeline, errors)
    }

    /// See [`Pipeline::parse`].
    pub fn read_file(path: &Path) -> Result<(Self, ConfigErrors), Failure> {
        let text = strait_shared::text::read_to_string(path)
            .map_err(|error| Failure::Usage(format!("{}: {error}", path.display())))?;
        Ok(Self::parse(&text, &path.display().to_string(), path.parent().unwrap_or(Path::new(""))))
    }

    /// Reads a file's text, with paths relative to `directory`. With errors, the pipeline lacks the faulty
    /// parts, and serves only to look for more errors.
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
        // What was recovered from broken syntax would only give errors that are not there.
        pipeline.routes.clear();
        (pipeline, syntax_errors)
    }

    fn read(mut file: Section<'_>, origin: &str) -> Self {
        let name = file.require("name", "name = \"orders\"").and_then(|item| item.parsed(Self::parse_name));
        let keyspace =
            file.require("keyspace", "keyspace = \"shop\"").and_then(|item| item.parsed(Name::parse));
        let routes = file.require("route", "[[route]], with a topic and a table").map(|item| item.sections());
        let mut routes: Vec<_> = routes.unwrap_or_default().into_iter().filter_map(Route::read).collect();
        // A table of the pipeline's own keyspace must follow `--keyspace`, however it is written.
        for route in &mut routes {
            route.table.keyspace.take_if(|named| Some(&*named) == keyspace.as_ref());
        }
        let errors_before = file.error_count();
        let kafka = file.section("kafka").map(KafkaSection::read).unwrap_or_default();
        let scylla = file.section("scylla").map(ScyllaSettings::read).unwrap_or_default();
        let registry = file.section("registry").map(settings::read_registry);
        let pipeline = Self {
            has_faulty_connection: file.error_count() > errors_before,
            origin: origin.to_owned(),
            name: name.unwrap_or_default(),
            keyspace: keyspace.unwrap_or_default(),
            migrations: file.get("migrations").and_then(|item| item.path()).map(Migrations::Directory),
            routes,
            kafka,
            scylla,
            registry,
            limits: file.section("limits").map(Limits::read).unwrap_or_default(),
        };
        file.finish();
        pipeline
    }

    /// Checks a pipeline's name.
    pub fn parse_name(name: &str) -> Result<String, String> {
        if name.trim().is_empty() || name.len() > 249 || name.contains(char::is_control) {
            return Err("a pipeline's name is 1 to 249 bytes of printable text, such as \"orders\"".into());
        }
        Ok(name.to_owned())
    }

    /// The errors between parts that are each sound. Flags can mend them, so this comes after the flags.
    pub fn conflicts(&self) -> Vec<ConfigError> {
        let mut errors = [self.kafka.errors(), self.scylla.errors()].concat();
        for (index, route) in self.routes.iter().enumerate() {
            if route.format == strait_codec::decode::Format::Avro && self.registry.is_none() {
                let message = "Avro needs a schema registry; add [registry] with url = \"http://HOST:8081\"";
                errors.push(ConfigError::at(route.line, message));
            }
            let differs =
                |other: &&Route| other.format != route.format && other.topics.overlap(&route.topics);
            if let Some(other) = self.routes[..index].iter().find(differs) {
                let line = other.line;
                let message = format!(
                    "the route at line {line} reads the same topic in another format; give both one format"
                );
                errors.push(ConfigError::at(route.line, message));
            }
        }
        errors
    }

    /// Whether connecting could send a password without the TLS, or to other servers, than the file meant.
    pub fn endangers_password(&self) -> bool {
        let has_password = self.kafka.connection.has_password()
            || self.scylla.access.password.is_some()
            || self.registry.as_ref().is_some_and(RegistrySettings::has_login);
        self.has_faulty_connection && has_password
    }

    /// Whether any route reads `topic`.
    pub fn reads(&self, topic: &str) -> bool {
        self.routes.iter().any(|route| route.topics.matches(topic))
    }

    /// The topics and patterns of the file that nothing in `existing` answers to.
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
