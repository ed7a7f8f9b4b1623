//! The reasons for which a server that is up and this client reject each other. Retrying fixes none of them.

use super::Side;

/// How OpenSSL words the alerts with which servers answer a client certificate that is absent or not trusted.
const CLIENT_CERTIFICATE_ALERTS: [&str; 8] = [
    // TLS 1.2 has no alert of its own for a certificate that is absent.
    "alert handshake failure",
    "alert bad certificate",
    "alert certificate required",
    "alert certificate unknown",
    "alert certificate expired",
    "alert certificate revoked",
    "alert unsupported certificate",
    "alert unknown ca",
];

/// Why a client cannot connect to a server that is up.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Refusal {
    /// The server speaks only TLS, and the client does not.
    WantsTls,
    /// The client speaks TLS, and the server does not.
    HasNoTls,
    /// The server's certificate fails verification. This holds OpenSSL's reason, if it is known.
    Untrusted(Option<String>),
    /// The server's certificate is not for this host, or for any of these.
    OtherAddress(String),
    /// The server wants a client certificate, or another one. This is its alert.
    ClientCertificate(&'static str),
    /// The server wants a user, and none is set.
    WantsLogin,
    /// The server rejected the login, with this message.
    Login(String),
    /// The broker takes only these SASL mechanisms.
    Mechanism(String),
    /// The broker takes no SASL on this port.
    HasNoSasl,
}

impl Refusal {
    /// Recognises a refusal in an OpenSSL error. Both client libraries pass those errors on only as text.
    pub fn in_tls_error(text: &str) -> Option<Self> {
        if text.contains("certificate verify failed") {
            return Some(Self::Untrusted(None));
        }
        CLIENT_CERTIFICATE_ALERTS.into_iter().find(|alert| text.contains(alert)).map(Self::ClientCertificate)
    }

    /// The cause and the fix, to follow the server's name in a message.
    pub fn explain(&self, side: Side) -> String {
        let [tls, ca_file, cert_file, key_file, username, sasl] =
            ["tls", "ca_file", "cert_file", "key_file", "username", "sasl"].map(|key| side.setting(key));
        let password = side.password();
        match self {
            Self::WantsTls => {
                format!("it speaks only TLS on this port; set {tls}, or {ca_file} for a private CA")
            }
            Self::HasNoTls => format!(
                "it does not speak TLS on this port; use its TLS port, or remove {tls} and the other TLS settings"
            ),
            Self::Untrusted(Some(reason)) => format!(
                "its certificate is not trusted ({reason}); it must be valid now, and signed by a CA in {ca_file}"
            ),
            Self::Untrusted(None) => format!(
                "its certificate is not trusted; it must be valid now, name the address that Strait connects to, \
                 and be signed by a CA in {ca_file}"
            ),
            Self::OtherAddress(host) => format!(
                "its certificate is not for {host}; connect to an address that it names, or reissue it with \
                 {host} as a subject alternative name"
            ),
            Self::ClientCertificate(alert) => format!(
                "it aborted the TLS handshake ({alert}), which usually means that it wants a client certificate \
                 that it trusts; set {cert_file} and {key_file}"
            ),
            Self::WantsLogin => format!("it wants a user and a password; set {username}, and {password}"),
            Self::Login(message) => {
                format!("it refused the login ({message}); correct {username}, or the password in {password}")
            }
            Self::Mechanism(offered) => {
                format!("it takes only the SASL mechanisms {offered}; choose one with {sasl}")
            }
            Self::HasNoSasl => {
                format!("it takes no SASL on this port; use its SASL port, or remove {username}")
            }
        }
    }
}
