//! Generates the events of the `users` topic. Each action returns `None` if what it picked cannot take part.

use uuid::Uuid;

use super::members::MemberId;
use super::sampler::random_weight;
use super::{LiveUser, World, remove_random};
use crate::event::data::UserDeleted;
use crate::factory::Follow;

const MAX_FOLLOWING: usize = 200;
/// The most that randomness can add to a user's weight.
const MAX_BOOST: f64 = 500.0;

impl World {
    pub(super) fn register(&mut self) -> Option<()> {
        let profile = self.settings.users.make(&mut self.maker);
        self.event.write(profile.user_id, &profile);
        let weight = profile.reach * random_weight(self.settings.skew.followers, &mut self.maker.rng);
        let weight = weight.min(profile.reach + MAX_BOOST);
        let (member, _) =
            self.users.add(profile.user_id, LiveUser { profile, following: Vec::new(), followers: 0 });
        self.popular_users.add(member, weight);
        Some(())
    }

    pub(super) fn update_profile(&mut self) -> Option<()> {
        let (member, user_id) = self.pick_user()?;
        self.event.write(user_id, self.users.get_mut(member)?.profile.update(&mut self.maker));
        Some(())
    }

    pub(super) fn delete_user(&mut self) -> Option<()> {
        let (member, user_id) = self.pick_user()?;
        self.users.remove(member);
        self.event.write(user_id, UserDeleted { user_id });
        Some(())
    }

    pub(super) fn follow(&mut self) -> Option<()> {
        let (member, user_id) = self.pick_user()?;
        let (target, target_id) = self.pick_popular_user()?;
        let following = &mut self.users.get_mut(member)?.following;
        if member == target || following.len() == MAX_FOLLOWING || following.contains(&target) {
            return None;
        }
        following.push(target);
        self.users.get_mut(target)?.followers += 1;
        self.event.write(user_id, Follow { user_id, target_id });
        Some(())
    }

    pub(super) fn unfollow(&mut self) -> Option<()> {
        let (member, user_id) = self.pick_user()?;
        let target = remove_random(&mut self.users.get_mut(member)?.following, &mut self.maker.rng)?;
        let target = self.users.get_mut(target)?;
        target.followers -= 1;
        self.event.write(user_id, Follow { user_id, target_id: target.profile.user_id });
        Some(())
    }

    pub(super) fn pick_user(&mut self) -> Option<(MemberId, Uuid)> {
        let member = self.users.any(&mut self.maker.rng)?;
        Some((member, self.users.summary(member)?))
    }

    /// Picks users in proportion to their weight.
    pub(super) fn pick_popular_user(&mut self) -> Option<(MemberId, Uuid)> {
        let member = self.popular_users.any(&mut self.maker.rng)?;
        Some((member, self.users.summary(member)?))
    }
}
