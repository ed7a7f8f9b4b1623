//! CEL's string functions and its strings extension. Positions count code points.

use super::Parameter::{Any, Regex};
use super::Shortcut::{InPlace, Part, Test};
use super::{Arguments, Function, format, regex};
use crate::expression::collection::List;
use crate::expression::datum::{Datum, Outcome};
use crate::expression::error::Failure;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::of_shortcut("contains", Test(|text, part| text.contains(part))),
    Function::of_shortcut("startsWith", Test(|text, start| text.starts_with(start))),
    Function::of_shortcut("endsWith", Test(|text, end| text.ends_with(end))),
    Function::new("matches", &[Any, Regex], regex::matches),
    Function::of_shortcut("trim", Part(str::trim)),
    Function::of_shortcut("lowerAscii", InPlace(str::make_ascii_lowercase)),
    Function::of_shortcut("upperAscii", InPlace(str::make_ascii_uppercase)),
    Function::new("lower", &[Any], |call| call.context.text(&call.string(0)?.to_lowercase())),
    Function::new("upper", &[Any], |call| call.context.text(&call.string(0)?.to_uppercase())),
    Function::new("charAt", &[Any, Any], char_at),
    Function::new("indexOf", &[Any, Any, Any], index_of).optional(1),
    Function::new("lastIndexOf", &[Any, Any, Any], last_index_of).optional(1),
    Function::new("substring", &[Any, Any, Any], substring).optional(1),
    Function::new("replace", &[Any, Any, Any, Any], replace).optional(1),
    Function::new("split", &[Any, Any, Any], split).optional(1),
    Function::new("join", &[Any, Any], join).optional(1),
    Function::new("reverse", &[Any], reverse),
    Function::new("strings.quote", &[Any], quote),
    Function::new("format", &[Any, Any], format::format),
];

/// The byte offset in `text` of the position that an argument gives. The end of the text is a position too.
fn offset(call: &Arguments, index: usize, text: &str) -> Result<Option<usize>, Failure> {
    let Some(position) = call.optional_integer(index)? else { return Ok(None) };
    let mut offsets = text.char_indices().map(|(offset, _)| offset).chain([text.len()]);
    match usize::try_from(position).ok().and_then(|position| offsets.nth(position)) {
        Some(offset) => Ok(Some(offset)),
        None => {
            Err(format!("position {position} is outside a string of {} characters", text.chars().count())
                .into())
        }
    }
}

fn position<'a>(text: &str, offset: Option<usize>) -> Datum<'a> {
    Datum::integer(offset.map_or(-1, |offset| text[..offset].chars().count() as i64))
}

/// The limit that an argument sets. A negative one is no limit.
fn limit(call: &Arguments, index: usize) -> Result<usize, Failure> {
    Ok(call.optional_integer(index)?.and_then(|limit| usize::try_from(limit).ok()).unwrap_or(usize::MAX))
}

fn char_at<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let text = call.string(0)?;
    let rest = &text[offset(call, 1, text)?.unwrap_or(0)..];
    Ok(Datum::Text(&rest[..rest.ceil_char_boundary(1)]))
}

fn index_of<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let (text, wanted) = (call.string(0)?, call.string(1)?);
    let start = offset(call, 2, text)?.unwrap_or(0);
    Ok(position(text, text[start..].find(wanted).map(|found| start + found)))
}

fn last_index_of<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let (text, wanted) = (call.string(0)?, call.string(1)?);
    let last_start = offset(call, 2, text)?.unwrap_or(text.len());
    Ok(position(text, text[..text.floor_char_boundary(last_start + wanted.len())].rfind(wanted)))
}

fn substring<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let text = call.string(0)?;
    let range = offset(call, 1, text)?.unwrap_or(0)..offset(call, 2, text)?.unwrap_or(text.len());
    Ok(Datum::Text(text.get(range).ok_or("the start lies after the end")?))
}

fn replace<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let (text, old, new) = (call.string(0)?, call.string(1)?, call.string(2)?);
    let count = text.matches(old).take(limit(call, 3)?).count();
    call.context.budget.spend(count)?;
    let length = (text.len() - count * old.len()).saturating_add(count.saturating_mul(new.len()));
    let mut replaced = call.context.buffer(length)?;
    let mut copied = 0;
    for (found, _) in text.match_indices(old).take(count) {
        replaced.extend([&text[copied..found], new]);
        copied = found + old.len();
    }
    replaced.push_str(&text[copied..]);
    Ok(Datum::Text(replaced.into_bump_str()))
}

fn split<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let (text, separator, limit) = (call.string(0)?, call.string(1)?, limit(call, 2)?);
    let part = |part| Ok(Datum::Text(part));
    let parts = if separator.is_empty() {
        let characters = text.char_indices().take(limit).enumerate().map(|(index, (start, character))| {
            if index + 1 == limit { &text[start..] } else { &text[start..start + character.len_utf8()] }
        });
        call.context.collect(characters.map(part))
    } else {
        call.context.collect(text.splitn(limit, separator).map(part))
    };
    parts.map(Datum::List)
}

fn join<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let context = call.context;
    let separator = call.optional_string(1)?.unwrap_or_default();
    let elements = List::expect(call.values[0], context)?.elements(context);
    let parts = context.collect(elements.map(|element| context.string(element?)))?;
    let length = parts.iter().map(|part| part.len() + separator.len()).fold(0, usize::saturating_add);
    let mut joined = context.buffer(length)?;
    for (index, part) in parts.iter().enumerate() {
        joined.extend([if index > 0 { separator } else { "" }, part]);
    }
    Ok(Datum::Text(joined.into_bump_str()))
}

fn reverse<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let text = call.string(0)?;
    let mut reversed = call.context.buffer(text.len())?;
    reversed.extend(text.chars().rev());
    Ok(Datum::Text(reversed.into_bump_str()))
}

fn quote<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    const ESCAPES: [(char, char); 9] = [
        ('\x07', 'a'),
        ('\x08', 'b'),
        ('\x0c', 'f'),
        ('\n', 'n'),
        ('\r', 'r'),
        ('\t', 't'),
        ('\x0b', 'v'),
        ('\\', '\\'),
        ('"', '"'),
    ];
    let text = call.string(0)?;
    let mut quoted = call.context.buffer(2 * text.len() + 2)?;
    quoted.push('"');
    for character in text.chars() {
        match ESCAPES.iter().find(|(escaped, _)| *escaped == character) {
            Some(&(_, letter)) => quoted.extend(['\\', letter]),
            None => quoted.push(character),
        }
    }
    quoted.push('"');
    Ok(Datum::Text(quoted.into_bump_str()))
}
