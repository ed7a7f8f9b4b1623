//! Makes the clients of a pipeline's servers, and hands each only the settings that concern it.

mod clock;
mod registry;

use std::sync::Arc;

pub(crate) use clock::{SystemClock, now_ms};
pub(crate) use registry::RegistryClient;
use strait_engine::error::ServerError;
use strait_kafka::{AdminClient, ClientSettings, Topic};
use strait_pipeline::config::Pipeline;
use strait_scylla::database::{Database, Scope};

/// What the pipeline's Kafka clients are made from.
pub(crate) fn kafka_settings(pipeline: &Pipeline) -> ClientSettings {
    ClientSettings {
        connection: pipeline.kafka.connection.clone(),
        group: pipeline.name.clone(),
        session_timeout: pipeline.kafka.session_timeout,
    }
}

/// Starts to connect to the pipeline's brokers.
pub(crate) fn kafka_admin(pipeline: &Pipeline) -> Result<AdminClient, ServerError> {
    AdminClient::new(&kafka_settings(pipeline))
}

/// The topics that `pipeline` reads and that exist, sorted by name.
pub(crate) async fn existing_topics(
    admin: &AdminClient,
    pipeline: &Pipeline,
) -> Result<Vec<Topic>, ServerError> {
    let mut names: Vec<_> = pipeline.routes.iter().flat_map(|route| route.topics.names()).collect();
    // Listing every topic of a large cluster is costly, so it is done only for a pattern.
    if pipeline.routes.iter().any(|route| route.topics.has_pattern()) {
        let all = admin.topic_names().await?;
        names.extend(all.into_iter().filter(|name| pipeline.reads(name)));
    }
    names.sort();
    names.dedup();
    admin.describe_topics(names).await
}

/// Makes one attempt to connect to the pipeline's database.
pub(crate) async fn connect_database(pipeline: &Pipeline) -> Result<Arc<Database>, ServerError> {
    let scope = Scope {
        pipeline: pipeline.name.clone(),
        keyspace: pipeline.keyspace.clone(),
        other_keyspaces: pipeline.routes.iter().filter_map(|route| route.table.keyspace.clone()).collect(),
    };
    Database::connect(&pipeline.scylla, scope).await
}
