//! The pipeline's schema registry, for async callers.

use strait_codec::decode::SchemaAnswer;
use strait_codec::mutation::Write;
use strait_codec::record::Record;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Reply, SchemaRegistry};
use strait_pipeline::config::Pipeline;
use strait_pipeline::registry::{Registry, RegistryError};
use strait_pipeline::route::{Rejection, RouteError, Router, Stamp};
use strait_shared::exit::Failure;

/// Holds no client if the pipeline names no registry.
pub(crate) struct RegistryClient(Option<Registry>);

impl RegistryClient {
    pub fn new(pipeline: &Pipeline) -> Result<Self, Failure> {
        let registry = pipeline.registry.as_ref().map(Registry::new).transpose();
        registry.map(Self).map_err(|cause| Failure::Usage(format!("[registry]: {cause}")))
    }

    /// A client that asks no registry.
    pub fn offline() -> Self {
        Self(None)
    }

    /// Checks that the registry answers, if there is one.
    pub async fn ping(&self) -> Result<(), ServerError> {
        if self.0.is_some() { self.call(Registry::ping).await } else { Ok(()) }
    }

    /// Routes one record, and waits for any schema that it needs. A worker does not wait like this, as it has
    /// replies to handle meanwhile.
    pub async fn route(
        &self,
        router: &mut Router,
        record: &Record<'_>,
        stamp: Stamp,
    ) -> Result<Result<Vec<Write>, Rejection>, Failure> {
        let topic = router.open(&record.topic).map_err(Failure::usage)?;
        let mut writes = Vec::new();
        loop {
            match router.route(topic, record, stamp, &mut writes) {
                Ok(_) => return Ok(Ok(writes)),
                Err(RouteError::Rejected(rejection)) => return Ok(Err(rejection)),
                Err(RouteError::NeedsSchema(id)) => router.learn(id, self.schema(id).await?),
            }
        }
    }

    /// The HTTP client blocks, so each call runs on a thread of its own.
    async fn call<T: Send + 'static>(
        &self,
        request: impl FnOnce(&Registry) -> Result<T, RegistryError> + Send + 'static,
    ) -> Result<T, ServerError> {
        let Some(registry) = self.0.clone() else {
            let message = "a record needs a schema; add [registry] with its `url`, and leave out --offline";
            return Err(ServerError::new(ErrorKind::Misconfigured, message));
        };
        match tokio::task::spawn_blocking(move || request(&registry)).await {
            Ok(answer) => answer.map_err(server_error),
            Err(ended) => Err(ServerError::new(ErrorKind::Interrupted, ended.to_string()).caused_by(ended)),
        }
    }
}

impl SchemaRegistry for RegistryClient {
    fn schema(&self, id: u32) -> Reply<'_, SchemaAnswer> {
        Box::pin(self.call(move |registry| registry.fetch(id)))
    }
}

fn server_error(error: RegistryError) -> ServerError {
    let kind = match &error {
        RegistryError::Unavailable { .. } => ErrorKind::Unavailable,
        RegistryError::Denied { .. } => ErrorKind::Denied,
        RegistryError::Misconfigured { .. } => ErrorKind::Misconfigured,
    };
    ServerError::new(kind, error.to_string()).caused_by(error)
}
