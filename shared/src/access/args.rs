//! The flags for [`Access`]. None takes a secret, since every user of a machine can read a command line.

use std::path::{Path, PathBuf};

use clap::builder::{BoolishValueParser, NonEmptyStringValueParser};

use super::{Access, Secret, Side, Tls, Verify};

/// Declares one server's flags. It is a macro because clap cannot put a prefix before a group of flags.
macro_rules! access_args {
    ($name:ident, $flag:literal, $variable:literal, $heading:literal) => {
        #[doc = concat!("The `--", $flag, "-*` flags for TLS and for logging in.")]
        #[derive(Debug, Clone, Default, clap::Args)]
        pub struct $name {
            /// Use TLS; any other TLS setting implies it
            #[arg(id = concat!($flag, "-tls"), long = concat!($flag, "-tls"), env = concat!($variable, "_TLS"))]
            #[arg(value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
            #[arg(value_parser = BoolishValueParser::new(), hide_possible_values = true)]
            #[arg(global = true, help_heading = $heading)]
            tls: Option<bool>,
            /// The CA certificates to trust, as PEM [default: the system's]
            #[arg(id = concat!($flag, "-ca-file"), long = concat!($flag, "-ca-file"))]
            #[arg(env = concat!($variable, "_CA_FILE"), value_name = "FILE")]
            #[arg(global = true, help_heading = $heading)]
            ca_file: Option<PathBuf>,
            /// This client's certificate, as PEM, for mutual TLS
            #[arg(id = concat!($flag, "-cert-file"), long = concat!($flag, "-cert-file"))]
            #[arg(env = concat!($variable, "_CERT_FILE"), value_name = "FILE")]
            #[arg(global = true, help_heading = $heading)]
            cert_file: Option<PathBuf>,
            /// That certificate's private key, as unencrypted PEM
            #[arg(id = concat!($flag, "-key-file"), long = concat!($flag, "-key-file"))]
            #[arg(env = concat!($variable, "_KEY_FILE"), value_name = "FILE", hide_env_values = true)]
            #[arg(global = true, help_heading = $heading)]
            key_file: Option<PathBuf>,
            /// How much of the server's certificate is checked; less than full is unsafe [default: full]
            #[arg(id = concat!($flag, "-tls-verify"), long = concat!($flag, "-tls-verify"))]
            #[arg(env = concat!($variable, "_TLS_VERIFY"), value_name = "WHAT", value_enum, ignore_case = true)]
            #[arg(global = true, help_heading = $heading)]
            tls_verify: Option<Verify>,
            /// The user to log in as
            #[arg(id = concat!($flag, "-username"), long = concat!($flag, "-username"))]
            #[arg(env = concat!($variable, "_USERNAME"), value_name = "NAME")]
            #[arg(value_parser = NonEmptyStringValueParser::new())]
            #[arg(global = true, help_heading = $heading)]
            username: Option<String>,
            #[arg(help = concat!("A file that holds the password; or put the password in ", $variable, "_PASSWORD"))]
            #[arg(id = concat!($flag, "-password-file"), long = concat!($flag, "-password-file"))]
            #[arg(env = concat!($variable, "_PASSWORD_FILE"), value_name = "FILE", hide_env_values = true)]
            #[arg(global = true, help_heading = $heading)]
            password_file: Option<PathBuf>,
        }

        impl $name {
            /// The settings from the flags and the environment. This reads the password's file or variable.
            pub fn read(&self) -> Result<Access, String> {
                let Self { tls, ca_file, cert_file, key_file, tls_verify, username, password_file } = self.clone();
                let password = password(Side { prefix: $flag, has_file: false, has_flags: true }, password_file.as_deref())?;
                let tls = Tls { enabled: tls, ca_file, cert_file, key_file, verify: tls_verify };
                Ok(Access { tls, username, password })
            }
        }
    };
}

access_args!(KafkaAccessArgs, "kafka", "STRAIT_KAFKA", "Access to Kafka");
access_args!(ScyllaAccessArgs, "scylla", "STRAIT_SCYLLA", "Access to the database");

fn password(side: Side, file: Option<&Path>) -> Result<Option<Secret>, String> {
    let variable = side.password_variable();
    match file {
        Some(file) => Secret::from_file(file)
            .map(Some)
            .map_err(|cause| format!("{}: {cause}", side.setting("password_file"))),
        // Compose and Kubernetes pass a variable that has no value as an empty one.
        None if std::env::var_os(&variable).is_none_or(|value| value.is_empty()) => Ok(None),
        None => Secret::from_variable(&variable).map(Some).map_err(|cause| format!("{variable}: {cause}")),
    }
}
