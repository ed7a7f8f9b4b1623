//! The passwords of the security tests, and the check that no program prints one.

use crate::Finished;

/// Every password here starts with this, so that one search finds any that leaks.
const PREFIX: &str = "hunter2";
/// It has characters that need escaping in CQL, in SCRAM and in Java's properties.
pub const PASSWORD: &str = "hunter2 'é=,";
/// Another password, which no user has at first.
pub const WRONG_PASSWORD: &str = "hunter2 wrong";

/// Asserts that a program printed no password and no private key.
#[track_caller]
pub fn keeps_secrets(finished: Finished) -> Finished {
    for line in finished.stdout.lines().chain(finished.log.lines()) {
        assert!(!line.contains(PREFIX) && !line.contains("PRIVATE KEY"), "a secret has leaked: {line}");
    }
    finished
}
