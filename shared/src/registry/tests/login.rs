//! Passwords, tokens and headers.

use super::*;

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
    let token = || Token::fixed("s3cr".to_owned().into());
    let with_header = |name: &str, value: &str| RegistrySettings {
        headers: vec![(name.into(), value.to_owned().into())],
        ..https()
    };
    for (settings, words) in [
        (at("al:s3cr@127.0.0.1:8081"), "http://"),
        (at("http://al:s3cr"), "not of the form"),
        (at("http://127.0.0.1?token=s3cr"), "not of the form"),
        (at("http://"), "not of the form"),
        (at("http://127.0.0.1:1,http://127.0.0.1:2"), "give one"),
        (at("http://al:s3cr@127.0.0.1:1,http://al:s3cr@127.0.0.1:2"), "give one"),
        (RegistrySettings { password: Some("s3cr".to_owned().into()), ..https() }, "no username"),
        (RegistrySettings { token: Some(token()), ..at("http://al:s3cr@127.0.0.1") }, "keep one"),
        (RegistrySettings { token: Some(token()), ..with_header("authorization", "s3cr") }, "keep one"),
        (with_header("X-Key: s3cr", ""), "name of one of the registry's headers"),
        (with_header("X-Key", "s3cr\r\nHost: other"), "line break"),
        (RegistrySettings { context: Some("a:b".into()), ..https() }, "without `:`"),
        (RegistrySettings { context: Some("us".into()), ..at("http://127.0.0.1/contexts/eu") }, "keep one"),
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

#[test]
fn a_token_file_is_read_for_each_request_and_headers_are_sent() {
    let server = StandIn::start(None);
    let file = tempfile::NamedTempFile::new().unwrap();
    let write = |token: &str| std::fs::write(&file, token).unwrap();
    assert!(Token::file(file.path().into()).unwrap_err().to_string().contains("is empty"));
    write("s3cr-1\n");
    let settings = RegistrySettings {
        token: Some(Token::file(file.path().into()).unwrap()),
        headers: vec![("Target-SR-Cluster".into(), "s3cr-cluster".to_owned().into())],
        ..at(server.url())
    };
    let registry = Registry::new(&settings).unwrap();
    server.register(1, &json!("int"), &[]);
    server.require("Bearer s3cr-2");
    for (token, variant, words) in [
        ("s3cr-1\n", "Denied", "expired"),
        ("", "Unavailable", "token_file"),
        ("s3cr\n-2", "Misconfigured", "line break"),
        ("s3cr-2\n", "Found", ""),
    ] {
        write(token);
        assert_outcome(&registry, 1, variant, words);
        let shown = format!("{settings:?} {registry:?} {}", outcome(&registry, 1));
        assert!(!shown.contains("s3cr"), "{shown}");
    }
    assert!(server.requests()[0].contains("target-sr-cluster: s3cr-cluster"));
}
