//! The TLS settings, and the OpenSSL context that they describe.

use std::path::{Path, PathBuf};

use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslConnector, SslConnectorBuilder, SslMethod, SslVerifyMode, SslVersion};
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags, X509VerifyParam};
use openssl::x509::{X509, X509Ref, X509StoreContext, X509VerifyResult};

use super::{BadSetting, Side};

/// OpenSSL's `X509_V_ERR_HOSTNAME_MISMATCH` and `X509_V_ERR_IP_ADDRESS_MISMATCH`.
const ADDRESS_MISMATCHES: [i32; 2] = [62, 64];

/// How much of the server's certificate is checked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Verify {
    /// A trusted CA must have signed it, for the address that the client connects to.
    #[default]
    Full,
    /// A trusted CA must have signed it, for any address.
    Authority,
    /// Any certificate is accepted.
    None,
}

impl Verify {
    /// Each choice, with its name in the pipeline file.
    pub const CHOICES: [(&str, Self); 3] =
        [("full", Self::Full), ("authority", Self::Authority), ("none", Self::None)];
}

/// TLS to one server. Any of these settings turns it on.
#[derive(Debug, Clone, Default)]
pub struct Tls {
    /// Whether TLS was explicitly turned on or off.
    pub enabled: Option<bool>,
    /// The CA certificates to trust instead of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// The client's certificate and its chain, as PEM.
    pub cert_file: Option<PathBuf>,
    /// The client's private key, as unencrypted PEM.
    pub key_file: Option<PathBuf>,
    /// How much to verify, if that was set.
    pub verify: Option<Verify>,
}

impl Tls {
    /// Whether connections are encrypted.
    pub fn is_on(&self) -> bool {
        self.enabled == Some(true) || self.has_other_settings()
    }

    fn has_other_settings(&self) -> bool {
        self.ca_file.is_some() || self.cert_file.is_some() || self.key_file.is_some() || self.verify.is_some()
    }

    pub(super) fn override_with(&mut self, overrides: Self) {
        if overrides.enabled == Some(false) {
            *self = overrides;
        } else if overrides.is_on() {
            self.enabled = Some(true);
            self.ca_file = overrides.ca_file.or(self.ca_file.take());
            self.cert_file = overrides.cert_file.or(self.cert_file.take());
            self.key_file = overrides.key_file.or(self.key_file.take());
            self.verify = overrides.verify.or(self.verify);
        }
    }

    /// Reads the files into an OpenSSL context, if TLS is on. The caller must still give each connection the
    /// address to verify.
    pub fn connector(&self, side: Side) -> Result<Option<SslConnectorBuilder>, BadSetting> {
        self.connector_for(side, Vec::new())
    }

    /// Like [`Self::connector`], but a certificate for one of `host_names` passes at any address. This is for a
    /// client that knows its servers only by their IP addresses.
    pub fn connector_for(
        &self,
        side: Side,
        host_names: Vec<String>,
    ) -> Result<Option<SslConnectorBuilder>, BadSetting> {
        let bad = |key, what: &str| BadSetting { key, message: format!("{} {what}", side.setting(key)) };
        if !self.is_on() {
            return Ok(None);
        }
        if self.enabled == Some(false) {
            return Err(bad("tls", "is false, but other TLS settings are given; remove one or the other"));
        }
        let ca_certificates = self.ca_file.as_deref().map(certificates).transpose();
        let ca_certificates = ca_certificates.map_err(|what| bad("ca_file", &what))?;
        let mut connector = connector_builder(ca_certificates, self.verify.unwrap_or_default(), host_names)
            .map_err(|error| bad("tls", &format!("cannot be set up: {error}")))?;
        match (&self.cert_file, &self.key_file) {
            (None, None) => {}
            (Some(_), None) => return Err(bad("cert_file", &format!("needs {}", side.setting("key_file")))),
            (None, Some(_)) => return Err(bad("key_file", &format!("needs {}", side.setting("cert_file")))),
            (Some(cert_file), Some(key_file)) => {
                let chain = certificates(cert_file).map_err(|what| bad("cert_file", &what))?;
                let key = private_key(key_file, &chain[0]).map_err(|what| bad("key_file", &what))?;
                set_client_certificate(&mut connector, chain, &key)
                    .map_err(|error| bad("cert_file", &format!("cannot be used: {error}")))?;
            }
        }
        Ok(Some(connector))
    }
}

pub(super) fn is_address_mismatch(result: X509VerifyResult) -> bool {
    ADDRESS_MISMATCHES.contains(&result.as_raw())
}

pub(super) fn connector_builder(
    ca_certificates: Option<Vec<X509>>,
    verify: Verify,
    host_names: Vec<String>,
) -> Result<SslConnectorBuilder, ErrorStack> {
    let mut connector = SslConnector::builder(SslMethod::tls_client())?;
    connector.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    if let Some(ca_certificates) = ca_certificates {
        // The default store holds the system's CAs, which must not be trusted as well.
        let mut store = X509StoreBuilder::new()?;
        for certificate in ca_certificates {
            store.add_cert(certificate)?;
        }
        connector.set_cert_store(store.build());
    }
    match verify {
        Verify::Full => verify_peer(&mut connector, move |certificate| {
            host_names.iter().any(|host| is_for_host(certificate, host).unwrap_or(false))
        }),
        Verify::Authority => verify_peer(&mut connector, |_| true),
        Verify::None => connector.set_verify(SslVerifyMode::NONE),
    }
    Ok(connector)
}

