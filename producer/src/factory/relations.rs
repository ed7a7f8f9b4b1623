//! The models that relate a user to something else: follows and likes.

use serde::Serialize;
use uuid::Uuid;

use super::{BelongsTo, Factory, Maker, Model, Post, User};
use crate::event::{Kind, Topic};

/// The `data` of `user.followed`, and of `user.unfollowed`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Follow {
    /// Who follows.
    pub user_id: Uuid,
    /// Who is followed.
    pub target_id: Uuid,
}

impl Follow {
    /// Follows by new users, of a new user or of the parent.
    pub fn factory() -> Factory<Self> {
        Factory::new(|maker| Self::draft(&User::factory().create(maker), maker))
    }
}

impl BelongsTo<User> for Follow {
    fn draft(target: &User, maker: &mut Maker) -> Self {
        Self { user_id: User::factory().create(maker).user_id, target_id: target.user_id }
    }
}

impl Model for Follow {
    const TYPE: &str = Kind::UserFollowed.name();
    const TOPIC: &str = Topic::Users.name();

    fn key(&self) -> String {
        self.user_id.to_string()
    }
}

/// The `data` of `post.liked`. `post.unliked` and `post.viewed` have the same fields.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Like {
    /// What is liked.
    pub post_id: Uuid,
    /// Who likes it.
    pub user_id: Uuid,
}

impl Like {
    /// Likes by new users, of a new post or of the parent.
    pub fn factory() -> Factory<Self> {
        Factory::new(|maker| Self::draft(&Post::factory().create(maker), maker))
    }
}

impl BelongsTo<Post> for Like {
    fn draft(post: &Post, maker: &mut Maker) -> Self {
        Self { post_id: post.post_id, user_id: User::factory().create(maker).user_id }
    }
}

impl Model for Like {
    const TYPE: &str = Kind::PostLiked.name();
    const TOPIC: &str = Topic::Posts.name();

    fn key(&self) -> String {
        self.post_id.to_string()
    }
}
