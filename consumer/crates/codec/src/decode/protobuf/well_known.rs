//! Writes the messages that stand for one value. One that is not valid, such as a date without a year, stays an object
//! of its fields: a column of its type then refuses it, and a record whose route does not read it is not lost.

use jiff::civil::{self, Date, DateTime, Time};

use super::form::Form;
use super::gather::Found;
use super::schema::{Kind, Message, Scalar};
use super::transcode::Transcoder;
use super::wire::Raw;
use crate::decode::error::DecodeError;
use crate::decode::json;
use crate::decode::logical::{LogicalType, TimeUnit};
use crate::decode::writer::Step;

const NANOS_PER_SECOND: i128 = 1_000_000_000;
const EPOCH: Date = civil::date(1970, 1, 1);
/// The positions of the two members of a `DateTime`'s `oneof`.
const UTC_OFFSET: usize = 7;
const TIME_ZONE: usize = 8;

impl Transcoder<'_, '_> {
    pub(super) fn well_known(&mut self, message: &Message, found: Found) -> Step {
        let mut fields = found.clone();
        let count = match message.form {
            Form::Object => None,
            Form::VariableDecimal => return self.object(message, found, LogicalType::VariableDecimal),
            Form::Wrapper => return self.field(message, &message.fields[0], found),
            Form::Json => return self.json(message, found),
            Form::BinaryDecimal => return self.binary_decimal(found),
            Form::TextDecimal => return self.text_decimal(found),
            Form::DateTime => return self.date_time(message, found),
            Form::Timestamp => timestamp(self.input.take_scalars(&mut fields))
                .zip(Some(LogicalType::Instant(TimeUnit::Nanos))),
            Form::Duration => duration(self.input.take_scalars(&mut fields))
                .zip(Some(LogicalType::Duration(TimeUnit::Nanos))),
            Form::Date => date(self.input.take_scalars(&mut fields)).map(|date| {
                ((date.duration_since(EPOCH).as_hours() / 24).into(), LogicalType::Instant(TimeUnit::Days))
            }),
            Form::TimeOfDay => time(self.input.take_scalars(&mut fields)).map(|time| {
                (time.duration_since(Time::midnight()).as_nanos(), LogicalType::TimeOfDay(TimeUnit::Nanos))
            }),
        };
        let Some((count, logical_type)) = count else {
            return self.object(message, found, LogicalType::Plain);
        };
        self.writer.integer(count, logical_type);
        Ok(())
    }

    /// Writes the one member of a `google.protobuf.Value` that is set.
    fn json(&mut self, message: &Message, mut found: Found) -> Step {
        let Some(position) = found.clone().next().map(|first| self.input.position(first)) else {
            self.writer.null();
            return Ok(());
        };
        let field = &message.fields[position];
        let occurrences = self.input.take(&mut found, position);
        match field.kind {
            Kind::Scalar(Scalar::Enum(_)) => self.writer.null(),
            Kind::Scalar(Scalar::Double) => {
                let number = f64::from_bits(self.input.last(occurrences).unwrap_or_default().0);
                // It has only doubles, and the JSON that it came from had 5, not 5.0.
                if number.fract() == 0.0 && number.abs() < (1_u64 << f64::MANTISSA_DIGITS) as f64 {
                    self.writer.integer(number as i64, LogicalType::Plain);
                } else {
                    self.writer.float(number);
                }
            }
            _ => self.field(message, field, occurrences)?,
        }
        Ok(())
    }

    fn binary_decimal(&mut self, mut found: Found) -> Step {
        let [unscaled, _precision, scale] = self.input.take_scalars(&mut found);
        let unscaled =
            Some(unscaled.bytes(self.input.record)).filter(|bytes| !bytes.is_empty()).unwrap_or(&[0]);
        match i16::try_from(int32(scale)) {
            Ok(scale) => self.writer.base64(unscaled, LogicalType::Decimal { scale }),
            Err(_) => self.writer.variable_decimal(unscaled, int32(scale)),
        }
    }

    /// Text that is no number stays text, which the number types refuse.
    fn text_decimal(&mut self, mut found: Found) -> Step {
        let [text] = self.input.take_scalars(&mut found);
        let text = text.bytes(self.input.record);
        let Some(number) = str::from_utf8(text).ok().and_then(json_number) else {
            return self.writer.string(text, LogicalType::Plain);
        };
        self.writer.literal(&number, LogicalType::Plain);
        Ok(())
    }

