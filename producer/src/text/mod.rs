//! Generates the text of posts, comments and profiles from templates.
//!
//! A post opens with a story. A remark, further paragraphs, a closing, an emoji and a link may follow.

// The languages are long lists of short phrases, which rustfmt would put one on each line.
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
/// Lengths follow a power law: the share of posts with at least n paragraphs is `n ^ (-1 / LENGTH_SKEW)`.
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
    /// The separator between sentences.
    gap: &'static str,
    subjects: Vec<Subject>,
    /// First sentences of a post.
    stories: Phrases,
    /// First sentences of a further paragraph.
    digressions: Phrases,
    /// Expressions of time, for `{when}`.
    whens: Phrases,
    closings: Phrases,
    /// Sentences that mention a user, for whom `@` stands.
    mentions: Words,
    /// Introduces the afterthought that an edit appends.
    edit_mark: &'static str,
    afterthoughts: Phrases,
    replies: Phrases,
    /// What commenters say about themselves.
    asides: Phrases,
    bios: Phrases,
}

/// Something to post about.
#[derive(Debug, PartialEq)]
struct Subject {
    pastime: &'static str,
    /// Things that the author did, for `{deed}`.
    deeds: Phrases,
    remarks: Phrases,
    /// What others ask in a comment.
    questions: Phrases,
    /// Hashtags, with the most common first.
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
    pub(crate) fn any(locale: Locale, rng: &mut Dice) -> Self {
        let language = locale.language();
        Self { language, subject: &language.subjects[rng.random_range(0..language.subjects.len())] }
    }

    pub(crate) fn post(self, rng: &mut Dice) -> String {
        let language = self.language;
        let mut text = String::with_capacity(POST_CAPACITY_BYTES);
        self.write(&language.stories, &mut text, rng);
        self.maybe_append(0.75, &self.subject.remarks, &mut text, rng);
        let paragraphs = (1.0 - rng.random::<f64>()).powf(-LENGTH_SKEW) as usize;
        // Each further paragraph is about another subject.
        let others = language.subjects.iter().filter(|subject| !std::ptr::eq(*subject, self.subject));
        let others = others.cycle().skip(rng.random_range(0..language.subjects.len()));
        for subject in others.take(paragraphs.clamp(1, MAX_PARAGRAPHS) - 1) {
            text.push_str("\n\n");
            Self { subject, ..self }.write(&language.digressions, &mut text, rng);
            self.maybe_append(0.8, &subject.remarks, &mut text, rng);
        }
        self.maybe_append(0.5, &language.closings, &mut text, rng);
        self.maybe_append(0.4, &self.subject.emoji, &mut text, rng);
        if rng.random_bool(0.12) {
            text.push(' ');
            self.write(&LINKS, &mut text, rng);
            text.extend((0..7).map(|_| char::from(SLUG_LETTERS[rng.random_range(0..SLUG_LETTERS.len())])));
        }
        text
    }

    pub(crate) fn comment(self, rng: &mut Dice) -> String {
        let mut text = String::with_capacity(COMMENT_CAPACITY_BYTES);
        self.write(&self.language.replies, &mut text, rng);
        self.maybe_append(0.9, &self.language.asides, &mut text, rng);
        self.maybe_append(0.6, &self.subject.questions, &mut text, rng);
        self.maybe_append(0.6, &REACTIONS, &mut text, rng);
        self.maybe_append(0.25, &self.subject.emoji, &mut text, rng);
        text
    }

    pub(crate) fn tag(self, rng: &mut Dice) -> &'static str {
        let tags = self.subject.tags;
        // Squaring favours the start of the list.
        let uniform = rng.random::<f64>();
        tags[(uniform * uniform * tags.len() as f64) as usize]
    }

    pub(crate) fn mention(self, username: &str, text: &mut String, rng: &mut Dice) {
        let (before, after) = one_of(self.language.mentions, rng).split_once('@').unwrap_or_default();
        text.extend([" ", before, "@", username, after]);
    }

    /// Ends the text with an afterthought, in place of any that it already has.
    pub(crate) fn set_afterthought(self, text: &mut String, rng: &mut Dice) {
        text.truncate(text.find(self.language.edit_mark).unwrap_or(text.len()));
        text.push_str(self.language.edit_mark);
        self.write(&self.language.afterthoughts, text, rng);
    }

    fn maybe_append(self, share: f64, phrases: &Phrases, text: &mut String, rng: &mut Dice) {
        if rng.random_bool(share) {
            text.push_str(self.language.gap);
            self.write(phrases, text, rng);
        }
    }

    fn write(self, phrases: &Phrases, text: &mut String, rng: &mut Dice) {
        self.expand(phrases.any(rng), text, rng);
    }

    fn expand(self, phrase: &[Part], text: &mut String, rng: &mut Dice) {
        for part in phrase {
            match part {
                Part::Plain(plain) => text.push_str(plain),
                Part::Either(choices) => text.push_str(one_of(choices, rng)),
                Part::Number(range) => {
                    write!(text, "{}", rng.random_range(range.clone())).expect("a string takes any text");
                }
                Part::Deed => self.write(&self.subject.deeds, text, rng),
                Part::When => self.write(&self.language.whens, text, rng),
                Part::Pastime => text.push_str(self.subject.pastime),
            }
        }
    }
}

fn one_of(words: &[&'static str], rng: &mut Dice) -> &'static str {
    words[rng.random_range(0..words.len())]
}

pub(crate) fn bio(locale: Locale, rng: &mut Dice) -> String {
    let mut text = String::new();
    Theme::any(locale, rng).write(&locale.language().bios, &mut text, rng);
    text
}

/// The start of a username: the name if that is all ASCII letters, and otherwise a nickname. It has no digits.
pub(crate) fn username_stem(name: &str, rng: &mut Dice) -> String {
    let name = name.trim();
    if !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b' ') {
        let words: Vec<_> = name.split_whitespace().collect();
        return words.join(one_of(&["", "_", "."], rng)).to_ascii_lowercase();
    }
    [one_of(MOODS, rng), "_", one_of(ANIMALS, rng)].concat()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn every_template_of_every_language_expands_in_full() {
        let mut rng = Dice::seed_from_u64(1);
        for language in Locale::all().map(Locale::language) {
            let Language { stories, digressions, whens, closings, afterthoughts, replies, asides, .. } =
                language;
            let general =
                [stories, digressions, whens, closings, afterthoughts, replies, asides, &language.bios];
            for subject in &language.subjects {
                let own = [&subject.deeds, &subject.remarks, &subject.questions, &subject.emoji, &LINKS];
                for template in general.into_iter().chain(own).flat_map(|phrases| &phrases.0) {
                    let mut text = String::new();
                    Theme { language, subject }.expand(template, &mut text, &mut rng);
                    assert!(!text.is_empty() && !text.contains(['{', '|', '}', '#', '@']), "{template:?}");
                }
                assert!(subject.tags.iter().all(|tag| tag.chars().all(|c| c.is_alphanumeric() || c == '_')));
            }
            assert!(language.mentions.iter().all(|phrase| phrase.contains('@') && !phrase.contains('{')));
        }
    }
}
