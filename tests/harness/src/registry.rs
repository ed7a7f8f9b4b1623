//! The schema registry that the tests and the benchmark share.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

/// A registry with Confluent's API.
#[derive(Debug, Clone)]
pub struct Registry {
    /// Where it serves that API.
    pub url: String,
}

impl Registry {
    /// The one that `STRAIT_TEST_REGISTRY` names.
    pub fn from_env() -> Result<Self> {
        let advice = "STRAIT_TEST_REGISTRY is not set; run `make test`, which starts a registry, or give it a registry's URL";
        Ok(Self { url: std::env::var("STRAIT_TEST_REGISTRY").ok().context(advice)? })
    }

    /// Registers a schema of the `kind` AVRO or PROTOBUF, and returns its id. Each of `references` is a name, and the
    /// subject whose first version it stands for.
    pub fn register(
        &self,
        subject: &str,
        kind: &str,
        schema: &str,
        references: &[(&str, &str)],
    ) -> Result<u32> {
        let references: Vec<_> = references
            .iter()
            .map(|(name, subject)| json!({"name": name, "subject": subject, "version": 1}))
            .collect();
        let body = json!({"schemaType": kind, "schema": schema, "references": references});
        let request = ureq::post(format!("{}/subjects/{subject}/versions", self.url));
        let request = request.config().proxy(None).http_status_as_error(false).build();
        let mut reply =
            request.content_type("application/vnd.schemaregistry.v1+json").send(body.to_string())?;
        let text = reply.body_mut().read_to_string()?;
        ensure!(reply.status().is_success(), "the registry refused {subject}: {text}");
        let id = serde_json::from_str::<Value>(&text)?["id"].as_u64().context("the registry gave no id")?;
        Ok(id.try_into()?)
    }
}
