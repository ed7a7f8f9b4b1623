//! Contexts, each of which has its own subjects and ids. The subject `orders` of the context `eu` is `:.eu:orders`.

/// The name of a context, without its leading dot. That of the default context is empty.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Context(String);

impl Context {
    /// Reads `eu`, `.eu` or `:.eu:`, as the registry does. The default context is `.`.
    pub fn parse(written: &str) -> Option<Self> {
        let name = written.trim_matches(':');
        let is_valid = !name.is_empty() && !name.contains([':', '/']);
        is_valid.then(|| Self(name.strip_prefix('.').unwrap_or(name).to_owned()))
    }

    /// The context that a subject names.
    pub fn of(subject: &str) -> Self {
        let parts = subject.strip_prefix(":.").and_then(|rest| rest.split_once(':'));
        Self(parts.unwrap_or_default().0.to_owned())
    }

    /// Puts `subject` into this context, unless it names its own.
    pub fn qualify(&self, subject: &str) -> String {
        if self.0.is_empty() || subject.starts_with(":.") {
            subject.to_owned()
        } else {
            format!(":.{}:{subject}", self.0)
        }
    }
}
