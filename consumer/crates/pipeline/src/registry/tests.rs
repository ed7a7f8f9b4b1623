use std::path::PathBuf;

use openssl::asn1::Asn1Time;
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{SslAcceptor, SslMethod, SslVerifyMode};
use openssl::x509::extension::{BasicConstraints, SubjectAlternativeName};
use openssl::x509::{X509, X509Name};
use serde_json::json;
use strait_codec::decode::{self, Format, Payload, Tape};
use tempfile::TempDir;

use super::stand_in::{Fault, StandIn};
use super::*;

fn at(url: impl Into<String>) -> RegistrySettings {
    RegistrySettings { url: url.into(), ..RegistrySettings::default() }
}

fn connected() -> (StandIn, Registry) {
    let server = StandIn::start(None);
    let registry = Registry::new(&at(server.url() + "/")).unwrap();
    (server, registry)
}

/// The variant of what `fetch` gives, and its text.
fn outcome(registry: &Registry, id: u32) -> String {
    registry.fetch(id).map_or_else(|error| format!("{error:?}"), |answer| format!("{answer:?}"))
}

#[track_caller]
fn assert_outcome(registry: &Registry, id: u32, variant: &str, words: &str) {
    let outcome = outcome(registry, id);
    assert!(outcome.starts_with(variant) && outcome.contains(words), "{outcome}");
}

fn record(name: &str, types: &[&str]) -> serde_json::Value {
    let fields: Vec<_> =
        types.iter().map(|kind| json!({"name": kind.to_lowercase(), "type": kind})).collect();
    json!({"type": "record", "name": name, "namespace": "shop", "fields": fields})
}

