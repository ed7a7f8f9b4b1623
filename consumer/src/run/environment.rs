//! The real clock, chance and schema registry.

use strait_codec::decode::SchemaAnswer;
use strait_codec::mutation::Write;
use strait_codec::record::Record;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Reply, Surroundings};
use strait_pipeline::config::Pipeline;
use strait_pipeline::registry::{Registry, RegistryError};
use strait_pipeline::route::{RouteError, Router, Stamp};
use strait_shared::exit::Failure;

/// The wall clock, in milliseconds since 1970.
pub fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// The [`Surroundings`] outside of tests.
pub struct RealSurroundings {
    registry: Option<Registry>,
}

impl RealSurroundings {
    /// Those of `pipeline`.
    pub fn new(pipeline: &Pipeline) -> Result<Self, Failure> {
        let registry = pipeline.registry.as_ref().map(Registry::new).transpose();
        Ok(Self { registry: registry.map_err(|cause| Failure::Usage(format!("[registry]: {cause}")))? })
    }

    /// Whether the registry answers, if there is one.
    pub async fn ping_registry(&self) -> Result<(), ServerError> {
        if self.registry.is_some() { self.ask(Registry::ping).await } else { Ok(()) }
    }

    /// The writes of one record, for commands that can wait for its schemas in line.
    pub async fn route(
        &self,
        router: &mut Router,
        record: &Record<'_>,
        stamp: Stamp,
    ) -> Result<Result<Vec<Write>, strait_pipeline::route::Rejection>, Failure> {
        let (topic, mut writes) = (router.open(&record.topic).map_err(Failure::Usage)?, Vec::new());
        loop {
            match router.route(topic, record, stamp, &mut writes) {
                Ok(_) => return Ok(Ok(writes)),
                Err(RouteError::Rejected(rejection)) => return Ok(Err(rejection)),
                Err(RouteError::NeedsSchema(id)) => router.learn(id, self.schema(id).await?),
            }
        }
    }

    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Registry) -> Result<T, RegistryError> + Send + 'static,
    ) -> Result<T, ServerError> {
        let no_registry =
            || ServerError::new(ErrorKind::Denied, "a record needs a schema; add [registry] with its `url`");
        let registry = self.registry.clone().ok_or_else(no_registry)?;
        match tokio::task::spawn_blocking(move || question(&registry)).await {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(error @ RegistryError::Unavailable(_))) => {
                Err(ServerError::new(ErrorKind::Unavailable, error.to_string()))
            }
            Ok(Err(error @ RegistryError::Refused(_))) => {
                Err(ServerError::new(ErrorKind::Denied, error.to_string()))
            }
            Err(ended) => Err(ServerError::new(ErrorKind::Interrupted, ended.to_string())),
        }
    }
}

impl Surroundings for RealSurroundings {
    fn now_ms(&self) -> i64 {
        now_ms()
    }

    fn chance(&self) -> f64 {
        rand::random()
    }

    fn schema(&self, id: u32) -> Reply<'_, SchemaAnswer> {
        Box::pin(self.ask(move |registry| registry.fetch(id)))
    }
}
