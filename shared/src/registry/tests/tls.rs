//! Certificates, on both sides.

use std::path::PathBuf;

use openssl::asn1::Asn1Time;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslAcceptor, SslMethod, SslVerifyMode};
use openssl::x509::extension::{BasicConstraints, SubjectAlternativeName};
use openssl::x509::{X509, X509Name};
use tempfile::TempDir;

use super::*;

/// A key and its certificate, also as files.
struct Identity {
    key: PKey<Private>,
    certificate: X509,
    files: TempDir,
}

impl Identity {
    /// An identity for the host `address`. Without an issuer it is a CA.
    fn new(address: &str, issuer: Option<&Self>) -> Result<Self, Box<dyn std::error::Error>> {
        let curve_key = EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?;
        let key = PKey::from_ec_key(curve_key.clone())?;
        let mut name = X509Name::builder()?;
        name.append_entry_by_text("CN", address)?;
        let name = name.build();
        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_subject_name(&name)?;
        builder.set_issuer_name(issuer.map_or(&name, |issuer| issuer.certificate.subject_name()))?;
        builder.set_not_before(&*Asn1Time::from_unix(0)?)?;
        builder.set_not_after(&*Asn1Time::days_from_now(1)?)?;
        builder.set_pubkey(&key)?;
        builder.append_extension(match issuer {
            Some(_) => {
                SubjectAlternativeName::new().ip(address).build(&builder.x509v3_context(None, None))?
            }
            None => BasicConstraints::new().ca().build()?,
        })?;
        builder.sign(issuer.map_or(&key, |issuer| &issuer.key), MessageDigest::sha256())?;
        let this = Self { key, certificate: builder.build(), files: TempDir::new()? };
        std::fs::write(this.file("cert"), this.certificate.to_pem()?)?;
        // In the form from before PKCS #8.
        std::fs::write(this.file("key"), curve_key.private_key_to_pem()?)?;
        Ok(this)
    }

    fn file(&self, name: &str) -> PathBuf {
        self.files.path().join(name)
    }

    /// A registry with this identity, for clients with a certificate from `ca`.
    fn serve(&self, ca: &Self) -> StandIn {
        let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server()).unwrap();
        tls.set_private_key(&self.key).unwrap();
        tls.set_certificate(&self.certificate).unwrap();
        tls.cert_store_mut().add_cert(ca.certificate.clone()).unwrap();
        tls.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
        StandIn::start(Some(tls.build()))
    }
}

#[test]
fn tls_checks_both_sides_and_a_cut_handshake_is_an_outage() {
    let ca = Identity::new("ours", None).unwrap();
    let other_ca = Identity::new("other", None).unwrap();
    let [host, client] = ["127.0.0.1", "127.0.0.2"].map(|name| Identity::new(name, Some(&ca)).unwrap());
    let server = host.serve(&ca);
    let misnamed = client.serve(&ca);
    let settings = |url: String, trusted: Option<&Identity>, own: Option<&Identity>| RegistrySettings {
        ca_file: trusted.map(|trusted| trusted.file("cert")),
        cert_file: own.map(|own| own.file("cert")),
        key_file: own.map(|own| own.file("key")),
        ..at(url)
    };
    for wrong in [
        settings(server.url(), None, Some(&client)),
        settings(server.url(), Some(&other_ca), Some(&client)),
        settings(server.url(), Some(&ca), None),
        settings(server.url(), Some(&ca), Some(&other_ca)),
        settings(misnamed.url(), Some(&ca), Some(&client)),
    ] {
        assert_outcome(&Registry::new(&wrong).unwrap(), 1, "Misconfigured", "TLS");
    }
    let valid = settings(server.url(), Some(&ca), Some(&client));
    let mismatched = RegistrySettings { key_file: Some(host.file("key")), ..valid.clone() };
    assert!(Registry::new(&mismatched).unwrap_err().to_string().contains("is not the key"));

    let registry = Registry::new(&valid).unwrap();
    server.register(1, &json!("int"), &[]);
    server.set_fault(Some(Fault::HangUp));
    assert_outcome(&registry, 1, "Unavailable", "");
    server.set_fault(None);
    assert_outcome(&registry, 1, "Found", "");
}
