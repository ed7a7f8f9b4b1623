//! The flags that say how to reach a schema registry. None takes a secret, since every user of a machine can read
//! a command line.

use std::path::{Path, PathBuf};

use strait_shared::access::Secret;
use strait_shared::registry::{Registry, RegistrySettings, Token};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Schema registry")]
pub(super) struct RegistryArgs {
    /// Register the schemas here, and send Confluent's framing; '' for no registry
    #[arg(long, env = "STRAIT_REGISTRY", value_name = "URL", hide_env_values = true)]
    registry: Option<String>,
    /// The context to register them in
    #[arg(long, env = "STRAIT_REGISTRY_CONTEXT", value_name = "NAME")]
    registry_context: Option<String>,
    /// The user to log in as
    #[arg(long, env = "STRAIT_REGISTRY_USERNAME", value_name = "NAME")]
    registry_username: Option<String>,
    /// A file that holds the password; or put the password in STRAIT_REGISTRY_PASSWORD
    #[arg(long, env = "STRAIT_REGISTRY_PASSWORD_FILE", value_name = "FILE", hide_env_values = true)]
    registry_password_file: Option<PathBuf>,
    /// A file that holds a bearer token; or put the token in STRAIT_REGISTRY_TOKEN
    #[arg(long, env = "STRAIT_REGISTRY_TOKEN_FILE", value_name = "FILE", hide_env_values = true)]
    registry_token_file: Option<PathBuf>,
    /// A file of further headers, with a line `Name: value` for each
    #[arg(long, env = "STRAIT_REGISTRY_HEADERS_FILE", value_name = "FILE", hide_env_values = true)]
    registry_headers_file: Option<PathBuf>,
    /// The CA certificates to trust, as PEM [default: the system's]
    #[arg(long, env = "STRAIT_REGISTRY_CA_FILE", value_name = "FILE")]
    registry_ca_file: Option<PathBuf>,
    /// This client's certificate, as PEM, for mutual TLS
    #[arg(long, env = "STRAIT_REGISTRY_CERT_FILE", value_name = "FILE")]
    registry_cert_file: Option<PathBuf>,
    /// That certificate's private key, as unencrypted PEM
    #[arg(long, env = "STRAIT_REGISTRY_KEY_FILE", value_name = "FILE", hide_env_values = true)]
    registry_key_file: Option<PathBuf>,
}

impl RegistryArgs {
    /// Whether the URL was typed. The variable may be set for the consumer's sake.
    pub fn is_typed(&self) -> bool {
        self.url().is_some_and(|url| std::env::var("STRAIT_REGISTRY").as_deref() != Ok(url))
    }

    /// The registry, if one is named. This reads the secrets and the certificates, but does not connect.
    pub fn open(&self) -> Result<Option<Registry>, String> {
        let Some(url) = self.url() else { return Ok(None) };
        if url.contains('@') && self.is_typed() {
            return Err(
                "--registry holds a login, which every user of this machine can see; put the URL in \
                        STRAIT_REGISTRY, or give --registry-username and STRAIT_REGISTRY_PASSWORD"
                    .to_owned(),
            );
        }
        let password = match &self.registry_password_file {
            Some(file) => {
                Some(Secret::from_file(file).map_err(|cause| format!("--registry-password-file: {cause}"))?)
            }
            None => variable("STRAIT_REGISTRY_PASSWORD")?,
        };
        let token = match &self.registry_token_file {
            Some(file) => Some(Token::file(file.clone()).map_err(|error| error.to_string())?),
            None => variable("STRAIT_REGISTRY_TOKEN")?.map(Token::fixed),
        };
        let headers = self.registry_headers_file.as_deref().map_or(Ok(Vec::new()), read_headers);
        let settings = RegistrySettings {
            url: url.to_owned(),
            username: self.registry_username.clone().filter(|name| !name.is_empty()),
            password,
            token,
            headers: headers.map_err(|cause| format!("--registry-headers-file: {cause}"))?,
            context: self.registry_context.clone().filter(|name| !name.is_empty()),
            ca_file: self.registry_ca_file.clone(),
            cert_file: self.registry_cert_file.clone(),
            key_file: self.registry_key_file.clone(),
        };
        let registry = Registry::new(&settings).map_err(|error| error.to_string())?;
        settings.warn();
        Ok(Some(registry))
    }

    fn url(&self) -> Option<&str> {
        self.registry.as_deref().filter(|url| !url.is_empty())
    }
}

/// Compose and Kubernetes pass a variable that has no value as an empty one.
fn variable(name: &str) -> Result<Option<Secret>, String> {
    if std::env::var_os(name).is_none_or(|value| value.is_empty()) {
        return Ok(None);
    }
    Secret::from_variable(name).map(Some).map_err(|cause| format!("{name}: {cause}"))
}

fn read_headers(path: &Path) -> Result<Vec<(String, Secret)>, String> {
    let text = Secret::from_file(path)?;
    let lines = text.expose().lines().zip(1..).filter(|(line, _)| !line.trim().is_empty());
    let header = |(line, number): (&str, u64)| match line.split_once(':') {
        Some((name, value)) => Ok((name.trim().to_owned(), value.trim().to_owned().into())),
        None => Err(format!("line {number} is not of the form `Name: value`")),
    };
    lines.map(header).collect()
}
