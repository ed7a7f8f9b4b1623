//! Where the registry is and how to get in. Credentials leave this module only as a request header.

use std::fmt;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use openssl::x509::X509;
use percent_encoding::percent_decode_str;
use strait_shared::access::{self, Secret};
use ureq::http::{HeaderValue, Uri};
use ureq::tls::{Certificate, ClientCert, PrivateKey, RootCerts, TlsConfig, TlsProvider};

/// How to reach a schema registry.
#[derive(Clone, Default)]
pub struct RegistrySettings {
    /// `http://` or `https://`, a host, and perhaps a path. It may hold `user:password@`.
    pub url: String,
    /// The user for basic authentication. It beats the one in the URL.
    pub username: Option<String>,
    /// The password for basic authentication. It beats the one in the URL.
    pub password: Option<Secret>,
    /// The authorities to trust instead of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate and its chain, as PEM.
    pub cert_file: Option<PathBuf>,
    /// The client's private key, as unencrypted PEM.
    pub key_file: Option<PathBuf>,
}

impl fmt::Debug for RegistrySettings {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("RegistrySettings").field("url", &self.address().ok()).finish_non_exhaustive()
    }
}

impl RegistrySettings {
    /// The URL without credentials or a last slash. An error never quotes it, as it may hold a password.
    pub(super) fn address(&self) -> Result<String, String> {
        let (scheme, _, location) = self.url_parts()?;
        let address = format!("{scheme}://{}", location.trim_end_matches('/'));
        if location.contains(',') || self.url.matches("://").count() > 1 {
            return Err("the registry's url lists several addresses; give one".into());
        }
        let has_valid_port = |uri: &Uri| {
            uri.authority().is_some_and(|all| all.port_u16().is_some() || all.as_str() == all.host())
        };
        if location.contains(['?', '#']) || !address.parse().is_ok_and(|uri| has_valid_port(&uri)) {
            return Err("the registry's url is not of the form https://host:8081 or https://host/path".into());
        }
        Ok(address)
    }

    /// Whether requests carry credentials.
    pub fn has_login(&self) -> bool {
        matches!(self.authorization(), Ok(Some(_)))
    }

    /// Logs that the credentials go in plain text, if they do.
    pub fn warn(&self) {
        if self.has_login() && self.address().is_ok_and(|address| address.starts_with("http://")) {
            tracing::warn!(
                server = "registry",
                "the password crosses the network unencrypted; use an https:// url"
            );
        }
    }

    /// The `Authorization` header, if there are credentials.
    pub(super) fn authorization(&self) -> Result<Option<HeaderValue>, String> {
        let (_, credentials, _) = self.url_parts()?;
        let mut in_url = credentials
            .into_iter()
            .flat_map(|credentials| credentials.splitn(2, ':'))
            .map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned());
        let (username, password) = (in_url.next(), in_url.next());
        let pair = match (
            self.username.clone().or(username),
            self.password.as_ref().map(|own| own.expose().to_owned()).or(password),
        ) {
            (None, None) => return Ok(None),
            (None, Some(_)) => return Err("the registry has a password but no username; set both".into()),
            (Some(username), password) => format!("{username}:{}", password.unwrap_or_default()),
        };
        let mut header = HeaderValue::try_from(format!("Basic {}", BASE64_STANDARD.encode(pair)))
            .map_err(|error| format!("the registry's credentials do not fit a header: {error}"))?;
        header.set_sensitive(true);
        Ok(Some(header))
    }

    /// Reads the certificate files, so that an error in them shows at the start.
    pub(super) fn tls(&self) -> Result<TlsConfig, String> {
        let has_files = self.ca_file.is_some() || self.cert_file.is_some();
        if has_files && self.url_parts()?.0 != "https" {
            return Err("the registry has certificate files, so its url must start with https://".into());
        }
        let roots = match &self.ca_file {
            Some(path) => RootCerts::new_with_certs(&for_client(&certificates("ca_file", path)?)?),
            None => RootCerts::PlatformVerifier,
        };
        let identity = match (&self.cert_file, &self.key_file) {
            (Some(cert_file), Some(key_file)) => Some(identity(cert_file, key_file)?),
            (None, None) => None,
            _ => return Err("the registry needs both cert_file and key_file, or neither".into()),
        };
        Ok(TlsConfig::builder()
            .provider(TlsProvider::NativeTls)
            .root_certs(roots)
            .client_cert(identity)
            .build())
    }

    /// The scheme, the credentials and the rest. The last `@` ends the credentials, whatever is in them.
    fn url_parts(&self) -> Result<(&'static str, Option<&str>, &str), String> {
        let (written, rest) = self.url.trim().split_once("://").unwrap_or_default();
        let scheme = ["http", "https"].into_iter().find(|scheme| scheme.eq_ignore_ascii_case(written));
        let scheme = scheme.ok_or("the registry's url must start with http:// or https://")?;
        Ok(rest
            .rsplit_once('@')
            .map_or((scheme, None, rest), |(who, location)| (scheme, Some(who), location)))
    }
}

fn certificates(setting: &str, path: &Path) -> Result<Vec<X509>, String> {
    access::certificates(path).map_err(|error| format!("the registry's {setting} {error}"))
}

fn for_client(certificates: &[X509]) -> Result<Vec<Certificate<'static>>, String> {
    let convert = |certificate: &X509| certificate.to_der().map(|der| Certificate::from_der(&der).to_owned());
    certificates.iter().map(convert).collect::<Result<_, _>>().map_err(|error| error.to_string())
}

fn identity(cert_file: &Path, key_file: &Path) -> Result<ClientCert, String> {
    let chain = certificates("cert_file", cert_file)?;
    let error = |what: &str| format!("the registry's key_file {what}");
    let key = access::private_key(key_file, &chain[0]).map_err(|what| error(&what))?;
    // The HTTP client takes PKCS #8 alone, and keys are often saved in older forms.
    let key = key.private_key_to_pem_pkcs8().ok().and_then(|pem| PrivateKey::from_pem(&pem).ok());
    Ok(ClientCert::new_with_certs(&for_client(&chain)?, key.ok_or_else(|| error("cannot be used"))?))
}
