//! Reads typed values out of TOML. An error is recorded with its line and reading goes on, so that the user sees
//! all the errors at once.

use std::cell::{OnceCell, RefCell};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use strait_shared::access::Secret;
use strait_shared::units;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{ConfigError, ConfigErrors, nearest};
use crate::expression::Secrets;

/// The file being read, and its errors so far.
pub(super) struct Document<'a> {
    text: &'a str,
    origin: &'a str,
    directory: &'a Path,
    errors: RefCell<Vec<ConfigError>>,
    /// `[secrets]`, which is read before the expressions that use it.
    secrets: OnceCell<Secrets>,
}

impl<'a> Document<'a> {
    pub fn new(text: &'a str, origin: &'a str, directory: &'a Path) -> Self {
        Self { text, origin, directory, errors: RefCell::default(), secrets: OnceCell::new() }
    }

    pub fn root(&'a self, table: &'a DeTable<'a>) -> Section<'a> {
        Section { document: self, table, line: 1, known: Vec::new() }
    }

    pub fn line_at(&self, position: usize) -> usize {
        1 + self.text.bytes().take(position).filter(|byte| *byte == b'\n').count()
    }

    pub fn error(&self, line: Option<usize>, message: String) {
        self.errors.borrow_mut().push(ConfigError { line, message });
    }

    pub fn errors(&self) -> ConfigErrors {
        ConfigErrors::new(self.origin, self.errors.borrow().clone())
    }

    fn item(&'a self, name: &'a str, value: &'a Spanned<DeValue<'a>>) -> Item<'a> {
        Item { document: self, name, value: value.get_ref(), line: self.line_at(value.span().start) }
    }
}

/// A TOML table. Keys that nobody asked for are errors once it is [finished](Section::finish).
pub(super) struct Section<'a> {
    document: &'a Document<'a>,
    table: &'a DeTable<'a>,
    pub line: usize,
    /// The keys that were asked for, whether or not the table has them.
    known: Vec<String>,
}

impl<'a> Section<'a> {
    pub fn get(&mut self, key: &str) -> Option<Item<'a>> {
        self.known.push(key.to_owned());
        self.items().find(|item| item.name == key)
    }

    pub fn require(&mut self, key: &str, example: &str) -> Option<Item<'a>> {
        self.get(key).or_else(|| self.refuse(format!("`{key}` is missing; add {example}")))
    }

    pub fn section(&mut self, key: &str) -> Option<Section<'a>> {
        self.get(key)?.section()
    }

    /// Every entry, for tables whose keys the user chooses.
    pub fn items(&self) -> impl Iterator<Item = Item<'a>> + use<'a> {
        let document = self.document;
        self.table.iter().map(move |(key, value)| document.item(key.get_ref(), value))
    }

    /// A secret, given as `KEY`, or by `KEY_env` or `KEY_file`. No error ever quotes it.
    pub fn secret(&mut self, key: &str) -> Option<Secret> {
        let (item, place) = self.secret_place(key)?;
        item.ok_or_refuse(place.read())
    }

    /// Where the secret `key` is, and the entry that says so.
    pub fn secret_place(&mut self, key: &str) -> Option<(Item<'a>, SecretPlace<'a>)> {
        let given = [self.get(key), self.get(&format!("{key}_env")), self.get(&format!("{key}_file"))];
        match given {
            [None, None, None] => None,
            [Some(plain), None, None] => Some((plain, SecretPlace::Plain(plain.text()?))),
            [None, Some(variable), None] => Some((variable, SecretPlace::Variable(variable.text()?))),
            [None, None, Some(file)] => Some((file, SecretPlace::File(file.path()?))),
            _ => self.refuse(format!("keep only one of `{key}`, `{key}_env` and `{key}_file`")),
        }
    }

    /// Makes `secrets` known to the expressions that are read from now on.
    pub fn provide(&self, secrets: Secrets) {
        self.document.secrets.get_or_init(|| secrets);
    }

    /// Records an error on the first line of the section, and returns `None`.
    pub fn refuse<T>(&self, message: impl Into<String>) -> Option<T> {
        self.document.error(Some(self.line), message.into());
        None
    }

    /// How many errors have been found in the whole file so far.
    pub fn error_count(&self) -> usize {
        self.document.errors.borrow().len()
    }

    pub fn add_error(&self, error: ConfigError) {
        self.document.error(error.line, error.message);
    }

    /// Records an error for each key that nobody asked for.
    pub fn finish(self) {
        for item in self.items().filter(|item| !self.known.iter().any(|known| known == item.name)) {
            let hint = match item.name {
                "name" | "keyspace" | "migrations" => {
                    "it belongs at the top of the file, above the first [section]".to_owned()
                }
                other => nearest(other, self.known.iter().map(String::as_str)),
            };
            self.document
                .error(Some(item.line), format!("unknown key `{}`; {hint}", item.name.escape_debug()));
        }
    }
}

