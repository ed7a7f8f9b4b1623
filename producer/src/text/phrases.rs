//! Parses the templates of phrases. Braces do not nest, and hold one of these:
//!
//! - `{a|b}` is a random one of the alternatives.
//! - `{2-9}` is a random number in the range.
//! - `{deed}` and `{when}` are a random phrase from the list of that name.
//! - `{pastime}` is the subject's pastime.

use std::ops::RangeInclusive;

use rand::RngExt;

use super::Words;
use crate::factory::Dice;

/// Templates that are parsed once. Parsing them for each post would take a tenth of a stream's time.
#[derive(Debug, PartialEq)]
pub(super) struct Phrases(pub Vec<Vec<Part>>);

#[derive(Debug, PartialEq)]
pub(super) enum Part {
    Plain(&'static str),
    Either(Vec<&'static str>),
    Number(RangeInclusive<u32>),
    Deed,
    When,
    Pastime,
}

impl Phrases {
    pub fn any(&self, rng: &mut Dice) -> &[Part] {
        &self.0[rng.random_range(0..self.0.len())]
    }
}

pub(super) fn phrases(templates: Words) -> Phrases {
    Phrases(templates.iter().copied().map(parts).collect())
}

fn parts(mut template: &'static str) -> Vec<Part> {
    let mut parts = Vec::new();
    while let Some((plain, rest)) = template.split_once('{') {
        let (inside, rest) = rest.split_once('}').expect("a template closes its braces");
        parts.extend([Part::Plain(plain), slot(inside)]);
        template = rest;
    }
    parts.push(Part::Plain(template));
    parts.retain(|part| *part != Part::Plain(""));
    parts
}

fn slot(inside: &'static str) -> Part {
    let range =
        || inside.split_once('-').and_then(|(low, high)| Some(low.parse().ok()?..=high.parse().ok()?));
    match inside {
        "deed" => Part::Deed,
        "when" => Part::When,
        "pastime" => Part::Pastime,
        _ if inside.contains('|') => Part::Either(inside.split('|').collect()),
        _ => Part::Number(range().expect("a slot without choices is a range")),
    }
}
