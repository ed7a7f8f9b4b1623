//! Says where the registry is and how to log in. Credentials leave this module only as a request header.

use std::error::Error;
use std::fmt;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use openssl::error::ErrorStack;
use openssl::x509::X509;
use percent_encoding::percent_decode_str;
use ureq::http::header::{AUTHORIZATION, InvalidHeaderValue};
use ureq::http::{HeaderMap, HeaderName, HeaderValue, Uri};
use ureq::tls::{Certificate, ClientCert, PrivateKey, RootCerts, TlsConfig, TlsProvider};

use super::{Context, Token};
use crate::access::{self, Secret};

/// How to reach a schema registry.
#[derive(Clone, Default)]
pub struct RegistrySettings {
    /// `http://` or `https://`, a host, and perhaps a path. It may hold `user:password@`, and end in `/contexts/NAME`.
    pub url: String,
    /// The user for basic authentication. It overrides the one in the URL.
    pub username: Option<String>,
    /// The password for basic authentication. It overrides the one in the URL.
    pub password: Option<Secret>,
    /// A bearer token, instead of basic authentication.
    pub token: Option<Token>,
    /// The names and values of further headers for every request.
    pub headers: Vec<(String, Secret)>,
    /// The only context to use. Without it, the registry looks for a topic's subject in each context.
    pub context: Option<String>,
    /// The CAs to trust instead of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate and its chain, as PEM.
    pub cert_file: Option<PathBuf>,
    /// The client's private key, as unencrypted PEM.
    pub key_file: Option<PathBuf>,
}

/// Why the registry's settings cannot be used. No message quotes the URL, because it may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum SettingsError {
    #[error("the registry's url must start with http:// or https://")]
    UnknownScheme,
    #[error("the registry's url lists several addresses; give one")]
    SeveralAddresses,
    #[error("the registry's url is not of the form https://host:8081 or https://host/path")]
    MalformedUrl,
    #[error("the registry has a password but no username; set both")]
    NoUsername,
    #[error("the registry has more than one of a username, a token and an Authorization header; keep one")]
    SeveralLogins,
    #[error("the registry's token_file: {0}")]
    UnreadableToken(String),
    #[error("the name of one of the registry's headers is invalid; use only letters, digits and `-`")]
    InvalidHeaderName,
    #[error("the registry's context must be a name without `:` or `/`, or `.` for the default context")]
    InvalidContext,
    #[error("the registry's url names another context than its `context` does; keep one")]
    SeveralContexts,
    #[error("the registry's token or one of its headers has a line break or a control character; remove it")]
    InvalidCredentials(#[source] InvalidHeaderValue),
    #[error("the registry has certificate files, so its url must start with https://")]
    CertificatesWithoutTls,
    #[error("the registry needs both cert_file and key_file, or neither")]
    IncompleteIdentity,
    /// The file that `setting` names cannot be read, or does not hold what it should.
    #[error("the registry's {setting} {source}")]
    File { setting: &'static str, source: Box<dyn Error + Send + Sync> },
    /// A certificate was read, but cannot be converted for the HTTP client.
    #[error(transparent)]
    UnusableCertificate(ErrorStack),
    /// The private key was read, but cannot be converted for the HTTP client.
    #[error("the registry's key_file cannot be used")]
    UnusableKey(#[source] Box<dyn Error + Send + Sync>),
}

/// The parts of the registry's URL.
struct UrlParts<'a> {
    scheme: &'static str,
    /// `user:password`, still percent-encoded.
    credentials: Option<&'a str>,
    /// The host, the port and the path, up to any context.
    location: &'a str,
    context: Option<&'a str>,
}

impl fmt::Debug for RegistrySettings {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("RegistrySettings").field("url", &self.address().ok()).finish_non_exhaustive()
    }
}

impl RegistrySettings {
    /// The URL without credentials, a context or a trailing slash.
    pub(super) fn address(&self) -> Result<String, SettingsError> {
        let UrlParts { scheme, location, .. } = self.url_parts()?;
        let address = format!("{scheme}://{location}");
        if location.contains(',') || self.url.matches("://").count() > 1 {
            return Err(SettingsError::SeveralAddresses);
        }
        let has_valid_port = |uri: &Uri| {
            uri.authority().is_some_and(|all| all.port_u16().is_some() || all.as_str() == all.host())
        };
        if location.contains(['?', '#']) || !address.parse().is_ok_and(|uri| has_valid_port(&uri)) {
            return Err(SettingsError::MalformedUrl);
        }
        Ok(address)
    }

    /// The context that the settings or the URL name.
    pub(super) fn context(&self) -> Result<Option<Context>, SettingsError> {
        let parse = |name: &str| Context::parse(name).ok_or(SettingsError::InvalidContext);
        let in_url =
            self.url_parts()?.context.map(|name| parse(&percent_decode_str(name).decode_utf8_lossy()));
        match (self.context.as_deref().map(parse).transpose()?, in_url.transpose()?) {
            (Some(set), Some(in_url)) if set != in_url => Err(SettingsError::SeveralContexts),
            (set, in_url) => Ok(set.or(in_url)),
        }
    }

    /// Whether requests carry credentials. Any header may be one.
    pub fn has_login(&self) -> bool {
        self.token.is_some() || self.fixed_headers().is_ok_and(|headers| !headers.is_empty())
    }