/// Where the file says that a secret is.
pub(super) enum SecretPlace<'a> {
    Plain(&'a str),
    Variable(&'a str),
    File(PathBuf),
}

impl SecretPlace<'_> {
    pub fn read(&self) -> Result<Secret, String> {
        match self {
            Self::Plain(text) => Ok((*text).to_owned().into()),
            Self::Variable(name) => Ok(Secret::from_variable(name)?),
            Self::File(path) => Secret::from_file(path),
        }
    }
}

/// One value. A method that cannot read it records an error and returns `None`.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    document: &'a Document<'a>,
    pub name: &'a str,
    pub value: &'a DeValue<'a>,
    pub line: usize,
}

impl<'a> Item<'a> {
    /// Records an error on the value's line, and returns `None`.
    pub fn refuse<T>(&self, message: impl Display) -> Option<T> {
        self.document.errors.borrow_mut().push(self.error(message));
        None
    }

    /// An error on the value's line, which is not recorded.
    pub fn error(&self, message: impl Display) -> ConfigError {
        ConfigError::at(self.line, format!("`{}`: {message}", self.name.escape_debug()))
    }

    /// Reads `{ env = "NAME" }` or `{ file = "path" }`.
    pub fn secret_place(&self) -> Option<SecretPlace<'a>> {
        const FORM: &str = "say where the secret is, with { env = \"VARIABLE\" } or { file = \"path\" }";
        if !self.value.is_table() {
            return self.refuse(FORM);
        }
        let mut options = self.section()?;
        let given = (options.get("env"), options.get("file"));
        options.finish();
        match given {
            (Some(variable), None) => variable.text().map(SecretPlace::Variable),
            (None, Some(file)) => file.path().map(SecretPlace::File),
            _ => self.refuse(FORM),
        }
    }

    /// The secrets of its file.
    pub fn secrets(&self) -> &'a Secrets {
        self.document.secrets.get_or_init(Secrets::default)
    }

    /// Like [`Result::ok`], but records the error.
    pub fn ok_or_refuse<T>(&self, result: Result<T, impl Display>) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(error) => self.refuse(error),
        }
    }

    fn wrong_type<T>(&self, expected: &str) -> Option<T> {
        self.refuse(format!("expected {expected}, found a value of type {}", self.value.type_str()))
    }

    pub fn text(&self) -> Option<&'a str> {
        self.value.as_str().or_else(|| self.wrong_type("text in quotes"))
    }

    pub fn flag(&self) -> Option<bool> {
        self.value.as_bool().or_else(|| self.refuse("write true or false, without quotes"))
    }

    pub fn parsed<T, E: Display>(&self, parse: impl FnOnce(&str) -> Result<T, E>) -> Option<T> {
        self.ok_or_refuse(parse(self.text()?))
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        self.parsed(|text| {
            let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
            found.map(|(_, choice)| *choice).ok_or_else(|| {
                format!("{text:?} is not a choice; {}", nearest(text, choices.iter().map(|(name, _)| *name)))
            })
        })
    }

    pub fn integer(&self) -> Option<i64> {
        let number = self.value.as_integer().or_else(|| self.wrong_type("a whole number"))?;
        i64::from_str_radix(number.as_str(), number.radix())
            .ok()
            .or_else(|| self.refuse("the number is too large"))
    }

    pub fn number<T: TryFrom<i64>>(&self, range: RangeInclusive<i64>) -> Option<T> {
        let number = self.integer()?;
        match T::try_from(number) {
            Ok(converted) if range.contains(&number) => Some(converted),
            _ => self.refuse(format!("choose a number from {} to {}", range.start(), range.end())),
        }
    }

    pub fn duration(&self, range: RangeInclusive<Duration>) -> Option<Duration> {
        self.quantity(
            "a duration in quotes, such as \"10s\"",
            range,
            units::parse_duration,
            units::show_duration,
        )
    }

    pub fn size(&self, range: RangeInclusive<u64>) -> Option<usize> {
        let bytes =
            self.quantity("a size in quotes, such as \"64MiB\"", range, units::parse_size, units::show_size)?;
        usize::try_from(bytes).ok().or_else(|| self.refuse("more than this machine can address"))
    }

    /// A number with a unit, within `range`.
    fn quantity<T: PartialOrd + Copy, E: Display>(
        &self,
        expected: &str,
        range: RangeInclusive<T>,
        parse: fn(&str) -> Result<T, E>,
        show: fn(T) -> String,
    ) -> Option<T> {
        if !self.value.is_str() {
            return self.wrong_type(expected);
        }
        let amount = self.parsed(parse)?;
        if !range.contains(&amount) {
            return self.refuse(format!("choose from {} to {}", show(*range.start()), show(*range.end())));
        }
        Some(amount)
    }

    /// A path. A relative one starts from the pipeline file's directory.
    pub fn path(&self) -> Option<PathBuf> {
        Some(self.document.directory.join(self.text()?))
    }

    pub fn section(&self) -> Option<Section<'a>> {
        let table = self.value.as_table().or_else(|| self.wrong_type("a table of keys"))?;
        Some(Section { document: self.document, table, line: self.line, known: Vec::new() })
    }

    pub fn sections(&self) -> Vec<Section<'a>> {
        self.one_or_more().iter().filter_map(Item::section).collect()
    }

    /// The elements of a list, or the value itself if it is not a list.
    pub fn one_or_more(&self) -> Vec<Item<'a>> {
        match self.value.as_array() {
            None => vec![*self],
            Some(list) if list.is_empty() => {
                self.refuse("the list is empty; give at least one").unwrap_or_default()
            }
            Some(list) => list.iter().map(|element| self.document.item(self.name, element)).collect(),
        }
    }

    /// The value as JSON text. A number keeps its digits.
    pub fn json(&self) -> String {
        to_json(self.value)
    }
}

fn to_json(value: &DeValue) -> String {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    match value {
        DeValue::String(text) => quoted(text),
        DeValue::Integer(number) => match i128::from_str_radix(number.as_str(), number.radix()) {
            Ok(number) => number.to_string(),
            Err(_) => quoted(&number.to_string()),
        },
        DeValue::Float(number) => match number.as_str().trim_start_matches('+') {
            "inf" => quoted("Infinity"),
            "-inf" => quoted("-Infinity"),
            "nan" | "-nan" => quoted("NaN"),
            digits => digits.to_owned(),
        },
        DeValue::Boolean(flag) => flag.to_string(),
        DeValue::Datetime(time) => quoted(&time.to_string()),
        DeValue::Array(list) => {
            let elements: Vec<_> = list.iter().map(|element| to_json(element.get_ref())).collect();
            format!("[{}]", elements.join(","))
        }
        DeValue::Table(table) => {
            let fields: Vec<_> = table
                .iter()
                .map(|(name, value)| format!("{}:{}", quoted(name.get_ref()), to_json(value.get_ref())))
                .collect();
            format!("{{{}}}", fields.join(","))
        }
    }
}
