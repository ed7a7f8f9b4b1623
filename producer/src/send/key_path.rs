//! `--key`: where in a value its record's key is found. Paths are written as in a pipeline file.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use strait_shared::non_finite::StrictJson;
use strait_shared::path::{Step, parse_steps};

#[derive(Debug, Clone)]
pub(crate) struct KeyPath {
    written: String,
    steps: Vec<Step>,
}

impl KeyPath {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let is_rooted =
            text.strip_prefix("value").is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']));
        let steps = if is_rooted {
            parse_steps(&text["value".len()..])
        } else if text.starts_with(['.', '[']) {
            parse_steps(text)
        } else {
            parse_steps(&format!(".{text}"))
        };
        let steps = steps.map_err(|_| r#"write a path such as id, author.id, tags[0] or record["$type"]"#)?;
        Ok(Self { written: text.to_owned(), steps })
    }

    /// The key's JSON within `value`, which must be valid JSON.
    pub(super) fn find<'a>(&self, value: &'a str) -> Result<&'a str, String> {
        let found = self.steps.iter().try_fold(value, |json, step| {
            let json = StrictJson::new(json);
            let child = match step {
                Step::Field(name) => {
                    serde_json::from_str::<BTreeMap<String, &RawValue>>(json.text()).ok()?.remove(name)
                }
                Step::Index(index) => {
                    serde_json::from_str::<Vec<&RawValue>>(json.text()).ok()?.get(*index).copied()
                }
            };
            child.map(|child| json.original_of(child))
        });
        let problem = match found {
            None => "is missing",
            Some("null") => "is null",
            Some(json) => return Ok(json),
        };
        Err(format!("the key `{}` {problem}; give --key a path that every value has", self.written))
    }
}

#[cfg(test)]
mod tests {
    use strait_shared::record_line::plain_bytes;

    use super::*;

    const VALUE: &str = r#"{"id": 12345678901234567890123, "author": {"id": "a\u00e9"}, "tags": ["x", 1.50],
        "record": {"$type": "post", "a.]\"": [ 1 ]}, "value": true, "values": 2, "gone": null}"#;

    fn key(path: &str) -> Result<String, String> {
        let json = KeyPath::parse(path)?.find(VALUE)?;
        Ok(String::from_utf8(plain_bytes(json).unwrap()).unwrap())
    }

    #[test]
    fn a_string_goes_as_its_text_and_anything_else_as_written() {
        let cases = [
            ("id", "12345678901234567890123"),
            ("author.id", "aé"),
            ("value.author.id", "aé"),
            ("tags[1]", "1.50"),
            (r#"record["$type"]"#, "post"),
            ("record['$type']", "post"),
            (r#"value["record"]["a.]\""]"#, "[ 1 ]"),
            ("value.value", "true"),
            ("values", "2"),
            ("value", VALUE),
        ];
        for (path, expected) in cases {
            assert_eq!(key(path).as_deref(), Ok(expected), "{path}");
        }
    }

    #[test]
    fn a_key_that_is_not_there_is_an_error() {
        for path in ["nope", "tags[2]", "id.x", "author[0]"] {
            assert!(key(path).unwrap_err().contains("is missing"), "{path}");
        }
        assert!(key("gone").unwrap_err().contains("is null"));
    }

    #[test]
    fn a_malformed_path_is_refused() {
        for path in ["", "a..b", "a.", "a[", "a[-1]", "a[x]", r#"a["b"#, "a]", "a[0]b"] {
            assert!(key(path).unwrap_err().starts_with("write a path"), "{path}");
        }
    }
}
