//! Posts and comments. A post keeps to one subject, through its edits and in the comments under it.

use std::borrow::Cow;

use rand::RngExt;
use serde::Serialize;
use uuid::Uuid;

use super::{BelongsTo, Factory, Like, Maker, Model, User};
use crate::event::{Kind, Time, Topic};
use crate::text::Theme;

/// How many of its subject's tags a post is given, before repeats are dropped.
const TAG_COUNTS: &[usize] = &[0, 1, 1, 1, 2, 2, 2, 3];
const EDIT_KEEPS_TAG_SHARE: f64 = 0.7;
const EDIT_ADDS_TAG_SHARE: f64 = 0.4;
const VIRAL_APPEAL: f64 = 400.0;
const VIRAL_LIKES: usize = 50;

/// A hashtag, without its `#`.
pub type Tag = Cow<'static, str>;

/// A post. Its JSON is the `data` of `post.created`.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Post {
    /// The key of the post's events.
    pub post_id: Uuid,
    /// Its author.
    pub user_id: Uuid,
    /// Its text, which ends with its hashtags.
    pub body: String,
    /// Its hashtags, without repeats. [`Self::retag`] changes them together with the text.
    pub tags: Vec<Tag>,
    /// When it was posted.
    pub created_at: Time,
    /// How many times more attention than usual it draws in a stream. It is not in the JSON.
    #[serde(skip)]
    pub appeal: f64,
    #[serde(skip)]
    theme: Theme,
}

impl Model for Post {
    const TYPE: &str = Kind::PostCreated.name();
    const TOPIC: &str = Topic::Posts.name();

    fn key(&self) -> String {
        self.post_id.to_string()
    }
}

impl BelongsTo<User> for Post {
    fn draft(author: &User, maker: &mut Maker) -> Self {
        let theme = Theme::any(author.locale, &mut maker.rng);
        let mut post = Self {
            post_id: maker.id(),
            user_id: author.user_id,
            body: theme.post(&mut maker.rng),
            tags: Vec::new(),
            created_at: maker.now,
            appeal: 1.0,
            theme,
        };
        for _ in 0..*maker.pick(TAG_COUNTS) {
            post.add_tag(theme.tag(&mut maker.rng).into());
        }
        if let Some(tag) = maker.trends.next(&mut maker.rng) {
            post.add_tag(tag.into());
        }
        post
    }
}

impl Post {
    /// Ordinary posts, each by a new user or by the parent.
    pub fn factory() -> Factory<Self> {
        Factory::new(|maker| Self::draft(&User::factory().create(maker), maker))
    }

    /// Replaces the tags, in the text too.
    pub fn retag(&mut self, tags: impl IntoIterator<Item = impl Into<Tag>>) {
        self.take_tags();
        for tag in tags {
            self.add_tag(tag.into());
        }
    }

    /// Replaces the text before the hashtags.
    pub fn rewrite(&mut self, text: &str) {
        let tags = self.take_tags();
        text.clone_into(&mut self.body);
        self.retag(tags);
    }

    /// Adds a sentence that names `user`.
    pub fn mention(&mut self, user: &User, maker: &mut Maker) {
        let tags = self.take_tags();
        self.theme.mention(&user.username, &mut self.body, &mut maker.rng);
        self.retag(tags);
    }

    /// Appends an afterthought, in place of any earlier one, and may change tags. Returns the removed tags.
    pub(crate) fn edit(&mut self, maker: &mut Maker) -> Vec<Tag> {
        let mut removed = self.take_tags();
        self.theme.set_afterthought(&mut self.body, &mut maker.rng);
        self.retag(removed.iter().filter(|_| maker.rng.random_bool(EDIT_KEEPS_TAG_SHARE)).cloned());
        if maker.chance(EDIT_ADDS_TAG_SHARE) {
            self.add_tag(self.theme.tag(&mut maker.rng).into());
        }
        removed.retain(|tag| !self.tags.contains(tag));
        removed
    }

    fn add_tag(&mut self, tag: Tag) {
        if !self.tags.contains(&tag) {
            self.body.extend([" #", &tag]);
            self.tags.push(tag);
        }
    }

    fn take_tags(&mut self) -> Vec<Tag> {
        for tag in self.tags.iter().rev() {
            if let Some(rest) = self.body.strip_suffix(&**tag).and_then(|rest| rest.strip_suffix(" #")) {
                self.body.truncate(rest.len());
            }
        }
        std::mem::take(&mut self.tags)
    }
}

impl Factory<Post> {
    /// Draws hundreds of times the attention in a stream, and is created with likes from 50 new users.
    pub fn viral(self) -> Self {
        self.with(|post| post.appeal = VIRAL_APPEAL).has(VIRAL_LIKES, Like::factory())
    }

    /// Gives every post exactly these tags.
    ///
    /// ```
    /// use strait_producer::{Maker, Post};
    ///
    /// let posts = Post::factory().tagged(["launch", "rust"]).make_many(3, &mut Maker::new(1));
    /// assert!(posts.iter().all(|post| post.tags == ["launch", "rust"] && post.body.ends_with("#launch #rust")));
    /// ```
    pub fn tagged(self, tags: impl IntoIterator<Item = impl Into<Tag>>) -> Self {
        let tags: Vec<Tag> = tags.into_iter().map(Into::into).collect();
        self.with(move |post| post.retag(tags.iter().cloned()))
    }
}

/// A comment. Its JSON is the `data` of `comment.added`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Comment {
    /// The post that it comments on.
    pub post_id: Uuid,
    /// Its own id.
    pub comment_id: Uuid,
    /// Who wrote it.
    pub user_id: Uuid,
    /// Its text, in the language of the post and on its subject.
    pub body: String,
    /// When it was added.
    pub created_at: Time,
}

impl Model for Comment {
    const TYPE: &str = Kind::CommentAdded.name();
    const TOPIC: &str = Topic::Posts.name();

    fn key(&self) -> String {
        self.post_id.to_string()
    }
}

impl BelongsTo<Post> for Comment {
    fn draft(post: &Post, maker: &mut Maker) -> Self {
        Self::by(User::factory().create(maker).user_id, post, maker)
    }
}

impl Comment {
    /// Comments by new users, under a new post or under the parent.
    pub fn factory() -> Factory<Self> {
        Factory::new(|maker| Self::draft(&Post::factory().create(maker), maker))
    }

    /// A draft by an existing user, for [`Factory::create_from`].
    pub fn by(user_id: Uuid, post: &Post, maker: &mut Maker) -> Self {
        Self {
            post_id: post.post_id,
            comment_id: maker.id(),
            user_id,
            body: post.theme.comment(&mut maker.rng),
            created_at: maker.now,
        }
    }

    /// Begins the comment with the name of `user`.
    pub fn address(&mut self, user: &User) {
        self.body = ["@", &user.username, " ", &self.body].concat();
    }
}
