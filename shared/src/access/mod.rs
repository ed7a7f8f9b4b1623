//! The TLS and login settings of a client, and the diagnosis of a server that rejects them. Kafka and the
//! database use the same settings.

mod args;
mod probe;
mod refusal;
mod secret;
mod tls;

pub use args::{KafkaAccessArgs, ScyllaAccessArgs};
pub use probe::{Finding, Line, Probe};
pub use refusal::Refusal;
pub use secret::Secret;
pub use tls::{Tls, Verify, certificates, private_key};

/// Which server a setting belongs to, so that a message can name the right flag and section.
#[derive(Debug, Clone, Copy)]
pub struct Side {
    /// The prefix of the server's flags, which is also its section in the pipeline file.
    pub prefix: &'static str,
    /// Whether the program has a pipeline file.
    pub has_file: bool,
    /// Whether there is a command line. A caller of the library has none, and must not be told to add a flag.
    pub has_flags: bool,
}

impl Side {
    /// The database of the `consumer` program.
    pub const SCYLLA: Self = Self { prefix: "scylla", has_file: true, has_flags: true };

    /// Names the setting `key` for a message, in each place where it can be given.
    pub fn setting(self, key: &str) -> String {
        self.setting_with_flag(key, &format!("--{}-{}", self.prefix, key.replace('_', "-")))
    }

    /// Like [`Self::setting`], for a setting whose `flag` does not start with the server's prefix.
    pub fn setting_with_flag(self, key: &str, flag: &str) -> String {
        let in_file = format!("`{key}` in [{}]", self.prefix);
        match (self.has_flags, self.has_file) {
            (true, true) => format!("{flag} ({in_file})"),
            (true, false) => flag.to_owned(),
            (false, _) => in_file,
        }
    }

    /// The variable that holds the password. It is read together with the flags.
    fn password_variable(self) -> String {
        format!("STRAIT_{}_PASSWORD", self.prefix.to_uppercase())
    }

    /// Names the ways to give a password, for a message.
    fn password(self) -> String {
        let variable = if self.has_flags { self.password_variable() } else { self.setting("password_env") };
        format!("{variable} or {}", self.setting("password_file"))
    }
}

/// A setting that cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct BadSetting {
    /// Its key in the pipeline file.
    pub key: &'static str,
    /// What is wrong, and how to fix it.
    pub message: String,
}

/// The TLS settings and the credentials for one server.
#[derive(Debug, Clone, Default)]
pub struct Access {
    /// Encryption, and both ends' certificates.
    pub tls: Tls,
    /// The user to log in as.
    pub username: Option<String>,
    /// That user's password.
    pub password: Option<Secret>,
}

impl Access {
    /// Replaces each setting that `overrides` has, and keeps the others.
    pub fn override_with(&mut self, overrides: Self) {
        self.tls.override_with(overrides.tls);
        self.username = overrides.username.or(self.username.take());
        self.password = overrides.password.or(self.password.take());
    }

    /// Every error in these settings and in the files that they name.
    pub fn faults(&self, side: Side) -> Vec<BadSetting> {
        let login = match (&self.username, &self.password) {
            (Some(_), None) => {
                Some(format!("{} needs a password; set {}", side.setting("username"), side.password()))
            }
            (None, Some(_)) => Some(format!("a password needs a user; set {}", side.setting("username"))),
            (Some(_), Some(password)) if password.expose().is_empty() => {
                Some(format!("the password is empty; put it in {}", side.password()))
            }
            _ => None,
        };
        let login = login.map(|message| BadSetting { key: "username", message });
        login.into_iter().chain(self.tls.connector(side).err()).collect()
    }

    /// Logs each way in which these settings are unsafe. `sends_plain_password` says whether the login sends the
    /// password itself, which SCRAM does not.
    pub fn warn(&self, side: Side, sends_plain_password: bool) {
        let server = side.prefix;
        let setting = side.setting("tls_verify");
        match self.tls.verify.unwrap_or_default() {
            Verify::Full => {}
            Verify::Authority => tracing::warn!(
                server,
                setting,
                "TLS IS NOT FULLY VERIFIED: any holder of a certificate from the same CA can pose as the server"
            ),
            Verify::None => tracing::warn!(
                server,
                setting,
                "TLS IS NOT VERIFIED: anyone on the network can pose as the server, and read records and passwords"
            ),
        }
        if sends_plain_password && !self.tls.is_on() {
            let setting = side.setting("tls");
            tracing::warn!(server, setting, "the password crosses the network unencrypted; turn TLS on");
        }
    }
}