    /// With an offset it is a point in time. Otherwise it is ISO 8601 text, so that a column applies its rules for zones.
    fn date_time(&mut self, message: &Message, found: Found) -> Step {
        let mut fields = found.clone();
        let [year, month, day, hours, minutes, seconds, nanos] = self.input.take_scalars(&mut fields);
        let offset = self.inner_scalars(message, UTC_OFFSET, &mut fields)?;
        let zone = self.inner_scalars(message, TIME_ZONE, &mut fields)?;
        // The zone's version is not used.
        self.input.has_unread |= zone.is_some();
        let zone = zone.map(|[id, _version]| id.bytes(self.input.record));
        let local = date([year, month, day]).zip(time([hours, minutes, seconds, nanos]));
        match (local.map(|(date, time)| DateTime::from_parts(date, time)), offset.map(duration), zone) {
            (Some(local), Some(Some(offset)), _) => {
                let nanos = local.duration_since(EPOCH.into()).as_nanos() - offset;
                self.writer.integer(nanos, LogicalType::Instant(TimeUnit::Nanos));
                Ok(())
            }
            (Some(local), None, None) => self.writer.string(local.to_string().as_bytes(), LogicalType::Plain),
            (Some(local), None, Some(zone)) => self
                .writer
                .string(&[local.to_string().as_bytes(), b"[", zone, b"]"].concat(), LogicalType::Plain),
            (None, ..) | (_, Some(None), _) => self.object(message, found, LogicalType::Plain),
        }
    }

    /// The two fields of the message at `position`, if that is set.
    fn inner_scalars(
        &mut self,
        message: &Message,
        position: usize,
        fields: &mut Found,
    ) -> Result<Option<[Raw; 2]>, DecodeError> {
        let parts = self.input.take(fields, position);
        let (Kind::Message(inner), false) = (message.fields[position].kind, parts.is_empty()) else {
            return Ok(None);
        };
        let found = self.input.gather(self.input.schema.get(inner), parts)?;
        let scalars = self.input.take_scalars(&mut found.clone());
        self.input.release(found);
        Ok(Some(scalars))
    }
}

fn int32(raw: Raw) -> i32 {
    raw.0 as i32
}

fn timestamp([seconds, nanos]: [Raw; 2]) -> Option<i128> {
    let nanos = i128::from(int32(nanos));
    (0..NANOS_PER_SECOND)
        .contains(&nanos)
        .then(|| i128::from(seconds.0.cast_signed()) * NANOS_PER_SECOND + nanos)
}

fn duration([seconds, nanos]: [Raw; 2]) -> Option<i128> {
    let seconds = i128::from(seconds.0.cast_signed());
    let nanos = i128::from(int32(nanos));
    (nanos.abs() < NANOS_PER_SECOND && seconds * nanos >= 0).then(|| seconds * NANOS_PER_SECOND + nanos)
}

/// A year of 0 means that there is none, as in a birthday.
fn date([year, month, day]: [Raw; 3]) -> Option<Date> {
    let year = i16::try_from(int32(year)).ok().filter(|year| *year > 0)?;
    Date::new(year, int32(month).try_into().ok()?, int32(day).try_into().ok()?).ok()
}

fn time([hours, minutes, seconds, nanos]: [Raw; 4]) -> Option<Time> {
    let part = |raw| i8::try_from(int32(raw)).ok();
    Time::new(part(hours)?, part(minutes)?, part(seconds)?, int32(nanos)).ok()
}

/// Google's decimal as a JSON number. It may also be empty for zero, or be written as `+5`, `007`, `.5` or `5.`.
fn json_number(text: &str) -> Option<String> {
    if text.is_empty() {
        return Some("0".into());
    }
    let sign = if text.starts_with('-') { "-" } else { "" };
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (mantissa, exponent) = unsigned.split_at(unsigned.find(['e', 'E']).unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if (whole.is_empty() && fraction.is_empty()) || !whole.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let whole = Some(whole.trim_start_matches('0')).filter(|whole| !whole.is_empty()).unwrap_or("0");
    let point = if fraction.is_empty() { "" } else { "." };
    Some([sign, whole, point, fraction, exponent].concat()).filter(|number| json::is_number(number))
}
