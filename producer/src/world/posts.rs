//! What happens on the `posts` topic. Each action gives `None` if those it picked cannot take part.

use super::members::Seat;
use super::sampler::luck;
use super::{LivePost, PostBadge, World, take_any};
use crate::event::data::{PostDeleted, PostEdited};
use crate::factory::{BelongsTo, Comment, Post};

/// Each like is remembered, so that nobody gives it twice. These bound the memory.
const MAX_LIKES_OF_A_POST: usize = 5_000;
const MAX_LIKES: usize = 4_000_000;
/// The most that luck and followers multiply a post's appeal by.
const MAX_LUCK: f64 = 600.0;
/// So many followers double the attention that a post gets.
const FOLLOWERS_TO_DOUBLE: f64 = 50.0;
const POSTS_BY_THE_KNOWN: f64 = 0.2;
const POSTS_THAT_MENTION: f64 = 0.15;
const COMMENTS_THAT_ADDRESS: f64 = 0.4;
const NOTICED_AT_ONCE: usize = 16;

impl World {
    pub(super) fn create_post(&mut self) -> Option<()> {
        let is_known = self.maker.chance(POSTS_BY_THE_KNOWN);
        let (author, _) = if is_known { self.pick_known_user() } else { self.pick_user() }?;
        let friend = self.maker.chance(POSTS_THAT_MENTION).then(|| self.pick_known_user()).flatten();
        let writer = self.users.get(author)?;
        let mut draft = Post::draft(&writer.profile, &mut self.maker);
        if let Some((friend, _)) = friend.filter(|(friend, _)| *friend != author) {
            draft.mention(&self.users.get(friend)?.profile, &mut self.maker);
        }
        let content = self.settings.posts.make_from(draft, &mut self.maker);
        self.event.write(content.post_id, &content);

        let skew = self.settings.skew.attention;
        let audience = 1.0 + skew * f64::from(writer.followers) / FOLLOWERS_TO_DOUBLE;
        let weight = content.appeal * audience * luck(skew, &mut self.maker.dice);
        let weight = weight.min(content.appeal + MAX_LUCK);
        let badge = PostBadge { post_id: content.post_id, author };
        let (seat, evicted) = self.posts.add(badge, LivePost { content, likers: Vec::new() });
        self.likes -= evicted.map_or(0, |post| post.likers.len());
        self.feed.enter(seat, weight);
        Some(())
    }

    pub(super) fn edit_post(&mut self) -> Option<()> {
        let seat = self.pick_recent_post()?;
        let post = &mut self.posts.get_mut(seat)?.content;
        let removed_tags = &post.edit(&mut self.maker);
        let &mut Post { post_id, user_id, created_at, .. } = post;
        let (body, tags, edited_at) = (&post.body, &post.tags, self.event.occurred_at);
        self.event
            .write(post_id, PostEdited { post_id, user_id, body, tags, removed_tags, created_at, edited_at });
        Some(())
    }

    pub(super) fn delete_post(&mut self) -> Option<()> {
        let seat = self.pick_recent_post()?;
        let LivePost { content, likers, .. } = self.posts.remove(seat)?;
        let Post { post_id, user_id, created_at, tags, .. } = content;
        self.likes -= likers.len();
        self.event.write(post_id, PostDeleted { post_id, user_id, created_at, tags: &tags });
        Some(())
    }

    pub(super) fn like(&mut self) -> Option<()> {
        let ((seat, post), (liker, user_id)) = (self.pick_noticed_post()?, self.pick_user()?);
        let likers = &mut self.posts.get_mut(seat)?.likers;
        if self.likes == MAX_LIKES || likers.len() == MAX_LIKES_OF_A_POST {
            return None;
        }
        likers.insert(likers.binary_search(&liker).err()?, liker);
        self.likes += 1;
        self.event.write_reaction(post.post_id, user_id);
        Some(())
    }

    pub(super) fn unlike(&mut self) -> Option<()> {
        let (seat, post) = self.pick_noticed_post()?;
        let liker = take_any(&mut self.posts.get_mut(seat)?.likers, &mut self.maker.dice)?;
        self.likes -= 1;
        self.event.write_reaction(post.post_id, self.users.badge(liker)?);
        Some(())
    }

    pub(super) fn view(&mut self) -> Option<()> {
        let ((_, post), (_, user_id)) = (self.pick_noticed_post()?, self.pick_user()?);
        self.event.write_reaction(post.post_id, user_id);
        Some(())
    }

    pub(super) fn comment(&mut self) -> Option<()> {
        let ((seat, PostBadge { post_id, author }), (writer, user_id)) =
            (self.pick_noticed_post()?, self.pick_user()?);
        let mut draft = Comment::by(user_id, &self.posts.get(seat)?.content, &mut self.maker);
        if writer != author && self.maker.chance(COMMENTS_THAT_ADDRESS) {
            draft.address(&self.users.get(author)?.profile);
        }
        self.event.write(post_id, self.settings.comments.make_from(draft, &mut self.maker));
        Some(())
    }

    /// A post that is the likelier the newer and the more appealing it is.
    fn pick_noticed_post(&mut self) -> Option<(Seat, PostBadge)> {
        if self.noticed.is_empty() {
            self.notice_posts();
        }
        let seat = self.noticed.pop()?;
        Some((seat, self.live_post(seat)?))
    }

    /// Each draw waits for main memory three times. Drawn together, they wait at the same time.
    fn notice_posts(&mut self) {
        let mut seats = std::mem::take(&mut self.noticed);
        seats.extend((0..NOTICED_AT_ONCE).map_while(|_| self.feed.fresh(&mut self.maker.dice)));
        seats.retain(|seat| self.live_post(*seat).is_some());
        self.noticed = seats;
    }

    /// A post that is the likelier the newer it is. Authors edit and delete their hits no more than the rest.
    fn pick_recent_post(&mut self) -> Option<Seat> {
        self.posts.recent(&mut self.maker.dice).filter(|seat| self.live_post(*seat).is_some())
    }

    /// A post is live while it and its author are there.
    fn live_post(&self, seat: Seat) -> Option<PostBadge> {
        self.posts.badge(seat).filter(|post| self.users.badge(post.author).is_some())
    }
}
