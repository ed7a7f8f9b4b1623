//! What users write. A post is a story, then perhaps a remark, digressions, a closing, an emoji and a link.

// Packed lists read better than a phrase a line.
#[rustfmt::skip]
mod arabic;
#[rustfmt::skip]
mod english;
#[rustfmt::skip]
mod french;
#[rustfmt::skip]
mod german;
#[rustfmt::skip]
mod japanese;
mod locale;
mod phrases;
#[rustfmt::skip]
mod portuguese;
mod trends;

use std::fmt::Write;
use std::sync::LazyLock;

pub use locale::Locale;
use phrases::{Part, Phrases, phrases};
use rand::RngExt;
pub(crate) use trends::Trends;

use crate::factory::Dice;

const POST_CAPACITY_BYTES: usize = 256;
const COMMENT_CAPACITY_BYTES: usize = 128;
/// The share of posts with more than n paragraphs falls as n to the power of minus one over this.
const LENGTH_SKEW: f64 = 0.35;
const MAX_PARAGRAPHS: usize = 12;
/// Reserved by RFC 2606, so no link leads anywhere.
static LINKS: LazyLock<Phrases> = LazyLock::new(|| {
    phrases(&[
        "https://example.com/{p|photos|notes}/",
        "https://{blog|www}.example.org/",
        "https://go.example.net/",
    ])
});
const SLUG_LETTERS: &[u8] = b"abcdefghijkmnpqrstuvwxyz23456789";
const MOODS: Words =
    &["quiet", "sunny", "brisk", "sleepy", "curious", "lucky", "mellow", "nimble", "bold", "misty"];
const ANIMALS: Words =
    &["otter", "heron", "fox", "tanuki", "lynx", "wren", "badger", "gecko", "moth", "oryx"];
static REACTIONS: LazyLock<Phrases> =
    LazyLock::new(|| phrases(&["👏", "🙌", "❤️", "😂", "🔥", "👍", "✨", "😍", "🎉", "💯", "😮", "🤩"]));

type Words = &'static [&'static str];

#[derive(Debug, PartialEq)]
struct Language {
    /// What stands between sentences.
    gap: &'static str,
    subjects: Vec<Subject>,
    /// First sentences of a post.
    stories: Phrases,
    /// First sentences of a further paragraph.
    digressions: Phrases,
    whens: Phrases,
    closings: Phrases,
    /// `@` stands for the user.
    mentions: Words,
    /// Begins an afterthought.
    edit_mark: &'static str,
    afterthoughts: Phrases,
    replies: Phrases,
    /// What those who comment tell of themselves.
    asides: Phrases,
    bios: Phrases,
}

/// Something to post about.
#[derive(Debug, PartialEq)]
struct Subject {
    pastime: &'static str,
    deeds: Phrases,
    remarks: Phrases,
    /// What others ask in a comment.
    questions: Phrases,
    /// The more common first.
    tags: Words,
    emoji: Phrases,
}

/// A subject in a language.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Theme {
    language: &'static Language,
    subject: &'static Subject,
}

impl Theme {
    pub(crate) fn any(locale: Locale, dice: &mut Dice) -> Self {
        let language = locale.language();
        Self { language, subject: &language.subjects[dice.random_range(0..language.subjects.len())] }
    }

    pub(crate) fn post(self, dice: &mut Dice) -> String {
        let (language, mut text) = (self.language, String::with_capacity(POST_CAPACITY_BYTES));
        self.write(&language.stories, &mut text, dice);
        self.perhaps(0.75, &self.subject.remarks, &mut text, dice);
        let paragraphs = (1.0 - dice.random::<f64>()).powf(-LENGTH_SKEW) as usize;
        let others = language.subjects.iter().filter(|subject| !std::ptr::eq(*subject, self.subject));
        let others = others.cycle().skip(dice.random_range(0..language.subjects.len()));
        for subject in others.take(paragraphs.clamp(1, MAX_PARAGRAPHS) - 1) {
            text.push_str("\n\n");
            Self { subject, ..self }.write(&language.digressions, &mut text, dice);
            self.perhaps(0.8, &subject.remarks, &mut text, dice);
        }
        self.perhaps(0.5, &language.closings, &mut text, dice);
        self.perhaps(0.4, &self.subject.emoji, &mut text, dice);
        if dice.random_bool(0.12) {
            text.push(' ');
            self.write(&LINKS, &mut text, dice);
            text.extend((0..7).map(|_| char::from(SLUG_LETTERS[dice.random_range(0..SLUG_LETTERS.len())])));
        }
        text
    }

