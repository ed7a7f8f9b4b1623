//! Where a user is from: their names, cities and language.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use fake::Fake;
use fake::faker::name::raw::{FirstName, LastName};
use fake::locales::{AR_SA, DE_DE, Data, EN, FR_FR, JA_JP, PT_BR};

use super::{Language, Words, arabic, english, french, german, japanese, one_of, portuguese};
use crate::factory::Dice;

struct Place {
    tag: &'static str,
    /// Its share of the users, unless a scenario says otherwise.
    weight: f64,
    language: &'static LazyLock<Language>,
    name: fn(&mut Dice) -> String,
    cities: Words,
}

#[rustfmt::skip]
static PLACES: [Place; 7] = [
    Place { tag: "en-US", weight: 45.0, language: &english::LANGUAGE, name: |dice| name(EN, dice),
        cities: &["Austin", "Chicago", "Denver", "New York", "Portland", "San Diego", "Seattle"] },
    Place { tag: "en-GB", weight: 15.0, language: &english::LANGUAGE, name: |dice| name(EN, dice),
        cities: &["Bristol", "Cardiff", "Glasgow", "Leeds", "London"] },
    Place { tag: "de-DE", weight: 8.0, language: &german::LANGUAGE, name: |dice| name(DE_DE, dice),
        cities: &["Berlin", "Hamburg", "Köln", "Leipzig", "München"] },
    Place { tag: "fr-FR", weight: 8.0, language: &french::LANGUAGE, name: |dice| name(FR_FR, dice),
        cities: &["Lille", "Lyon", "Nantes", "Orléans", "Paris"] },
    Place { tag: "pt-BR", weight: 10.0, language: &portuguese::LANGUAGE, name: |dice| name(PT_BR, dice),
        cities: &["Belém", "Curitiba", "Recife", "São Paulo"] },
    Place { tag: "ja-JP", weight: 9.0, language: &japanese::LANGUAGE, name: |dice| name(JA_JP, dice),
        cities: &["京都", "大阪", "札幌", "東京", "福岡"] },
    Place { tag: "ar-SA", weight: 5.0, language: &arabic::LANGUAGE, name: |dice| name(AR_SA, dice),
        cities: &["الرياض", "جدة", "الدمام", "أبها"] },
];

/// A language and a country. Parse it from `en-US`, `en-GB`, `de-DE`, `fr-FR`, `pt-BR`, `ja-JP` or `ar-SA`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Locale(usize);

impl Locale {
    /// Every locale.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..PLACES.len()).map(Self)
    }

    /// Such as `pt-BR`.
    pub fn tag(self) -> &'static str {
        PLACES[self.0].tag
    }

    pub(crate) fn usual_weight(self) -> f64 {
        PLACES[self.0].weight
    }

    pub(crate) fn name(self, dice: &mut Dice) -> String {
        (PLACES[self.0].name)(dice)
    }

    pub(crate) fn city(self, dice: &mut Dice) -> &'static str {
        one_of(PLACES[self.0].cities, dice)
    }

    pub(super) fn language(self) -> &'static Language {
        PLACES[self.0].language
    }
}

impl FromStr for Locale {
    type Err = String;

    fn from_str(tag: &str) -> Result<Self, String> {
        Self::all().find(|locale| locale.tag().eq_ignore_ascii_case(&tag.replace('_', "-"))).ok_or_else(
            || {
                let known: Vec<_> = Self::all().map(Self::tag).collect();
                format!("there is no locale {tag:?}; choose from {}", known.join(", "))
            },
        )
    }
}

impl fmt::Debug for Locale {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.tag())
    }
}

impl serde::Serialize for Locale {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.tag())
    }
}

fn name<L: Data + Copy>(locale: L, dice: &mut Dice) -> String {
    let first: &str = FirstName(locale).fake_with_rng(dice);
    let last: &str = LastName(locale).fake_with_rng(dice);
    L::NAME_TPL.replace("{FirstName}", first).replace("{LastName}", last)
}
