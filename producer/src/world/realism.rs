//! Tests that the stream's statistics resemble a real network's. They are measured from its JSON alone.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use serde_json::Value;

use super::tests::events;
use super::{Population, Settings, Skew, World};

static STREAM: LazyLock<Vec<Value>> = LazyLock::new(|| events(World::new(1), 60_000, 1).collect());

fn field<'a>(stream: &'a [Value], kind: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    let of_kind = stream.iter().filter(move |event| event["type"] == kind);
    of_kind.map(move |event| event["data"][name].as_str().unwrap())
}

/// The share of `picks` that went to the top 1% of `members`.
fn top_share<'a>(picks: impl Iterator<Item = &'a str>, members: usize) -> f64 {
    let mut counts = HashMap::<_, u32>::new();
    picks.for_each(|id| *counts.entry(id).or_default() += 1);
    let mut counts: Vec<_> = counts.into_values().collect();
    counts.sort_unstable();
    f64::from(counts.iter().rev().take(members / 100).sum::<u32>()) / f64::from(counts.iter().sum::<u32>())
}

fn top_share_of_likes(stream: &[Value]) -> f64 {
    top_share(field(stream, "post.liked", "post_id"), field(stream, "post.created", "post_id").count())
}

#[test]
fn a_hundredth_gets_over_a_fifth_of_the_likes_and_of_the_followers() {
    assert!(top_share_of_likes(&STREAM) > 0.2);
    let users = field(&STREAM, "user.registered", "user_id").count();
    assert!(top_share(field(&STREAM, "user.followed", "target_id"), users) > 0.2);
}

#[test]
fn without_skew_no_post_stands_out() {
    let even = Skew { followers: 0.0, attention: 0.0, influencers: 0.0, viral: 0.0 };
    let world = World::with(1, Settings::new(Population::default(), even));
    assert!(top_share_of_likes(&events(world, 20_000, 1).collect::<Vec<_>>()) < 0.1);
}

#[test]
fn attention_fades_with_age() {
    let mut born = HashMap::new();
    let mut likes_by_age = [0; 3];
    for (position, event) in STREAM.iter().enumerate() {
        let post = &event["data"]["post_id"];
        if event["type"] == "post.created" && position < 30_000 {
            born.insert(post, position);
        } else if event["type"] == "post.liked"
            && let Some(likes) = born.get(post).and_then(|at| likes_by_age.get_mut((position - at) / 10_000))
        {
            *likes += 1;
        }
    }
    let [young, older, old] = likes_by_age;
    assert!(young > 3 * older && older > old && old > 0, "{likes_by_age:?}");
}

#[test]
fn bodies_are_distinct_and_their_lengths_have_a_long_tail() {
    for kind in ["post.created", "comment.added"] {
        let bodies: Vec<_> = field(&STREAM, kind, "body").collect();
        assert!(bodies.iter().collect::<HashSet<_>>().len() * 10 > bodies.len() * 9, "{kind}");
    }
    let mut lengths: Vec<_> =
        field(&STREAM, "post.created", "body").map(|body| body.chars().count()).collect();
    lengths.sort_unstable();
    assert!(lengths[lengths.len() - 1] > 5 * lengths[lengths.len() / 2]);
}

#[test]
fn mentions_name_users_and_links_name_example_domains() {
    let usernames: HashSet<_> = field(&STREAM, "user.registered", "username").collect();
    let mut mentions = 0;
    let mut links = 0;
    let bodies = field(&STREAM, "post.created", "body").chain(field(&STREAM, "comment.added", "body"));
    for word in bodies.flat_map(str::split_whitespace) {
        if let Some(name) = word.strip_prefix('@') {
            assert!(usernames.contains(name.trim_end_matches(['.', '!'])), "{word}");
            mentions += 1;
        } else if let Some(link) = word.strip_prefix("https://") {
            let host: Vec<_> = link.split('/').next().unwrap().split('.').collect();
            assert!(matches!(host[..], [.., "example", "com" | "net" | "org"]), "{word}");
            links += 1;
        }
    }
    assert!(mentions > 500 && links > 500);
}

#[test]
fn the_leading_hashtag_changes_over_time() {
    let posts: Vec<_> = STREAM.iter().filter(|event| event["type"] == "post.created").collect();
    let leader = |posts: &[&Value]| {
        let mut counts = HashMap::<_, u32>::new();
        let tags = posts.iter().flat_map(|post| post["data"]["tags"].as_array().unwrap());
        tags.for_each(|tag| *counts.entry(tag.to_string()).or_default() += 1);
        counts.into_iter().max_by_key(|(_, count)| *count).unwrap().0
    };
    assert_ne!(leader(&posts[500..1_500]), leader(&posts[2_500..3_500]));
}

#[test]
fn users_are_named_and_write_in_the_script_of_their_locale() {
    for (locale, script) in [("ja-JP", '\u{3040}'..='\u{9fff}'), ("ar-SA", '\u{600}'..='\u{6ff}')] {
        let has_script = |text: &Value| text.as_str().unwrap().chars().any(|c| script.contains(&c));
        let profiles = STREAM.iter().map(|event| &event["data"]).filter(|data| data["locale"] == locale);
        let users: HashMap<_, _> = profiles.map(|data| (&data["user_id"], &data["name"])).collect();
        let posts = STREAM.iter().filter(|event| event["type"] == "post.created").map(|event| &event["data"]);
        let posts: Vec<_> = posts.filter(|post| users.contains_key(&post["user_id"])).collect();
        assert!(posts.len() > 50 && posts.iter().all(|post| has_script(&post["body"])), "{locale}");
        assert!(users.values().all(|name| has_script(name)), "{locale}");
    }
}
