use std::collections::HashSet;

use serde_json::Value;

use super::*;

#[test]
fn usernames_and_emails_stay_unique_even_under_one_name() {
    let mut maker = Maker::new(1);
    let mut users = User::factory().make_many(20_000, &mut maker);
    for name in ["Ada Moss", "Agent 1", "Agent 11", " "] {
        users.extend(User::factory().named(name).make_many(2_000, &mut maker));
    }
    let distinct: HashSet<_> = users.iter().flat_map(|user| [&user.username, &user.email]).collect();
    assert_eq!(distinct.len(), 2 * users.len());
}

#[test]
fn whatever_an_event_refers_to_was_created_before_it() {
    let mut maker = Maker::new(2);
    let posts = Post::factory().viral().has(2, Comment::factory());
    User::factory().influencer().has(2, posts).create(&mut maker);
    Comment::factory().create(&mut maker);
    Like::factory().create(&mut maker);
    Follow::factory().create(&mut maker);

    let events = maker.take_events();
    let mut known = HashSet::new();
    for event in &events {
        if matches!(event.event_type, User::TYPE | Post::TYPE) {
            known.insert(Value::from(event.key.as_str()));
        }
        let json: Value = serde_json::from_slice(&event.json).unwrap();
        let mut ids = ["user_id", "post_id", "target_id"].iter().filter_map(|id| json["data"].get(id));
        assert!(ids.all(|id| known.contains(id)), "{json}");
    }
    let count = |kind| events.iter().filter(|event| event.event_type == kind).count();
    assert_eq!([Post::TYPE, Comment::TYPE, Like::TYPE, Follow::TYPE].map(count), [4, 5, 101, 26]);
}

#[test]
fn making_leaves_no_event_of_the_model_or_its_relations() {
    let mut maker = Maker::new(3);
    Post::factory().viral().after_making(|_, maker| drop(User::factory().create(maker))).make(&mut maker);
    assert_eq!(maker.take_events(), []);
    Post::factory().create(&mut maker);
    assert_eq!(maker.take_events().len(), 2);
}

#[test]
fn the_last_override_wins_and_leaves_the_factory_it_came_from_alone() {
    let mut maker = Maker::new(4);
    let verified = User::factory().verified();
    assert!(!verified.clone().with(|user| user.verified = false).make(&mut maker).verified);
    assert!(verified.make(&mut maker).verified);
}

#[test]
fn hashtags_stay_at_the_end_through_every_change() {
    let mut maker = Maker::new(5);
    let friend = User::factory().make(&mut maker);
    for mut post in Post::factory().make_many(300, &mut maker) {
        post.mention(&friend, &mut maker);
        for _ in 0..3 {
            post.edit(&mut maker);
        }
        let written: Vec<_> = post.body.split(" #").skip(1).collect();
        assert_eq!(post.tags, written, "{}", post.body);
        assert!(post.body.contains(&format!("@{}", friend.username)), "{}", post.body);
    }
}
