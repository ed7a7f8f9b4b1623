//! Where a user is from: their names, cities and language.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use fake::Fake;
use fake::faker::name::raw::{FirstName, LastName};
use fake::locales::{AR_SA, DE_DE, Data, EN, FR_FR, JA_JP, PT_BR};

use super::{Language, Words, arabic, english, french, german, japanese, one_of, portuguese};
use crate::factory::Dice;

struct LocaleData {
    tag: &'static str,
    /// Its share of the users, unless a scenario says otherwise.
    weight: f64,
    language: &'static LazyLock<Language>,
    name: fn(&mut Dice) -> String,
    cities: Words,
}

#[rustfmt::skip]
static LOCALES: [LocaleData; 7] = [
    LocaleData { tag: "en-US", weight: 45.0, language: &english::LANGUAGE, name: |rng| name(EN, rng),
        cities: &["Austin", "Chicago", "Denver", "New York", "Portland", "San Diego", "Seattle"] },
    LocaleData { tag: "en-GB", weight: 15.0, language: &english::LANGUAGE, name: |rng| name(EN, rng),
        cities: &["Bristol", "Cardiff", "Glasgow", "Leeds", "London"] },
    LocaleData { tag: "de-DE", weight: 8.0, language: &german::LANGUAGE, name: |rng| name(DE_DE, rng),
        cities: &["Berlin", "Hamburg", "Köln", "Leipzig", "München"] },
    LocaleData { tag: "fr-FR", weight: 8.0, language: &french::LANGUAGE, name: |rng| name(FR_FR, rng),
        cities: &["Lille", "Lyon", "Nantes", "Orléans", "Paris"] },
    LocaleData { tag: "pt-BR", weight: 10.0, language: &portuguese::LANGUAGE, name: |rng| name(PT_BR, rng),
        cities: &["Belém", "Curitiba", "Recife", "São Paulo"] },
    LocaleData { tag: "ja-JP", weight: 9.0, language: &japanese::LANGUAGE, name: |rng| name(JA_JP, rng),
        cities: &["京都", "大阪", "札幌", "東京", "福岡"] },
    LocaleData { tag: "ar-SA", weight: 5.0, language: &arabic::LANGUAGE, name: |rng| name(AR_SA, rng),
        cities: &["الرياض", "جدة", "الدمام", "أبها"] },
];

/// A language and a country. Parse it from `en-US`, `en-GB`, `de-DE`, `fr-FR`, `pt-BR`, `ja-JP` or `ar-SA`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Locale(usize);

impl Locale {
    /// Every locale.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..LOCALES.len()).map(Self)
    }

    /// The language tag, such as `pt-BR`.
    pub fn tag(self) -> &'static str {
        LOCALES[self.0].tag
    }

    pub(crate) fn default_weight(self) -> f64 {
        LOCALES[self.0].weight
    }

    pub(crate) fn name(self, rng: &mut Dice) -> String {
        (LOCALES[self.0].name)(rng)
    }

    pub(crate) fn city(self, rng: &mut Dice) -> &'static str {
        one_of(LOCALES[self.0].cities, rng)
    }

    pub(super) fn language(self) -> &'static Language {
        LOCALES[self.0].language
    }
}

impl FromStr for Locale {
    type Err = String;

    fn from_str(tag: &str) -> Result<Self, String> {
        let wanted = tag.replace('_', "-");
        Self::all().find(|locale| locale.tag().eq_ignore_ascii_case(&wanted)).ok_or_else(|| {
            let known: Vec<_> = Self::all().map(Self::tag).collect();
            format!("there is no locale {tag:?}; choose from {}", known.join(", "))
        })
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

fn name<L: Data + Copy>(locale: L, rng: &mut Dice) -> String {
    let first: &str = FirstName(locale).fake_with_rng(rng);
    let last: &str = LastName(locale).fake_with_rng(rng);
    L::NAME_TPL.replace("{FirstName}", first).replace("{LastName}", last)
}
