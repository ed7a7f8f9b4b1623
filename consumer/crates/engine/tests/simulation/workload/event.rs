//! Describes what a record means, and renders it as JSON.
//!
//! Rows have the key `(p), a, b`, the integers `v` and `w`, a static `s`, a list `l`, a map `m` and a set `t`.

use std::fmt::Write;

use smallvec::SmallVec;

/// A primary key, or the start of one.
pub type Key = SmallVec<[i32; 3]>;

/// The value that the model database refuses.
pub const REFUSED: i32 = -1;
/// Each record has a range of this many values to itself. Dividing a value by this gives its record's serial number.
pub const VALUES_PER_EVENT: i32 = 10;
/// The `ttl` of the routes that have a fixed one.
pub const FIXED_TTL_MS: i64 = 40 * 60_000;
/// The first letter of the table of sums.
pub const SUMS_TABLE: char = 's';
/// The first letters of the tables that can be dated now.
pub const DATED_NOW_TABLES: [char; 2] = ['r', 't'];

/// The routes of pipeline.toml, in its order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    DeletePartition,
    /// Like `RemoveElements`, but comes before the record's upserts.
    RemoveElementsFirst,
    /// Upserts a row.
    Put,
    /// Deletes a clustering prefix.
    DeletePrefix,
    /// Upserts a row for each element of an array.
    Each,
    /// Removes elements from the map and the set.
    RemoveElements,
    /// Adds elements to the map and the set.
    AddElements,
    DeleteRow,
    /// Upserts a row, but leaves a column unset where the record has a null.
    Patch,
    /// Has a fixed `ttl`, in a table that other routes write without one.
    TtlInSharedTable,
    /// Has a fixed `ttl`, in a table of its own.
    TtlInOwnTable,
    /// Upserts by `version`.
    VersionedPut,
    /// Deletes a row by `version`.
    VersionedDelete,
    /// Adds its value to the sum `v` of a key that any partition may feed.
    SumValues,
    /// Adds one to the sum `w` of such a key.
    CountRecords,
}

impl Route {
    pub const ALL: [Self; 15] = [
        Self::DeletePartition,
        Self::RemoveElementsFirst,
        Self::Put,
        Self::DeletePrefix,
        Self::Each,
        Self::RemoveElements,
        Self::AddElements,
        Self::DeleteRow,
        Self::Patch,
        Self::TtlInSharedTable,
        Self::TtlInOwnTable,
        Self::VersionedPut,
        Self::VersionedDelete,
        Self::SumValues,
        Self::CountRecords,
    ];

    /// The first letter of its table.
    pub fn table(self) -> char {
        match self {
            Self::TtlInOwnTable => 't',
            Self::VersionedPut | Self::VersionedDelete => 'v',
            Self::SumValues | Self::CountRecords => SUMS_TABLE,
            _ => 'r',
        }
    }

    /// The field of a record that selects this route in pipeline.toml. A record's size can count against a worker's
    /// memory, so a name of another length can change the run of a seed.
    fn json_field(self) -> &'static str {
        match self {
            Self::DeletePartition => "wipe",
            Self::RemoveElementsFirst => "unlink",
            Self::Put => "put",
            Self::DeletePrefix => "cut",
            Self::Each => "each",
            Self::RemoveElements => "remove",
            Self::AddElements => "add",
            Self::DeleteRow => "drop",
            Self::Patch => "patch",
            Self::TtlInSharedTable => "flash",
            Self::TtlInOwnTable => "brief",
            Self::VersionedPut => "revise",
            Self::VersionedDelete => "retract",
            Self::SumValues => "count",
            Self::CountRecords => "tally",
        }
    }

    pub fn removes_elements(self) -> bool {
        matches!(self, Self::RemoveElementsFirst | Self::RemoveElements)
    }

    pub fn deletes(self) -> bool {
        matches!(self, Self::DeletePartition | Self::DeletePrefix | Self::DeleteRow | Self::VersionedDelete)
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
    /// The value of the integers, of the map's entries and of the list's first element.
    pub value: i32,
    /// The set's elements, which are also the map's keys.
    pub elements: Vec<i32>,
    pub ttl_s: Option<i64>,
    pub version_ms: Option<i64>,
}

impl Step {
    pub fn new(route: Route, key: &[i32], given: &str) -> Self {
        Self {
            route,
            key: key.into(),
            given: given.chars().collect(),
            nulls: Vec::new(),
            value: 0,
            elements: Vec::new(),
            ttl_s: None,
            version_ms: None,
        }
    }

    pub fn list(&self) -> Vec<i32> {
        vec![self.value, 0]
    }

    fn write_fields(&self, json: &mut String) -> std::fmt::Result {
        json.push_str(r#""on":true"#);
        for (name, part) in "pab".chars().zip(&self.key) {
            write!(json, r#","{name}":{part}"#)?;
        }
        for name in &self.nulls {
            write!(json, r#","{name}":null"#)?;
        }
        if let Some(ttl_s) = self.ttl_s {
            write!(json, r#","ttl":{ttl_s}"#)?;
        }
        if let Some(version_ms) = self.version_ms {
            write!(json, r#","at":{version_ms}"#)?;
        }
        for name in &self.given {
            match name {
                'l' => write!(json, r#","l":{:?}"#, self.list())?,
                'm' if !self.route.removes_elements() => {
                    let entries: Vec<_> =
                        self.elements.iter().map(|key| format!(r#""{key}":{}"#, self.value)).collect();
                    write!(json, r#","m":{{{}}}"#, entries.join(","))?;
                }
                'm' | 't' => write!(json, r#","{name}":{:?}"#, self.elements)?,
                _ => write!(json, r#","{name}":{}"#, self.value)?,
            }
        }
        Ok(())
    }
}

/// How a record is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Plain,
    /// Its Kafka key is the row of its one step, so that compaction can remove it.
    Keyed,
    /// It is a Kafka tombstone, whose one step deletes a row.
    Tombstone,
    /// It is truncated, and so is not valid JSON.
    Malformed,
    /// It also takes a route that rejects it, until the pipeline is fixed.
    RejectedByRoute,
    /// Its one step puts [`REFUSED`] in `v`.
    RefusedByDatabase,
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
    /// Gives the steps their values. The values fall from step to step, because the larger value wins a timestamp tie.
    /// So if two steps tie, the earlier one wins, and the final check notices.
    pub fn assign_values(&mut self, serial: i32) {
        for (step, index) in self.steps.iter_mut().zip(1..) {
            step.value = if self.form == Form::RefusedByDatabase {
                REFUSED
            } else {
                (serial + 1) * VALUES_PER_EVENT - index
            };
        }
    }

    /// Whether it has the same Kafka key as `earlier`, and overwrites all that `earlier` wrote.
    pub fn supersedes(&self, earlier: &Self) -> bool {
        let has_key = |event: &Self| matches!(event.form, Form::Keyed | Form::Tombstone);
        let replaces_row =
            |step: &Step| step.route.deletes() || step.given.len() + step.nulls.len() == "lmtvw".len();
        has_key(self)
            && has_key(earlier)
            && self.steps[0].key == earlier.steps[0].key
            && replaces_row(&self.steps[0])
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
            json += &format!(r#""{}":"#, steps[0].route.json_field());
            if is_each {
                json += r#"{"on":true,"items":["#;
            }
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
            Form::RejectedByRoute => r#""flaw":{"on":true,"p":"none"}}"#,
            Form::Plain | Form::Keyed | Form::RefusedByDatabase => r#""flaw":{}}"#,
        };
        Some(json)
    }
}