#[test]
fn references_are_fetched_once_each_and_the_schema_is_cached() {
    let (server, registry) = connected();
    server.register(1, &record("Order", &["Buyer", "Seller"]), &["buyer", "seller"]);
    server.register_subject("buyer", &record("Buyer", &["Place"]), &["geo/place ?"]);
    server.register_subject("seller", &record("Seller", &["Place"]), &["geo/place ?"]);
    server.register_subject("geo%2Fplace%20%3F", &record("Place", &["int"]), &[]);
    registry.fetch(1).unwrap();
    let mut schemas = Schemas::new(true);
    let mut tape = Tape::default();
    schemas.learn(1, registry.clone().fetch(1).unwrap());
    assert_eq!(server.connections(), 4);
    let order = decode::payload(Some(&[0, 0, 0, 0, 1, 2, 4]), Format::Avro, &schemas, &mut tape);
    let Ok(Payload::Plain(order)) = order else { panic!("{order:?}") };
    assert_eq!(order.json(), r#"{"buyer":{"place":{"int":1}},"seller":{"place":{"int":2}}}"#);
}

#[test]
fn a_schema_that_cannot_be_read_says_why() {
    let (server, registry) = connected();
    server.serve("/schemas/ids/1", json!({"schemaType": "JSON", "schema": "{}", "references": []}));
    server.serve("/schemas/ids/2", json!({"schemaType": "PROTOBUF", "schema": "syntax = \"proto3\";"}));
    server.register(3, &record("A", &["B"]), &["b"]);
    server.register_subject("b", &record("B", &["A"]), &["b"]);
    server.register(4, &record("A", &["B"]), &["gone"]);
    assert_outcome(&registry, 1, "Json", "");
    assert_outcome(&registry, 2, "Unusable", "PROTOBUF");
    assert_outcome(&registry, 3, "Unusable", "`A` is not defined");
    assert_outcome(&registry, 4, "Missing", "`gone`");
    assert_outcome(&registry, u32::MAX, "Missing", "not in the registry");
}

#[test]
fn a_chain_of_references_has_a_limit() {
    let (server, registry) = connected();
    server.register(1, &json!("int"), &["0"]);
    for link in 0..=MAX_REFERENCES {
        server.register_subject(&link.to_string(), &json!("int"), &[&(link + 1).to_string()]);
    }
    assert_outcome(&registry, 1, "Unusable", "more than 500");
}

#[test]
fn a_missing_schema_is_found_once_it_is_registered() {
    let (server, registry) = connected();
    assert_outcome(&registry, 1, "Missing", &server.url());
    server.register(1, &json!("int"), &[]);
    assert_outcome(&registry, 1, "Avro", "");
}

#[test]
fn no_failure_is_mistaken_for_a_missing_schema() {
    // A wrong reply means a wrong URL, until a registry has answered there.
    for (fault, at_first, later) in [
        (Fault::HangUp, "Unavailable", "Unavailable"),
        (Fault::Reply(500, r#"{"error_code":50001}"#), "Unavailable", "Unavailable"),
        (Fault::Reply(503, r#"{"error_code":40403}"#), "Unavailable", "Unavailable"),
        (Fault::Reply(429, ""), "Unavailable", "Unavailable"),
        (Fault::Reply(404, "404 page not found"), "Misconfigured", "Unavailable"),
        (Fault::Reply(404, r#"{"error_code":404}"#), "Misconfigured", "Unavailable"),
        (Fault::Reply(200, "<html>Sign in</html>"), "Misconfigured", "Unavailable"),
        (Fault::Reply(302, ""), "Misconfigured", "Unavailable"),
        (Fault::Reply(401, ""), "Denied", "Denied"),
        (Fault::Reply(403, r#"{"error_code":40301}"#), "Denied", "Denied"),
    ] {
        let (server, registry) = connected();
        for expected in [at_first, later] {
            server.set_fault(Some(fault));
            assert_outcome(&registry, 1, expected, &server.url());
            assert!(registry.ping().is_err());
            server.set_fault(None);
            registry.ping().unwrap();
        }
    }
}

#[test]
fn a_broken_connection_keeps_the_clients_error_as_its_source() {
    let (server, registry) = connected();
    server.set_fault(Some(Fault::HangUp));
    let error = registry.ping().unwrap_err();
    assert!(std::error::Error::source(&error).unwrap().is::<ureq::Error>());
}

#[test]
fn a_registry_that_never_answers_is_given_up_on() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let registry = Registry::new(&at(format!("http://{}", silent.local_addr().unwrap()))).unwrap();
    assert_outcome(&registry, 1, "Unavailable", "timeout");
}

#[test]
fn credentials_are_sent_and_never_shown() {
    let server = StandIn::start(None);
    server.require("Basic YWw6czNjckB0Lzo=");
    let with_url = |credentials: &str| at(server.url().replace("//", &format!("//{credentials}@")));
    let with_fields = |password: &str| RegistrySettings {
        username: Some("al".into()),
        password: Some(password.to_owned().into()),
        ..with_url("other:s3cr")
    };
    for (settings, expected) in [
        (with_fields("s3cr@t/:"), "Missing"),
        (with_url("al:s3cr%40t%2F%3A"), "Missing"),
        (with_url("al:s3cr@t/:"), "Missing"),
        (with_fields("s3cr"), "Denied"),
        (with_url("al:s3cr"), "Denied"),
    ] {
        let registry = Registry::new(&settings).unwrap();
        assert_outcome(&registry, 1, expected, &server.url());
        let shown = format!("{settings:?} {registry:?} {}", outcome(&registry, 1));
        assert!(!shown.contains("s3cr") && !shown.contains("YWw6"), "{shown}");
    }
}

#[test]
fn wrong_settings_are_refused_without_showing_a_secret() {
    let https = || at("https://127.0.0.1");
    for (settings, words) in [
        (at("al:s3cr@127.0.0.1:8081"), "http://"),
        (at("http://al:s3cr"), "not of the form"),
        (at("http://127.0.0.1?token=s3cr"), "not of the form"),
        (at("http://"), "not of the form"),
        (at("http://127.0.0.1:1,http://127.0.0.1:2"), "give one"),
        (at("http://al:s3cr@127.0.0.1:1,http://al:s3cr@127.0.0.1:2"), "give one"),
        (RegistrySettings { password: Some("s3cr".to_owned().into()), ..https() }, "no username"),
        (RegistrySettings { ca_file: Some("absent.pem".into()), ..https() }, "ca_file names absent.pem"),
        (RegistrySettings { ca_file: Some("-----BEGIN s3cr".into()), ..https() }, "not its text"),
        (RegistrySettings { ca_file: Some("Cargo.toml".into()), ..https() }, "no PEM certificate"),
        (RegistrySettings { key_file: Some("key.pem".into()), ..https() }, "both cert_file and key_file"),
        (RegistrySettings { ca_file: Some("ca.pem".into()), ..at("http://127.0.0.1") }, "https://"),
    ] {
        let shown = format!("{settings:?} {}", Registry::new(&settings).unwrap_err());
        assert!(shown.contains(words) && !shown.contains("s3cr"), "{shown}");
    }
}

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
    assert_outcome(&registry, 1, "Avro", "");
}
