//! Why no encoder can be built for a column. These errors are found before any record is read.

/// A column's type cannot be written, or an option does not fit it. The message names the cause and the fix.
#[derive(Debug, Clone, thiserror::Error)]
pub enum EncoderError {
    /// The type, or a part of it, is unknown to the encoder.
    #[error("the type {type_name} is not supported: leave this column out")]
    UnsupportedType {
        /// The type as CQL spells it.
        type_name: String,
    },
    /// The column is a counter, which cannot be set.
    #[error("a counter can only be added to: use `action = \"sum\"`, or a bigint column")]
    Counter,
    /// An option would have no effect on any part of the type.
    #[error("`{option}` does not fit {type_name}: it is for {valid_types}. Remove it")]
    InapplicableOption {
        /// The option's name in a pipeline file.
        option: &'static str,
        /// The column's type.
        type_name: String,
        /// The types that take the option.
        valid_types: &'static str,
    },
    /// Both `spread` and `bucket` are set.
    #[error("`spread` and `bucket` exclude each other: keep one")]
    SpreadWithBucket,
    /// Both `scale` and `encoding = "utf8"` are set.
    #[error("`scale` is for a number sent as bytes, `encoding = \"utf8\"` for one sent as text: keep one")]
    ScaleWithUtf8,
    /// Both `scale` and `encoding = "bits"` are set.
    #[error("`scale` is for a decimal, `encoding = \"bits\"` for a BIT column: keep one")]
    ScaleWithBits,
    /// `spread` is zero, or gives values that the column cannot hold.
    #[error("`spread = {count}` does not fit {type_name}: give a number from 1 to {max}")]
    SpreadOutOfRange {
        /// The value of `spread`.
        count: u32,
        /// The column's type.
        type_name: String,
        /// The largest `spread` that the type allows.
        max: i64,
    },
    /// `bucket` is zero, or the column could not hold the start of every bucket exactly.
    #[error("`bucket` must be above zero, and a whole number of {unit}")]
    InvalidBucket {
        /// The column's resolution, in words.
        unit: &'static str,
    },
    /// `pattern` cannot read the times that the column holds.
    #[error("`pattern` \"{pattern}\" {cause}. Write it as for strftime, such as \"{example}\"")]
    InvalidPattern {
        /// The start of the pattern, escaped for a log line.
        pattern: String,
        /// What is wrong with it.
        #[source]
        cause: PatternError,
        /// A pattern that would suit the column.
        example: &'static str,
    },
}

/// What is wrong with a `pattern`. Each message continues a sentence whose subject is the pattern.
#[derive(Debug, Clone, thiserror::Error)]
pub enum PatternError {
    /// A time cannot be written with it and then read back.
    #[error("cannot be used: {0}")]
    Unusable(#[source] jiff::Error),
    /// The column needs a date, and the pattern gives none or only a part of one.
    #[error("does not give a year, a month and a day")]
    NoDate,
    /// The column is a `time`, and the pattern has a zone or an offset.
    #[error("has a zone, which a time column cannot hold")]
    HasZone,
    /// It gives seconds without minutes, for example.
    #[error("gives a part of the time without the parts above it")]
    IncompleteTime(#[source] jiff::Error),
    /// It gives no hour, or one that could be in either half of the day.
    #[error("does not give the hour: that takes %H, or %I with %p")]
    NoHour,
}
