//! The real clock, chance and schema registry.

use strait_shared::exit::Failure;

use crate::decode::SchemaAnswer;
use crate::fault::{FaultKind, ServerFault};
use crate::mutation::Write;
use crate::pipeline::Pipeline;
use crate::ports::{Reply, Surroundings};
use crate::record::Record;
use crate::registry::{Registry, RegistryError};
use crate::route::{RouteError, Router, Stamp};
use crate::wall_clock::now_ms;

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
    pub async fn ping_registry(&self) -> Result<(), ServerFault> {
        if self.registry.is_some() { self.ask(Registry::ping).await } else { Ok(()) }
    }

    /// The writes of one record, for commands that can wait for its schemas in line.
    pub async fn route(
        &self,
        router: &mut Router,
        record: &Record<'_>,
        stamp: Stamp,
    ) -> Result<Result<Vec<Write>, crate::dead_letter::Rejection>, Failure> {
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
    ) -> Result<T, ServerFault> {
        let no_registry =
            || ServerFault::new(FaultKind::Denied, "a record needs a schema; add [registry] with its `url`");
        let registry = self.registry.clone().ok_or_else(no_registry)?;
        match tokio::task::spawn_blocking(move || question(&registry)).await {
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(error @ RegistryError::Unavailable(_))) => {
                Err(ServerFault::new(FaultKind::Unavailable, error.to_string()))
            }
            Ok(Err(error @ RegistryError::Refused(_))) => {
                Err(ServerFault::new(FaultKind::Denied, error.to_string()))
            }
            Err(ended) => Err(ServerFault::new(FaultKind::Interrupted, ended.to_string())),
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
