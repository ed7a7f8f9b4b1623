//! TLS certificates and keys, generated for one test.

use anyhow::Result;
use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, MsbOption};
use openssl::ec::{EcGroup, EcKey};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::symm::Cipher;
use openssl::x509::extension::{BasicConstraints, SubjectAlternativeName};
use openssl::x509::{X509, X509NameBuilder};
use tempfile::TempDir;

use crate::secrets::PASSWORD;

/// A directory of PEM files, `NAME.crt` and `NAME.key`.
///
/// `ca` signed `server`, which is for 127.0.0.1 alone, and `client`. `other-ca` signed `untrusted`.
/// The others have a DNS name and no IP address: `ca` signed `localhost` and `elsewhere.test`, and `other-ca` signed
/// `forged`, which is for `localhost` too.
/// `server.pem` has both key and certificate, and `locked.key` is the client's key under [`PASSWORD`].
pub struct Certificates(TempDir);

struct Identity {
    certificate: X509,
    key: PKey<Private>,
}

impl Certificates {
    /// Generates them all in a new directory.
    pub fn generate() -> Result<Self> {
        let files = Self(TempDir::new()?);
        let ca = files.issue("ca", None, None)?;
        let other_ca = files.issue("other-ca", None, None)?;
        let server = files.issue("server", Some(&ca), None)?;
        let client = files.issue("client", Some(&ca), None)?;
        files.issue("untrusted", Some(&other_ca), None)?;
        for host in ["localhost", "elsewhere.test"] {
            files.issue(host, Some(&ca), Some(host))?;
        }
        files.issue("forged", Some(&other_ca), Some("localhost"))?;
        let both = [server.key.private_key_to_pem_pkcs8()?, server.certificate.to_pem()?].concat();
        std::fs::write(files.path("server.pem"), both)?;
        let locked =
            client.key.private_key_to_pem_pkcs8_passphrase(Cipher::aes_128_cbc(), PASSWORD.as_bytes())?;
        std::fs::write(files.path("locked.key"), locked)?;
        Ok(files)
    }

    /// The path of one of the files.
    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    /// `text` with the directory in place of `$CERTS`.
    pub fn expand(&self, text: &str) -> String {
        text.replace("$CERTS/", &self.path(""))
    }

    /// Without an issuer, the certificate is a self-signed CA. Without a host, it is for 127.0.0.1.
    fn issue(&self, name: &str, issuer: Option<&Identity>, host: Option<&str>) -> Result<Identity> {
        let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
        let mut subject = X509NameBuilder::new()?;
        let mut serial = BigNum::new()?;
        subject.append_entry_by_nid(Nid::COMMONNAME, name)?;
        serial.rand(64, MsbOption::ONE, false)?;
        let subject = subject.build();
        let mut draft = X509::builder()?;
        draft.set_version(2)?;
        draft.set_serial_number(&*serial.to_asn1_integer()?)?;
        draft.set_subject_name(&subject)?;
        draft.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))?;
        draft.set_not_before(&*Asn1Time::from_unix(crate::now_ms() / 1_000 - 3_600)?)?;
        draft.set_not_after(&*Asn1Time::days_from_now(1)?)?;
        draft.set_pubkey(&key)?;
        let context = draft.x509v3_context(None, None);
        let extension = match (issuer, host) {
            (None, _) => BasicConstraints::new().critical().ca().build()?,
            (Some(_), None) => SubjectAlternativeName::new().ip("127.0.0.1").build(&context)?,
            (Some(_), Some(host)) => SubjectAlternativeName::new().dns(host).build(&context)?,
        };
        draft.append_extension(extension)?;
        draft.sign(issuer.map_or(&key, |issuer| &issuer.key), MessageDigest::sha256())?;
        let certificate = draft.build();
        std::fs::write(self.path(&format!("{name}.crt")), certificate.to_pem()?)?;
        std::fs::write(self.path(&format!("{name}.key")), key.private_key_to_pem_pkcs8()?)?;
        Ok(Identity { certificate, key })
    }
}
