//! Users, with names from their locale, and the changes that they make to their profiles.

use serde::Serialize;
use uuid::Uuid;

use super::{Factory, Follow, Maker, Model};
use crate::event::{Kind, Time, Topic};
use crate::text::{self, Locale};

/// Reserved by RFC 2606, so no mail can reach a person.
const MAIL_DOMAINS: &[&str] = &["example.com", "example.net", "example.org"];
/// How often an update of a field that may be empty clears it.
const CLEARING_SHARE: f64 = 0.2;
const INFLUENCER_REACH: f64 = 100.0;
const INFLUENCER_FOLLOWERS: usize = 25;

/// A profile. Its JSON is the `data` of `user.registered`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct User {
    /// The key of the user's events.
    pub user_id: Uuid,
    /// Unique among the users of one [`Maker`].
    pub username: String,
    /// The full name, in the script of the locale.
    pub name: String,
    /// As unique as the username, at a domain that is reserved for examples.
    pub email: String,
    /// A line about them.
    pub bio: Option<String>,
    /// Where they live.
    pub city: Option<String>,
    /// Decides the language of their posts.
    pub locale: Locale,
    /// Whether the account is verified.
    pub verified: bool,
    /// When they registered.
    pub created_at: Time,
    /// How many times more followers than usual they draw in a stream. It is not in the JSON.
    #[serde(skip)]
    pub reach: f64,
}

/// The `data` of `user.updated`. A field is absent if it did not change, and null if it was cleared.
#[derive(Debug, Default, Serialize)]
pub(crate) struct ProfileChange<'a> {
    user_id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    bio: Option<Option<&'a str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    city: Option<Option<&'a str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    verified: Option<bool>,
}

impl Model for User {
    const TYPE: &str = Kind::UserRegistered.name();
    const TOPIC: &str = Topic::Users.name();

    fn key(&self) -> String {
        self.user_id.to_string()
    }
}

impl User {
    /// Ordinary users, of all locales.
    pub fn factory() -> Factory<Self> {
        Factory::new(|maker| {
            let locale = Maker::weighted(&mut maker.rng, &maker.locales);
            Self::draft(locale, maker)
        })
    }

    fn draft(locale: Locale, maker: &mut Maker) -> Self {
        let mut user = Self {
            user_id: maker.id(),
            username: String::new(),
            name: String::new(),
            email: String::new(),
            bio: None,
            city: None,
            locale,
            verified: false,
            created_at: maker.now,
            reach: 1.0,
        };
        user.set_locale(locale, maker);
        user
    }

    fn set_locale(&mut self, locale: Locale, maker: &mut Maker) {
        self.locale = locale;
        self.bio = Some(text::bio(locale, &mut maker.rng));
        self.city = Some(locale.city(&mut maker.rng).to_owned());
        self.rename(locale.name(&mut maker.rng), maker);
    }

    /// Sets the name, and a new username and email to go with it.
    pub fn rename(&mut self, name: String, maker: &mut Maker) {
        // A stem has no digits, so the number alone keeps usernames apart.
        self.username = format!("{}{}", text::username_stem(&name, &mut maker.rng), maker.unique());
        self.email = [self.username.as_str(), "@", *maker.pick(MAIL_DOMAINS)].concat();
        self.name = name;
    }

    /// Changes at least one field, and returns what changed.
    pub(crate) fn update(&mut self, maker: &mut Maker) -> ProfileChange<'_> {
        let mut new_name = false;
        let mut new_bio = false;
        let mut new_city = false;
        let mut newly_verified = false;
        let locale = self.locale;
        while !(new_name || new_bio || new_city || newly_verified) {
            new_name = maker.chance(0.05) && replace(&mut self.name, locale.name(&mut maker.rng));
            new_bio = maker.chance(0.5)
                && replace(&mut self.bio, or_cleared(text::bio(locale, &mut maker.rng), maker));
            new_city = maker.chance(0.3)
                && replace(&mut self.city, or_cleared(locale.city(&mut maker.rng).to_owned(), maker));
            newly_verified = maker.chance(0.03) && replace(&mut self.verified, true);
        }
        ProfileChange {
            user_id: self.user_id,
            name: new_name.then_some(&self.name),
            bio: new_bio.then_some(self.bio.as_deref()),
            city: new_city.then_some(self.city.as_deref()),
            verified: newly_verified.then_some(self.verified),
        }
    }
}

impl Factory<User> {
    /// Marks every user as verified.
    pub fn verified(self) -> Self {
        self.with(|user| user.verified = true)
    }

    /// Draws a hundred times the followers in a stream, and is created with 25 new users who follow.
    pub fn influencer(self) -> Self {
        self.with(|user| user.reach = INFLUENCER_REACH).has(INFLUENCER_FOLLOWERS, Follow::factory())
    }

    /// Gives every user this name, and a username and an email that match it.
    pub fn named(self, name: impl Into<String>) -> Self {
        let name = name.into();
        self.state(move |user, maker| user.rename(name.clone(), maker))
    }

    /// Moves every user to this locale, with a new name, city and bio. Call it before overriding those fields.
    ///
    /// ```
    /// use strait_producer::{Maker, User};
    ///
    /// let user = User::factory().locale("ja-JP".parse()?).make(&mut Maker::new(1));
    /// assert!(!user.name.is_ascii() && user.email.is_ascii());
    /// # Ok::<(), String>(())
    /// ```
    pub fn locale(self, locale: Locale) -> Self {
        self.state(move |user, maker| user.set_locale(locale, maker))
    }
}

/// Sets a field, and returns whether that changed it.
fn replace<T: PartialEq>(field: &mut T, value: T) -> bool {
    std::mem::replace(field, value) != *field
}

fn or_cleared<T>(value: T, maker: &mut Maker) -> Option<T> {
    (!maker.chance(CLEARING_SHARE)).then_some(value)
}
