//! The `[[factory.*]]` rules, which apply states and overrides to a share of the users, posts or comments.

use serde::Deserialize;

use super::values::{Hashtag, Share, Texts};
use crate::factory::{Comment, Factory, Maker, Model, Post, User};
use crate::world::Settings;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Overrides {
    user: Vec<UserRule>,
    post: Vec<PostRule>,
    comment: Vec<CommentRule>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct UserRule {
    share: Option<Share>,
    states: Vec<UserState>,
    name: Option<Texts>,
    bio: Option<Texts>,
    city: Option<Texts>,
    verified: Option<bool>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum UserState {
    Verified,
    Influencer,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct PostRule {
    share: Option<Share>,
    states: Vec<PostState>,
    body: Option<Texts>,
    tags: Option<Vec<Hashtag>>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum PostState {
    Viral,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct CommentRule {
    share: Option<Share>,
    body: Option<Texts>,
}

impl Overrides {
    pub(super) fn apply(&self, mut world: Settings) -> Settings {
        let share_or_all = |share: Option<Share>| share.map_or(1.0, |share| share.0);
        for rule in &self.user {
            world.users = world.users.sometimes(share_or_all(rule.share), |users| rule.apply(users));
        }
        for rule in &self.post {
            world.posts = world.posts.sometimes(share_or_all(rule.share), |posts| rule.apply(posts));
        }
        for rule in &self.comment {
            world.comments =
                world.comments.sometimes(share_or_all(rule.share), |comments| rule.apply(comments));
        }
        world
    }
}

impl UserRule {
    fn apply(&self, users: Factory<User>) -> Factory<User> {
        let users = self.states.iter().fold(users, |users, state| match state {
            UserState::Verified => users.verified(),
            UserState::Influencer => users.influencer(),
        });
        let users = set_text(users, &self.name, User::rename);
        let users = set_text(users, &self.bio, |user, bio, _| user.bio = Some(bio));
        let users = set_text(users, &self.city, |user, city, _| user.city = Some(city));
        match self.verified {
            Some(verified) => users.with(move |user| user.verified = verified),
            None => users,
        }
    }
}

impl PostRule {
    fn apply(&self, posts: Factory<Post>) -> Factory<Post> {
        let posts = self.states.iter().fold(posts, |posts, state| match state {
            PostState::Viral => posts.viral(),
        });
        let posts = set_text(posts, &self.body, |post, body, _| post.rewrite(&body));
        match &self.tags {
            Some(tags) => posts.tagged(tags.iter().map(|tag| tag.0.clone())),
            None => posts,
        }
    }
}

impl CommentRule {
    fn apply(&self, comments: Factory<Comment>) -> Factory<Comment> {
        set_text(comments, &self.body, |comment, body, _| comment.body = body)
    }
}

/// Sets a field to a random one of `texts`. In the text, `{n}` becomes the number of times that this has happened.
fn set_text<T: Model>(
    factory: Factory<T>,
    texts: &Option<Texts>,
    set: fn(&mut T, String, &mut Maker),
) -> Factory<T> {
    let Some(Texts(texts)) = texts.clone() else { return factory };
    let count = std::cell::Cell::new(0_u64);
    factory.state(move |model, maker| {
        count.set(count.get() + 1);
        set(model, maker.pick(&texts).replace("{n}", &count.get().to_string()), maker);
    })
}
