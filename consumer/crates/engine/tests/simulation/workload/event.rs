//! What a record means, and its bytes.
//!
//! Rows have the key `(p), a, b`, the integers `v` and `w`, a static `s`, a list `l`, a map `m` and a set `t`.

use std::fmt::Write;

use smallvec::SmallVec;

/// A primary key, or the start of one.
pub type Key = SmallVec<[i32; 3]>;

/// The value that the model database refuses.
pub const REFUSED: i32 = -1;
/// A record's values are its serial number times this, and a little. So a value names its record.
pub const VALUES_PER_EVENT: i32 = 10;
/// The `ttl` of the routes that have a fixed one.
pub const FIXED_TTL_MS: i64 = 40 * 60_000;

/// The routes of pipeline.toml, in its order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    /// Deletes a partition.
    Wipe,
    /// As `Remove`, but before the record's upserts.
    Unlink,
    Put,
    /// Deletes a clustering prefix.
    Cut,
    Each,
    Remove,
    Add,
    /// Deletes a row.
    Drop,
    /// Leaves the columns alone that it has nulls for.
    Patch,
    /// Has a fixed `ttl`, in a table that other routes write without one.
    Flash,
    /// Has a fixed `ttl`, in a table of its own.
    Brief,
    /// Upserts by `version`.
    Revise,
    /// Deletes a row by `version`.
    Retract,
    /// Adds its value to the sum `v` of a key that any partition may feed.
    Count,
    /// Adds one to the sum `w` of such a key.
    Tally,
}

impl Route {
    pub const ALL: [Self; 15] = [
        Self::Wipe,
        Self::Unlink,
        Self::Put,
        Self::Cut,
        Self::Each,
        Self::Remove,
        Self::Add,
        Self::Drop,
        Self::Patch,
        Self::Flash,
        Self::Brief,
        Self::Revise,
        Self::Retract,
        Self::Count,
        Self::Tally,
    ];

    /// The first letter of its table.
    pub fn table(self) -> char {
        match self {
            Self::Brief => 't',
            Self::Revise | Self::Retract => 'v',
            Self::Count | Self::Tally => 's',
            _ => 'r',
        }
    }

    pub fn deletes(self) -> bool {
        matches!(self, Self::Wipe | Self::Cut | Self::Drop | Self::Retract)
    }
}

/// What a record does by one route, or by one element of `each`.
#[derive(Debug, Clone)]
pub struct Step {
    pub route: Route,
    pub key: Key,
    /// The columns that it gives values for.
    pub given: Vec<char>,
    /// The columns that it gives nulls for.
    pub nulls: Vec<char>,
    /// For the integers, the map's entries and the list's first element.
    pub value: i32,
    /// For the set, and the map's keys.
    pub elements: Vec<i32>,
    pub ttl_s: Option<i64>,
    pub version_ms: Option<i64>,
}

impl Step {
    pub fn new(route: Route, key: &[i32], given: &str) -> Self {
        let (key, given, nulls, elements) = (key.into(), given.chars().collect(), Vec::new(), Vec::new());
        Self { route, key, given, nulls, value: 0, elements, ttl_s: None, version_ms: None }
    }

    pub fn list(&self) -> Vec<i32> {
        vec![self.value, 0]
    }

    fn write_fields(&self, json: &mut String) -> std::fmt::Result {
        json.push_str(r#""on":true"#);
        "pab".chars().zip(&self.key).try_for_each(|(name, part)| write!(json, r#","{name}":{part}"#))?;
        self.nulls.iter().try_for_each(|name| write!(json, r#","{name}":null"#))?;
        self.ttl_s.iter().try_for_each(|ttl_s| write!(json, r#","ttl":{ttl_s}"#))?;
        self.version_ms.iter().try_for_each(|version_ms| write!(json, r#","at":{version_ms}"#))?;
        self.given.iter().try_for_each(|name| match name {
            'l' => write!(json, r#","l":{:?}"#, self.list()),
            'm' if !matches!(self.route, Route::Unlink | Route::Remove) => {
                let entries: Vec<_> =
                    self.elements.iter().map(|key| format!(r#""{key}":{}"#, self.value)).collect();
                write!(json, r#","m":{{{}}}"#, entries.join(","))
            }
            'm' | 't' => write!(json, r#","{name}":{:?}"#, self.elements),
            _ => write!(json, r#","{name}":{}"#, self.value),
        })
    }
}

/// How a record is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// With the row of its one step as the record's key, so that compaction can remove it.
    Keyed,
    /// As a Kafka tombstone. Its one step drops a row.
    Tombstone,
    /// Cut short, so that it is not JSON.
    Malformed,
    /// With a field that one more route rejects, until the pipeline is mended.
    Flawed,
    /// Its one step puts [`REFUSED`] in `v`.
    Refused,
}

/// The meaning of one record.
#[derive(Debug, Clone)]
pub struct Event {
    pub form: Form,
    pub time_ms: Option<i64>,
    /// In the order of their routes. Only `Each` has several.
    pub steps: Vec<Step>,
}

impl Event {
    /// Gives the steps their values. These fall, so that a tie between two goes to the wrong one.
    pub fn number(&mut self, serial: i32) {
        for (step, index) in self.steps.iter_mut().zip(1..) {
            step.value =
                if self.form == Form::Refused { REFUSED } else { (serial + 1) * VALUES_PER_EVENT - index };
        }
    }

    /// Whether it is keyed as `earlier` is, and leaves nothing of it.
    pub fn supersedes(&self, earlier: &Self) -> bool {
        let has_key = |event: &Self| matches!(event.form, Form::Keyed | Form::Tombstone);
        let is_whole =
            |step: &Step| step.route.deletes() || step.given.len() + step.nulls.len() == "lmtvw".len();
        has_key(self)
            && has_key(earlier)
            && self.steps[0].key == earlier.steps[0].key
            && is_whole(&self.steps[0])
    }

    pub fn key_json(&self) -> Option<String> {
        matches!(self.form, Form::Keyed | Form::Tombstone).then(|| {
            let key = &self.steps[0].key;
            format!(r#"{{"p":{},"a":{},"b":{}}}"#, key[0], key[1], key[2])
        })
    }

    pub fn value_json(&self) -> Option<String> {
        let mut json = String::from("{");
        for steps in self.steps.chunk_by(|one, other| one.route == other.route) {
            let is_each = steps[0].route == Route::Each;
            json += &format!(r#""{:?}":"#, steps[0].route).to_lowercase();
            json += if is_each { r#"{"on":true,"items":["# } else { "" };
            for (index, step) in steps.iter().enumerate() {
                json += if index == 0 { "{" } else { ",{" };
                step.write_fields(&mut json).expect("a string takes any text");
                json += "}";
            }
            json += if is_each { "]}," } else { "," };
        }
        json += match self.form {
            Form::Tombstone => return None,
            Form::Malformed => "",
            Form::Flawed => r#""flaw":{"on":true,"p":"none"}}"#,
            Form::Plain | Form::Keyed | Form::Refused => r#""flaw":{}}"#,
        };
        Some(json)
    }
}
