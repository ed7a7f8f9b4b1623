//! What happens on the `users` topic. Each action gives `None` if those it picked cannot take part.

use uuid::Uuid;

use super::members::Seat;
use super::sampler::luck;
use super::{LiveUser, World, take_any};
use crate::event::data::UserDeleted;
use crate::factory::Follow;

const MAX_FOLLOWING: usize = 200;
/// The most that luck alone multiplies a user's reach by.
const MAX_LUCK: f64 = 500.0;

impl World {
    pub(super) fn register(&mut self) -> Option<()> {
        let profile = self.settings.users.make(&mut self.maker);
        self.event.write(profile.user_id, &profile);
        let weight = profile.reach * luck(self.settings.skew.followers, &mut self.maker.dice);
        let weight = weight.min(profile.reach + MAX_LUCK);
        let (seat, _) =
            self.users.add(profile.user_id, LiveUser { profile, following: Vec::new(), followers: 0 });
        self.fame.enter(seat, weight);
        Some(())
    }

    pub(super) fn update_profile(&mut self) -> Option<()> {
        let (seat, user_id) = self.pick_user()?;
        self.event.write(user_id, self.users.get_mut(seat)?.profile.update(&mut self.maker));
        Some(())
    }

    pub(super) fn delete_user(&mut self) -> Option<()> {
        let (seat, user_id) = self.pick_user()?;
        self.users.remove(seat);
        self.event.write(user_id, UserDeleted { user_id });
        Some(())
    }

    pub(super) fn follow(&mut self) -> Option<()> {
        let ((seat, user_id), (target, target_id)) = (self.pick_user()?, self.pick_known_user()?);
        let following = &mut self.users.get_mut(seat)?.following;
        if seat == target || following.len() == MAX_FOLLOWING || following.contains(&target) {
            return None;
        }
        following.push(target);
        self.users.get_mut(target)?.followers += 1;
        self.event.write(user_id, Follow { user_id, target_id });
        Some(())
    }

    pub(super) fn unfollow(&mut self) -> Option<()> {
        let (seat, user_id) = self.pick_user()?;
        let target = take_any(&mut self.users.get_mut(seat)?.following, &mut self.maker.dice)?;
        let target = self.users.get_mut(target)?;
        target.followers -= 1;
        self.event.write(user_id, Follow { user_id, target_id: target.profile.user_id });
        Some(())
    }

    pub(super) fn pick_user(&mut self) -> Option<(Seat, Uuid)> {
        let seat = self.users.any(&mut self.maker.dice)?;
        Some((seat, self.users.badge(seat)?))
    }

    /// A user who is the likelier the more famous.
    pub(super) fn pick_known_user(&mut self) -> Option<(Seat, Uuid)> {
        let seat = self.fame.any(&mut self.maker.dice)?;
        Some((seat, self.users.badge(seat)?))
    }
}
