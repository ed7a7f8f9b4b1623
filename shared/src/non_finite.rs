//! Lets `serde_json` read JSON with the bare `NaN`, `Infinity` and `-Infinity` that Python writes.

use std::borrow::Cow;

use serde_json::value::RawValue;

/// Each word, and a valid value of the same length. An array cannot merge with a number before it.
const STAND_INS: [(&str, &str); 3] = [("NaN", "[0]"), ("-Infinity", "[0      ]"), ("Infinity", "[0     ]")];

/// A text in which valid JSON stands for each of those words. Everything else keeps its position.
pub struct StrictJson<'a> {
    original: &'a str,
    strict: Cow<'a, str>,
}

impl<'a> StrictJson<'a> {
    /// `original` need not be valid or complete.
    pub fn new(original: &'a str) -> Self {
        let mut strict = Cow::Borrowed(original);
        if original.contains("NaN") || original.contains("Infinity") {
            let bytes = original.as_bytes();
            let mut in_string = false;
            let mut at = 0;
            while let Some(byte) = bytes.get(at) {
                match byte {
                    b'"' => in_string = !in_string,
                    b'\\' if in_string => at += 1,
                    _ if in_string => {}
                    _ => {
                        let found =
                            STAND_INS.iter().find(|(word, _)| bytes[at..].starts_with(word.as_bytes()));
                        if let Some((word, stand_in)) = found {
                            strict.to_mut().replace_range(at..at + word.len(), stand_in);
                            at += word.len() - 1;
                        }
                    }
                }
                at += 1;
            }
        }
        Self { original, strict }
    }

    /// The text for `serde_json`.
    pub fn text(&self) -> &str {
        &self.strict
    }

    /// What was written where `part`, which was read from [`Self::text`], stands.
    pub fn original_of(&self, part: &RawValue) -> &'a str {
        let start = part.get().as_ptr().addr() - self.strict.as_ptr().addr();
        &self.original[start..start + part.get().len()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bare_words_are_replaced_and_each_can_be_read_back() {
        let json = StrictJson::new(r#"["NaN \" é NaN",NaN,-Infinity,{"a":Infinity}]"#);
        let parts: Vec<&RawValue> = serde_json::from_str(json.text()).unwrap();
        assert_eq!(parts[0].get(), r#""NaN \" é NaN""#);
        let written: Vec<_> = parts[1..].iter().map(|part| json.original_of(part)).collect();
        assert_eq!(written, ["NaN", "-Infinity", r#"{"a":Infinity}"#]);
        for invalid in ["1NaN", "-NaN", "{NaN:1}", "nan"] {
            assert!(serde_json::from_str::<&RawValue>(StrictJson::new(invalid).text()).is_err(), "{invalid}");
        }
    }
}
