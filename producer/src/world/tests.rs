use std::collections::{HashMap, HashSet};

use serde_json::Value;

use super::*;

fn at(millisecond: i64) -> Time {
    Time(jiff::Timestamp::from_millisecond(1_741_515_330_000 + millisecond).unwrap())
}

pub(super) fn events(mut world: World, count: i64, step_ms: i64) -> impl Iterator<Item = Value> {
    (0..count).map(move |position| {
        let (kind, event) = world.next_event(at(position * step_ms));
        let json: Value = serde_json::from_slice(&event.json).unwrap();
        let key_field = if kind.topic() == crate::Topic::Users { "user_id" } else { "post_id" };
        assert_eq!(json["data"][key_field], event.key);
        json
    })
}

fn bounded(seed: u64, users: usize, posts: usize) -> World {
    World::with(seed, Settings::new(Population { users, posts, founders: 0 }, Skew::default()))
}

/// What a reader of the stream knows, from the JSON alone.
#[derive(Default)]
struct Reader {
    users: HashMap<Value, Value>,
    posts: HashMap<Value, Value>,
    /// The likes and follows that are in effect.
    relations: HashSet<(Value, Value)>,
    /// The ids, usernames and emails that have been used.
    taken: HashSet<Value>,
}

impl Reader {
    fn accept(&mut self, event: &Value) {
        let kind = event["type"].as_str().unwrap();
        let data = &event["data"];
        let [user, post, target] = ["user_id", "post_id", "target_id"].map(|field| &data[field]);
        let mut fresh = vec![&event["id"]];
        match kind {
            "user.registered" => {
                fresh.extend([user, &data["username"], &data["email"]]);
                self.users.insert(user.clone(), data.clone());
            }
            "post.created" => {
                fresh.push(post);
                self.posts.insert(post.clone(), data.clone());
            }
            "comment.added" => fresh.push(&data["comment_id"]),
            _ => {}
        }
        assert!(fresh.into_iter().all(|value| self.taken.insert(value.clone())), "repeats: {event}");
        let lives = |user| self.users.contains_key(user);
        assert!(lives(user) && (target.is_null() || lives(target)), "no such user: {event}");
        assert!(
            post.is_null() || self.posts.get(post).is_some_and(|post| lives(&post["user_id"])),
            "{event}"
        );

        let relation = (user.clone(), if post.is_null() { target } else { post }.clone());
        match kind {
            "user.followed" | "post.liked" => {
                assert!(user != target && self.relations.insert(relation), "{event}")
            }
            "user.unfollowed" | "post.unliked" => assert!(self.relations.remove(&relation), "{event}"),
            "user.deleted" => drop(self.users.remove(user)),
            "user.updated" => {
                let profile = self.users.get_mut(user).unwrap();
                for (field, value) in
                    data.as_object().unwrap().iter().filter(|(field, _)| *field != "user_id")
                {
                    assert_ne!(&std::mem::replace(&mut profile[field], value.clone()), value, "{event}");
                }
            }
            "post.edited" | "post.deleted" => self.accept_post_change(event),
            _ => {}
        }
    }

    fn accept_post_change(&mut self, event: &Value) {
        let data = &event["data"];
        let old = self.posts.remove(&data["post_id"]).unwrap();
        assert_eq!((&old["user_id"], &old["created_at"]), (&data["user_id"], &data["created_at"]), "{event}");
        if event["type"] == "post.deleted" {
            assert_eq!(old["tags"], data["tags"], "{event}");
        } else {
            let kept = data["tags"].as_array().unwrap();
            let removed = old["tags"].as_array().unwrap().iter().filter(|tag| !kept.contains(tag));
            assert_eq!(removed.cloned().collect::<Value>(), data["removed_tags"], "{event}");
            self.posts.insert(data["post_id"].clone(), data.clone());
        }
    }
}

#[test]
fn every_event_could_happen_where_it_stands() {
    // In the small worlds, members are pushed out all the time.
    for world in [World::new(1), bounded(2, 30, 50), bounded(3, 1, 1)] {
        let mut reader = Reader::default();
        events(world, 10_000, 1).for_each(|event| reader.accept(&event));
    }
}

#[test]
fn every_kind_shows_within_three_thousand_events() {
    for seed in 0..20 {
        let mut world = World::new(seed);
        let seen: HashSet<_> = (0..3_000).map(|_| world.next_event(at(0)).1.event_type).collect();
        assert_eq!(seen.len(), 12, "seed {seed}");
    }
}

#[test]
fn a_seed_decides_everything_but_the_times() {
    let timeless = |seed, step_ms| -> Vec<Value> {
        let strip = |mut event: Value| {
            event["occurred_at"].take();
            event["data"].as_object_mut().unwrap().retain(|field, _| !field.ends_with("_at"));
            event
        };
        events(World::new(seed), 2_000, step_ms).map(strip).collect()
    };
    let stream = timeless(1, 0);
    assert_eq!(stream, timeless(1, 60_000));
    let ids: HashSet<_> = stream.iter().map(|event| &event["id"]).collect();
    assert!(timeless(2, 0).iter().all(|event| !ids.contains(&event["id"])));
}

#[test]
fn updates_sometimes_clear_a_field() {
    let updates: Vec<_> =
        events(World::new(1), 5_000, 1).filter(|event| event["type"] == "user.updated").collect();
    for field in ["bio", "city"] {
        assert!(updates.iter().any(|event| event["data"].get(field) == Some(&Value::Null)), "{field}");
    }
}

#[test]
fn a_mix_of_one_kind_gets_what_that_kind_needs() {
    for &kind in Kind::ALL {
        let population = Population { users: 50, posts: 50, founders: 0 };
        let settings = Settings { mix: vec![(kind, 1.0)], ..Settings::new(population, Skew::default()) };
        let mut reader = Reader::default();
        let mut count = 0;
        for event in events(World::with(1, settings), 300, 1) {
            reader.accept(&event);
            count += usize::from(event["type"] == kind.name());
        }
        assert!(count >= 50, "{count} of {kind:?}");
    }
}

#[test]
fn the_count_of_likes_follows_posts_that_leave() {
    let mut world = bounded(4, 100, 20);
    for _ in 0..20_000 {
        world.next_event(at(0));
    }
    let held: usize = world.posts.iter().map(|post| post.likers.len()).sum();
    assert!(held > 0 && held == world.likes, "{held} held, {} counted", world.likes);
}

#[test]
fn times_have_milliseconds() {
    assert_eq!(events(World::new(1), 1, 0).next().unwrap()["occurred_at"], "2025-03-09T10:15:30.000Z");
}