    pub(crate) fn comment(self, dice: &mut Dice) -> String {
        let mut text = String::with_capacity(COMMENT_CAPACITY_BYTES);
        self.write(&self.language.replies, &mut text, dice);
        self.perhaps(0.9, &self.language.asides, &mut text, dice);
        self.perhaps(0.6, &self.subject.questions, &mut text, dice);
        self.perhaps(0.6, &REACTIONS, &mut text, dice);
        self.perhaps(0.25, &self.subject.emoji, &mut text, dice);
        text
    }

    pub(crate) fn tag(self, dice: &mut Dice) -> &'static str {
        let (tags, roll) = (self.subject.tags, dice.random::<f64>());
        tags[(roll * roll * tags.len() as f64) as usize]
    }

    pub(crate) fn mention(self, username: &str, text: &mut String, dice: &mut Dice) {
        let (before, after) = one_of(self.language.mentions, dice).split_once('@').unwrap_or_default();
        text.extend([" ", before, "@", username, after]);
    }

    /// Ends the text with an afterthought, in place of the one that it has.
    pub(crate) fn rethink(self, text: &mut String, dice: &mut Dice) {
        text.truncate(text.find(self.language.edit_mark).unwrap_or(text.len()));
        text.push_str(self.language.edit_mark);
        self.write(&self.language.afterthoughts, text, dice);
    }

    fn perhaps(self, share: f64, phrases: &Phrases, text: &mut String, dice: &mut Dice) {
        if dice.random_bool(share) {
            text.push_str(self.language.gap);
            self.write(phrases, text, dice);
        }
    }

    fn write(self, phrases: &Phrases, text: &mut String, dice: &mut Dice) {
        self.expand(phrases.any(dice), text, dice);
    }

    fn expand(self, phrase: &[Part], text: &mut String, dice: &mut Dice) {
        for part in phrase {
            match part {
                Part::Plain(plain) => text.push_str(plain),
                Part::Either(choices) => text.push_str(one_of(choices, dice)),
                Part::Number(range) => {
                    write!(text, "{}", dice.random_range(range.clone())).expect("a string takes any text");
                }
                Part::Deed => self.write(&self.subject.deeds, text, dice),
                Part::When => self.write(&self.language.whens, text, dice),
                Part::Pastime => text.push_str(self.subject.pastime),
            }
        }
    }
}

fn one_of(words: &[&'static str], dice: &mut Dice) -> &'static str {
    words[dice.random_range(0..words.len())]
}

pub(crate) fn bio(locale: Locale, dice: &mut Dice) -> String {
    let mut text = String::new();
    Theme::any(locale, dice).write(&locale.language().bios, &mut text, dice);
    text
}

/// From the name if that is in plain letters, and otherwise a nickname. It has no digits.
pub(crate) fn username_stem(name: &str, dice: &mut Dice) -> String {
    let name = name.trim();
    if !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b' ') {
        let words: Vec<_> = name.split_whitespace().collect();
        return words.join(one_of(&["", "_", "."], dice)).to_ascii_lowercase();
    }
    [one_of(MOODS, dice), "_", one_of(ANIMALS, dice)].concat()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn every_template_of_every_language_expands_in_full() {
        let mut dice = Dice::seed_from_u64(1);
        for language in Locale::all().map(Locale::language) {
            let Language { stories, digressions, whens, closings, afterthoughts, replies, asides, .. } =
                language;
            let general =
                [stories, digressions, whens, closings, afterthoughts, replies, asides, &language.bios];
            for subject in &language.subjects {
                let own = [&subject.deeds, &subject.remarks, &subject.questions, &subject.emoji, &LINKS];
                for template in general.into_iter().chain(own).flat_map(|phrases| &phrases.0) {
                    let mut text = String::new();
                    Theme { language, subject }.expand(template, &mut text, &mut dice);
                    assert!(!text.is_empty() && !text.contains(['{', '|', '}', '#', '@']), "{template:?}");
                }
                assert!(subject.tags.iter().all(|tag| tag.chars().all(|c| c.is_alphanumeric() || c == '_')));
            }
            assert!(language.mentions.iter().all(|phrase| phrase.contains('@') && !phrase.contains('{')));
        }
    }
}