    /// Logs a warning if the credentials would be sent unencrypted.
    pub fn warn(&self) {
        if self.has_login() && self.address().is_ok_and(|address| address.starts_with("http://")) {
            tracing::warn!(
                server = "registry",
                "the login crosses the network unencrypted; use an https:// url"
            );
        }
    }

    /// The headers that are the same in every request.
    pub(super) fn fixed_headers(&self) -> Result<HeaderMap, SettingsError> {
        let mut headers = HeaderMap::new();
        for (name, value) in &self.headers {
            let name = HeaderName::try_from(name).map_err(|_| SettingsError::InvalidHeaderName)?;
            headers.append(name, secret_header(value.expose())?);
        }
        if let Some(basic) = self.basic_authorization()? {
            headers.append(AUTHORIZATION, basic);
        }
        if headers.get_all(AUTHORIZATION).iter().count() + usize::from(self.token.is_some()) > 1 {
            return Err(SettingsError::SeveralLogins);
        }
        Ok(headers)
    }

    /// The `Authorization` header, if there is a username.
    fn basic_authorization(&self) -> Result<Option<HeaderValue>, SettingsError> {
        let mut username = self.username.clone();
        let mut password = self.password.as_ref().map(|password| password.expose().to_owned());
        if let Some(credentials) = self.url_parts()?.credentials {
            let decode = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
            let mut in_url = credentials.splitn(2, ':').map(decode);
            username = username.or(in_url.next());
            password = password.or(in_url.next());
        }
        let pair = match (username, password) {
            (None, None) => return Ok(None),
            (None, Some(_)) => return Err(SettingsError::NoUsername),
            (Some(username), password) => format!("{username}:{}", password.unwrap_or_default()),
        };
        secret_header(&format!("Basic {}", BASE64_STANDARD.encode(pair))).map(Some)
    }

    /// Reads the certificate files, so that an error in them shows at the start.
    pub(super) fn tls(&self) -> Result<TlsConfig, SettingsError> {
        let has_files = self.ca_file.is_some() || self.cert_file.is_some();
        if has_files && self.url_parts()?.scheme != "https" {
            return Err(SettingsError::CertificatesWithoutTls);
        }
        let roots = match &self.ca_file {
            Some(path) => RootCerts::new_with_certs(&for_client(&certificates("ca_file", path)?)?),
            None => RootCerts::PlatformVerifier,
        };
        let identity = match (&self.cert_file, &self.key_file) {
            (Some(cert_file), Some(key_file)) => Some(identity(cert_file, key_file)?),
            (None, None) => None,
            _ => return Err(SettingsError::IncompleteIdentity),
        };
        Ok(TlsConfig::builder()
            .provider(TlsProvider::NativeTls)
            .root_certs(roots)
            .client_cert(identity)
            .build())
    }

    /// Splits the URL. The last `@` ends the credentials, so they may contain any character.
    fn url_parts(&self) -> Result<UrlParts<'_>, SettingsError> {
        let (written, rest) = self.url.trim().split_once("://").unwrap_or_default();
        let scheme = ["http", "https"].into_iter().find(|scheme| scheme.eq_ignore_ascii_case(written));
        let scheme = scheme.ok_or(SettingsError::UnknownScheme)?;
        let (credentials, rest) = match rest.rsplit_once('@') {
            Some((credentials, rest)) => (Some(credentials), rest),
            None => (None, rest),
        };
        let rest = rest.trim_end_matches('/');
        Ok(match rest.rsplit_once("/contexts/") {
            Some((location, name)) if !name.contains(['/', '?', '#', ',']) => {
                UrlParts { scheme, credentials, location, context: Some(name) }
            }
            _ => UrlParts { scheme, credentials, location: rest, context: None },
        })
    }
}

/// A header's value, which `Debug` hides.
pub(super) fn secret_header(value: &str) -> Result<HeaderValue, SettingsError> {
    let mut header = HeaderValue::try_from(value).map_err(SettingsError::InvalidCredentials)?;
    header.set_sensitive(true);
    Ok(header)
}

fn certificates(setting: &'static str, path: &Path) -> Result<Vec<X509>, SettingsError> {
    access::certificates(path).map_err(|error| SettingsError::File { setting, source: error.into() })
}

fn for_client(certificates: &[X509]) -> Result<Vec<Certificate<'static>>, SettingsError> {
    let convert = |certificate: &X509| certificate.to_der().map(|der| Certificate::from_der(&der).to_owned());
    certificates.iter().map(convert).collect::<Result<_, _>>().map_err(SettingsError::UnusableCertificate)
}

fn identity(cert_file: &Path, key_file: &Path) -> Result<ClientCert, SettingsError> {
    let chain = certificates("cert_file", cert_file)?;
    let key = access::private_key(key_file, &chain[0])
        .map_err(|error| SettingsError::File { setting: "key_file", source: error.into() })?;
    // The HTTP client takes only PKCS #8, and keys are often saved in older formats.
    let pem = key.private_key_to_pem_pkcs8().map_err(|error| SettingsError::UnusableKey(error.into()))?;
    let key = PrivateKey::from_pem(&pem).map_err(|error| SettingsError::UnusableKey(error.into()))?;
    Ok(ClientCert::new_with_certs(&for_client(&chain)?, key))
}
