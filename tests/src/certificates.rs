//! Certificates that are made for one run.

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

use super::PASSWORD;

/// A directory of PEM files, `NAME.crt` and `NAME.key`.
///
/// `ca` signed `server`, which is for 127.0.0.1 alone, and `client`. `other-ca` signed `stranger`.
/// `server.pem` has both key and certificate, and `locked.key` is the client's key under [`PASSWORD`].
pub struct Certificates(TempDir);

struct Holder {
    certificate: X509,
    key: PKey<Private>,
}

impl Certificates {
    pub fn make() -> Result<Self> {
        let files = Self(TempDir::new()?);
        let (ca, other_ca) = (files.issue("ca", None)?, files.issue("other-ca", None)?);
        let (server, client) = (files.issue("server", Some(&ca))?, files.issue("client", Some(&ca))?);
        files.issue("stranger", Some(&other_ca))?;
        let both = [server.key.private_key_to_pem_pkcs8()?, server.certificate.to_pem()?].concat();
        std::fs::write(files.path("server.pem"), both)?;
        let locked =
            client.key.private_key_to_pem_pkcs8_passphrase(Cipher::aes_128_cbc(), PASSWORD.as_bytes())?;
        std::fs::write(files.path("locked.key"), locked)?;
        Ok(files)
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    /// `text` with the directory in place of `$CERTS`.
    pub fn expand(&self, text: &str) -> String {
        text.replace("$CERTS/", &self.path(""))
    }

    /// Without an issuer, it is an authority.
    fn issue(&self, name: &str, issuer: Option<&Holder>) -> Result<Holder> {
        let key = PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)?;
        let (mut subject, mut serial) = (X509NameBuilder::new()?, BigNum::new()?);
        subject.append_entry_by_nid(Nid::COMMONNAME, name)?;
        serial.rand(64, MsbOption::ONE, false)?;
        let (subject, mut draft) = (subject.build(), X509::builder()?);
        draft.set_version(2)?;
        draft.set_serial_number(&*serial.to_asn1_integer()?)?;
        draft.set_subject_name(&subject)?;
        draft.set_issuer_name(issuer.map_or(&subject, |issuer| issuer.certificate.subject_name()))?;
        draft.set_not_before(&*Asn1Time::from_unix(strait_tests::now_ms() / 1_000 - 3_600)?)?;
        draft.set_not_after(&*Asn1Time::days_from_now(1)?)?;
        draft.set_pubkey(&key)?;
        let extension = match issuer {
            None => BasicConstraints::new().critical().ca().build()?,
            Some(_) => {
                SubjectAlternativeName::new().ip("127.0.0.1").build(&draft.x509v3_context(None, None))?
            }
        };
        draft.append_extension(extension)?;
        draft.sign(issuer.map_or(&key, |issuer| &issuer.key), MessageDigest::sha256())?;
        let certificate = draft.build();
        std::fs::write(self.path(&format!("{name}.crt")), certificate.to_pem()?)?;
        std::fs::write(self.path(&format!("{name}.key")), key.private_key_to_pem_pkcs8()?)?;
        Ok(Holder { certificate, key })
    }
}