/// Verifies the server's certificate. One that is for another address passes if `is_accepted` says so.
fn verify_peer(
    connector: &mut SslConnectorBuilder,
    is_accepted: impl Fn(&X509Ref) -> bool + Send + Sync + 'static,
) {
    connector.set_verify_callback(SslVerifyMode::PEER, move |is_valid, chain| {
        // OpenSSL reports each error by a call of its own, so no other error is passed over with this one.
        let is_ignored =
            !is_valid && is_address_mismatch(chain.error()) && chain.current_cert().is_some_and(&is_accepted);
        if is_ignored {
            chain.set_error(X509VerifyResult::OK);
        }
        is_valid || is_ignored
    });
}

/// Whether `certificate` is for `host`, by OpenSSL's rules for names and wildcards. The crate offers those only as
/// part of a verification, so this one trusts the certificate itself and leaves all else to the handshake's.
fn is_for_host(certificate: &X509Ref, host: &str) -> Result<bool, ErrorStack> {
    // OpenSSL takes an empty name as no check at all, and one that starts with a dot as a whole domain.
    if host.is_empty() || host.starts_with('.') {
        return Ok(false);
    }
    let mut parameters = X509VerifyParam::new()?;
    parameters.set_flags(X509VerifyFlags::PARTIAL_CHAIN | X509VerifyFlags::NO_CHECK_TIME)?;
    parameters.set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
    parameters.set_host(host)?;
    let mut store = X509StoreBuilder::new()?;
    store.add_cert(certificate.to_owned())?;
    store.set_param(&parameters)?;
    let no_issuers = Stack::new()?;
    X509StoreContext::new()?.init(&store.build(), certificate, &no_issuers, |context| context.verify_cert())
}

fn set_client_certificate(
    connector: &mut SslConnectorBuilder,
    chain: Vec<X509>,
    key: &PKey<Private>,
) -> Result<(), ErrorStack> {
    connector.set_certificate(&chain[0])?;
    for issuer in chain.into_iter().skip(1) {
        connector.add_extra_chain_cert(issuer)?;
    }
    connector.set_private_key(key)
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    // A key that was given in place of its path must not be quoted.
    if path.to_string_lossy().contains("-----BEGIN") {
        return Err("takes the path of a file, and not its text".to_owned());
    }
    std::fs::read(path).map_err(|error| format!("names {}, which cannot be read: {error}", path.display()))
}

/// Reads a PEM file that holds at least one certificate. An error is worded to follow the setting's name.
pub fn certificates(path: &Path) -> Result<Vec<X509>, String> {
    let found = X509::stack_from_pem(&read(path)?).ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| {
        format!("names {}, which holds no PEM certificate; convert it with `openssl`", path.display())
    })
}

/// Reads the private key of `certificate` from a PEM file. An error is worded to follow the setting's name.
pub fn private_key(path: &Path, certificate: &X509) -> Result<PKey<Private>, String> {
    let shown = path.display();
    // The empty passphrase keeps OpenSSL from asking for one on the terminal.
    let key = PKey::private_key_from_pem_passphrase(&read(path)?, b"").map_err(|_| {
        format!("names {shown}, which holds no unencrypted PEM private key; convert it with `openssl pkey`")
    })?;
    if certificate.public_key().is_ok_and(|public| public.public_eq(&key)) {
        Ok(key)
    } else {
        Err(format!("names {shown}, which is not the key of the client's first certificate"))
    }
}

#[cfg(test)]
mod tests {
    use openssl::asn1::Asn1Time;
    use openssl::x509::extension::SubjectAlternativeName;

    use super::*;

    #[test]
    fn a_wildcard_stands_for_exactly_one_label() -> Result<(), ErrorStack> {
        let key = PKey::generate_ed25519()?;
        let mut draft = X509::builder()?;
        draft.set_version(2)?;
        draft.set_not_before(&*Asn1Time::days_from_now(0)?)?;
        draft.set_not_after(&*Asn1Time::days_from_now(1)?)?;
        draft.set_pubkey(&key)?;
        let names =
            SubjectAlternativeName::new().dns("*.db.test").build(&draft.x509v3_context(None, None))?;
        draft.append_extension(names)?;
        draft.sign(&key, openssl::hash::MessageDigest::null())?;
        let certificate = draft.build();
        assert!(is_for_host(&certificate, "Node-A.db.test")?);
        for host in ["db.test", "a.b.db.test", "a.db.test.example", ".db.test", ""] {
            assert!(!is_for_host(&certificate, host)?, "{host:?}");
        }
        Ok(())
    }
}
