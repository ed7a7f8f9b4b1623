//! The pipeline's schema registry, for async callers.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use strait_codec::decode::{DecodeError, SchemaAnswer, Schemas};
use strait_codec::mutation::Write;
use strait_codec::record::Record;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Reply, SchemaRegistry};
use strait_pipeline::config::{ConfigErrors, Pipeline};
use strait_pipeline::registry::{Registry, RegistryError, SchemaRequest};
use strait_pipeline::route::{Rejection, RouteError, Router, Stamp};
use strait_shared::exit::Failure;
use tokio::sync::Semaphore;

/// The threads that block are few, and Kafka's calls need some of them while the registry hangs.
const MAX_REQUESTS: usize = 4;

pub(crate) struct RegistryClient {
    /// `None` if the pipeline names no registry.
    registry: Option<Registry>,
    requests: Semaphore,
    /// How long a schema may be unavailable before that is final.
    outage_timeout: Option<Duration>,
    failing_since: Mutex<HashMap<SchemaRequest, Instant>>,
}

impl RegistryClient {
    pub fn new(pipeline: &Pipeline) -> Result<Self, Failure> {
        ConfigErrors::new(&pipeline.origin, pipeline.missing_registry_secrets.clone()).into_result()?;
        let registry = pipeline.registry.as_ref().map(Registry::new).transpose();
        let registry = registry.map_err(|cause| Failure::Usage(format!("[registry]: {cause}")))?;
        Ok(Self { registry, ..Self::offline() })
    }

    /// The same client, which gives up on a schema that has been unavailable for `timeout`.
    pub fn with_outage_timeout(self, timeout: Option<Duration>) -> Self {
        Self { outage_timeout: timeout, ..self }
    }

    /// A client that asks no registry.
    pub fn offline() -> Self {
        Self {
            registry: None,
            requests: Semaphore::new(MAX_REQUESTS),
            outage_timeout: None,
            failing_since: Mutex::default(),
        }
    }

    /// Checks that the registry answers, if there is one.
    pub async fn ping(&self) -> Result<(), ServerError> {
        if self.registry.is_some() { self.call(Registry::ping).await } else { Ok(()) }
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
                Err(RouteError::NeedsSchema(request)) => {
                    router.learn(&request, self.schema(request.clone()).await?, stamp.now_ms);
                }
            }
        }
    }

    /// Asks for the schemas that `decode` turns out to need, until it needs no more.
    pub async fn complete(
        &self,
        topic: &str,
        schemas: &mut Schemas,
        mut decode: impl FnMut(&Schemas) -> Result<(), DecodeError>,
    ) -> Result<(), ServerError> {
        while let Err(DecodeError::NeedsSchema(schema)) = decode(schemas) {
            schemas.learn(schema, self.schema(SchemaRequest { topic: topic.to_owned(), schema }).await?);
        }
        Ok(())
    }

    /// The HTTP client blocks, so each call runs on a thread of its own.
    async fn call<T: Send + 'static>(
        &self,
        request: impl FnOnce(&Registry) -> Result<T, RegistryError> + Send + 'static,
    ) -> Result<T, ServerError> {
        let Some(registry) = self.registry.clone() else {
            let message = "a record needs a schema; add [registry] with its `url`, and leave out --offline";
            return Err(ServerError::new(ErrorKind::Misconfigured, message));
        };
        let _permit = self.requests.acquire().await;
        match tokio::task::spawn_blocking(move || request(&registry)).await {
            Ok(answer) => answer.map_err(server_error),
            Err(ended) => Err(ServerError::new(ErrorKind::Interrupted, ended.to_string()).caused_by(ended)),
        }
    }
}

impl SchemaRegistry for RegistryClient {
    fn schema(&self, request: SchemaRequest) -> Reply<'_, SchemaAnswer> {
        Box::pin(async move {
            let started = Instant::now();
            let wanted = request.clone();
            let answer = self.call(move |registry| registry.fetch(&wanted)).await;
            let mut failing_since = self.failing_since.lock().unwrap_or_else(PoisonError::into_inner);
            let since = failing_since.remove(&request).unwrap_or(started);
            match (answer, self.outage_timeout) {
                (Err(error), Some(timeout)) if error.kind.is_transient() && since.elapsed() >= timeout => {
                    let seconds = timeout.as_secs();
                    let message =
                        format!("{error}; gave up after {seconds} s. Run it again once the registry is back");
                    Err(ServerError::new(ErrorKind::Misconfigured, message))
                }
                (Err(error), Some(_)) => {
                    failing_since.insert(request, since);
                    Err(error)
                }
                (answer, _) => answer,
            }
        })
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
