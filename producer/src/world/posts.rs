//! Generates the events of the `posts` topic. Each action returns `None` if what it picked cannot take part.

use super::members::MemberId;
use super::sampler::random_weight;
use super::{LivePost, PostSummary, World, remove_random};
use crate::event::data::{PostDeleted, PostEdited};
use crate::factory::{BelongsTo, Comment, Post};

/// Each like is remembered, so that nobody gives it twice. These bound the memory.
const MAX_LIKES_PER_POST: usize = 5_000;
const MAX_LIKES: usize = 4_000_000;
/// The most that randomness and the author's followers can add to a post's weight.
const MAX_BOOST: f64 = 600.0;
/// This many followers double the attention that a post gets.
const FOLLOWERS_TO_DOUBLE: f64 = 50.0;
const POPULAR_AUTHOR_SHARE: f64 = 0.2;
const MENTION_SHARE: f64 = 0.15;
const ADDRESSED_COMMENT_SHARE: f64 = 0.4;
const SAMPLE_BATCH: usize = 16;

impl World {
    pub(super) fn create_post(&mut self) -> Option<()> {
        let is_by_popular_user = self.maker.chance(POPULAR_AUTHOR_SHARE);
        let (author, _) = if is_by_popular_user { self.pick_popular_user()? } else { self.pick_user()? };
        let friend = if self.maker.chance(MENTION_SHARE) { self.pick_popular_user() } else { None };
        let writer = self.users.get(author)?;
        let mut draft = Post::draft(&writer.profile, &mut self.maker);
        if let Some((friend, _)) = friend.filter(|(friend, _)| *friend != author) {
            draft.mention(&self.users.get(friend)?.profile, &mut self.maker);
        }
        let content = self.settings.posts.make_from(draft, &mut self.maker);
        self.event.write(content.post_id, &content);

        let skew = self.settings.skew.attention;
        let audience = 1.0 + skew * f64::from(writer.followers) / FOLLOWERS_TO_DOUBLE;
        let weight = content.appeal * audience * random_weight(skew, &mut self.maker.rng);
        let weight = weight.min(content.appeal + MAX_BOOST);
        let summary = PostSummary { post_id: content.post_id, author };
        let (id, evicted) = self.posts.add(summary, LivePost { content, likers: Vec::new() });
        self.likes -= evicted.map_or(0, |post| post.likers.len());
        self.popular_posts.add(id, weight);
        Some(())
    }

    pub(super) fn edit_post(&mut self) -> Option<()> {
        let id = self.pick_recent_post()?;
        let post = &mut self.posts.get_mut(id)?.content;
        let removed_tags = post.edit(&mut self.maker);
        let edited = PostEdited {
            post_id: post.post_id,
            user_id: post.user_id,
            body: &post.body,
            tags: &post.tags,
            removed_tags: &removed_tags,
            created_at: post.created_at,
            edited_at: self.event.occurred_at,
        };
        self.event.write(post.post_id, edited);
        Some(())
    }

    pub(super) fn delete_post(&mut self) -> Option<()> {
        let id = self.pick_recent_post()?;
        let LivePost { content, likers, .. } = self.posts.remove(id)?;
        let Post { post_id, user_id, created_at, tags, .. } = content;
        self.likes -= likers.len();
        self.event.write(post_id, PostDeleted { post_id, user_id, created_at, tags: &tags });
        Some(())
    }

    pub(super) fn like(&mut self) -> Option<()> {
        let (id, post) = self.pick_popular_post()?;
        let (liker, user_id) = self.pick_user()?;
        let likers = &mut self.posts.get_mut(id)?.likers;
        if self.likes == MAX_LIKES || likers.len() == MAX_LIKES_PER_POST {
            return None;
        }
        // The search succeeds if this user already likes the post.
        let Err(index) = likers.binary_search(&liker) else { return None };
        likers.insert(index, liker);
        self.likes += 1;
        self.event.write_reaction(post.post_id, user_id);
        Some(())
    }

    pub(super) fn unlike(&mut self) -> Option<()> {
        let (id, post) = self.pick_popular_post()?;
        let liker = remove_random(&mut self.posts.get_mut(id)?.likers, &mut self.maker.rng)?;
        self.likes -= 1;
        self.event.write_reaction(post.post_id, self.users.summary(liker)?);
        Some(())
    }

    pub(super) fn view(&mut self) -> Option<()> {
        let (_, post) = self.pick_popular_post()?;
        let (_, user_id) = self.pick_user()?;
        self.event.write_reaction(post.post_id, user_id);
        Some(())
    }

    pub(super) fn comment(&mut self) -> Option<()> {
        let (id, PostSummary { post_id, author }) = self.pick_popular_post()?;
        let (writer, user_id) = self.pick_user()?;
        let mut draft = Comment::by(user_id, &self.posts.get(id)?.content, &mut self.maker);
        if writer != author && self.maker.chance(ADDRESSED_COMMENT_SHARE) {
            draft.address(&self.users.get(author)?.profile);
        }
        self.event.write(post_id, self.settings.comments.make_from(draft, &mut self.maker));
        Some(())
    }

    /// Picks newer and more appealing posts more often.
    fn pick_popular_post(&mut self) -> Option<(MemberId, PostSummary)> {
        if self.sampled_posts.is_empty() {
            self.sample_posts();
        }
        let id = self.sampled_posts.pop()?;
        Some((id, self.live_post(id)?))
    }

    /// Picks several posts at once. Each pick misses the CPU's cache three times, and in a batch those misses overlap.
    fn sample_posts(&mut self) {
        let mut ids = std::mem::take(&mut self.sampled_posts);
        ids.extend((0..SAMPLE_BATCH).map_while(|_| self.popular_posts.recent(&mut self.maker.rng)));
        ids.retain(|id| self.live_post(*id).is_some());
        self.sampled_posts = ids;
    }

    /// Picks newer posts more often. It ignores appeal, because a popular post is no likelier to be edited or deleted.
    fn pick_recent_post(&mut self) -> Option<MemberId> {
        self.posts.recent(&mut self.maker.rng).filter(|id| self.live_post(*id).is_some())
    }

    /// A post is live while both it and its author exist.
    fn live_post(&self, id: MemberId) -> Option<PostSummary> {
        self.posts.summary(id).filter(|post| self.users.summary(post.author).is_some())
    }
}
