//! Why a value was not stored, in words that are safe to log.

use std::borrow::Cow;
use std::fmt;

use crate::decode::Value;

/// The most characters of a value or name that a reason shows.
const MAX_SHOWN_CHARS: usize = 60;

/// What was expected, and the fix if there is one.
pub(super) type Reason = Cow<'static, str>;

/// A value that its column cannot hold exactly. The details are boxed, so that a successful result stays small.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal(Box<Detail>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Detail {
    path: String,
    message: String,
}

impl Refusal {
    #[cold]
    pub(super) fn new(value: Value<'_>, type_name: &str, reason: impl Into<Reason>) -> Self {
        let article = if type_name.starts_with(['a', 'i']) { "an" } else { "a" };
        let message = format!("{} is not {article} {type_name}: {}", excerpt(&value.json()), reason.into());
        Self(Box::new(Detail { path: String::new(), message }))
    }

    /// Where the error lies inside the value, such as `[2].code` or `.code`. Empty for the value itself.
    pub fn path(&self) -> &str {
        &self.0.path
    }

    #[cold]
    pub(super) fn in_element(mut self, index: usize) -> Self {
        self.0.path.insert_str(0, &format!("[{index}]"));
        self
    }

    /// `name` is as it is written between the quotes in JSON.
    #[cold]
    pub(super) fn in_field(mut self, name: &str) -> Self {
        let is_word =
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let name = excerpt(name);
        let step = if is_word { format!(".{name}") } else { format!("[\"{name}\"]") };
        self.0.path.insert_str(0, &step);
        self
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.message)
    }
}

impl std::error::Error for Refusal {}

/// The start of `text`, with whatever could break or reorder a line escaped.
pub(super) fn excerpt(text: &str) -> String {
    let mut shown = String::new();
    let mut chars = text.chars();
    for char in chars.by_ref().take(MAX_SHOWN_CHARS) {
        if strait_shared::text::steers_terminal(char) {
            shown.extend(char.escape_default());
        } else {
            shown.push(char);
        }
    }
    if chars.next().is_some() {
        shown.push_str("...");
    }
    shown
}
