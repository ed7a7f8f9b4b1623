use std::time::Duration;

use serde_json::Value;

use super::*;
use crate::world::World;

/// How many events are due in each of `count` spans of `seconds`, from midnight.
fn events_per(seconds: u64, count: u64, stages: &str) -> Vec<u64> {
    let profile = Scenario::parse(&format!("stage = [{stages}]")).unwrap().profile(Time::default()).unwrap();
    let before = |span| profile.events_before(Duration::from_secs(span * seconds));
    let last = before(count).min(20_000);
    assert!((0..last).map(|position| profile.due(position)).is_sorted(), "{stages}");
    (0..count).map(|span| before(span + 1) - before(span)).collect()
}

fn data_of(kind: &str, scenario: &str) -> Vec<Value> {
    let mut world = World::with(1, Scenario::parse(scenario).unwrap().world());
    let mut next = || serde_json::from_slice::<Value>(&world.next_event(Time::default()).1.json).unwrap();
    (0..3_000)
        .map(|_| next())
        .filter(|event| event["type"] == kind)
        .map(|event| event["data"].clone())
        .collect()
}

#[test]
fn each_shape_has_the_events_of_its_curve() {
    let cases: [(&str, &[u64]); 6] = [
        (r#"{shape="constant", rate=0.2}"#, &[2, 2, 2, 2]),
        (r#"{shape="ramp", from=0, to=30, for="30s"}"#, &[50, 150, 250, 0]),
        (r#"{shape="ramp", from=30, to=0, for="30s"}, {shape="constant", rate=1}"#, &[250, 150, 50, 10]),
        (r#"{shape="burst", rate=1, peak=100, every="20s", lasting="2s"}"#, &[10, 208, 10, 208]),
        (r#"{shape="burst", rate=0, peak=5, every="20s", lasting="10s", for="35s"}"#, &[0, 50, 0, 25]),
        (r#"{shape="constant", rate=0, for="15s"}, {shape="constant", rate=2, for="10s"}"#, &[0, 10, 10, 0]),
    ];
    for (stages, expected) in cases {
        assert_eq!(events_per(10, 4, stages), expected, "{stages}");
    }
}

#[test]
fn a_wave_peaks_when_it_is_told_to_and_else_begins_low() {
    for (peak_at, hour) in [(r#", peak_at="20:30""#, 20), (r#", period="23h""#, 11)] {
        let hours = events_per(3_600, 24, &format!(r#"{{shape="wave", low=1, high=9{peak_at}}}"#));
        let min = *hours.iter().min().unwrap();
        let max = *hours.iter().max().unwrap();
        assert!(
            hours[hour] == max && max.abs_diff(9 * 3_600) < 100 && min.abs_diff(3_600) < 200,
            "{hours:?}"
        );
    }
}

#[test]
fn the_mix_leaves_out_what_it_does_not_name() {
    let scenario = "[population]\nfounders = 0\n[mix]\npost.created = 3\n\"user.registered\" = 1";
    let [posts, users] = ["post.created", "user.registered"].map(|kind| data_of(kind, scenario).len());
    assert!(posts + users == 3_000 && posts.abs_diff(2_250) < 100, "{posts} posts, {users} users");
}

#[test]
fn locales_and_overrides_reach_the_events() {
    let scenario = r##"
        locales = { ja-JP = 1, de-DE = 0 }
        factory.user = [{ city = ["Oslo", "Turku"], verified = false }, { share = 0.5, states = ["verified"] }]
        factory.post = [{ body = "Offer {n}", tags = ["#sale", "sale", "new"] }]
        factory.comment = [{ body = "+1" }]"##;
    let users = data_of("user.registered", scenario);
    assert!(
        users
            .iter()
            .all(|user| user["locale"] == "ja-JP" && (user["city"] == "Oslo" || user["city"] == "Turku"))
    );
    let verified = users.iter().filter(|user| user["verified"] == true).count();
    assert!(verified.abs_diff(users.len() / 2) < users.len() / 10, "{verified} of {}", users.len());
    assert_eq!(data_of("post.created", scenario)[1]["body"], "Offer 2 #sale #new");
    assert_eq!(data_of("comment.added", scenario)[0]["body"], "+1");
}

#[test]
fn mistakes_are_reported_with_a_hint() {
    let cases = [
        ("rate = 5", "unknown field `rate`"),
        ("\n[population]\nusers = 0", "line 3"),
        ("population.users = 1.5", "whole number"),
        ("mix.post.likd = 1", "post.liked"),
        ("mix.post.liked = -1", "post.liked: a weight"),
        ("mix.post.liked = 0", "above 0"),
        ("locales.xx = 1", "en-US"),
        ("skew.viral = 5", "0.05"),
        ("skew.viral = '5%'", "without quotes"),
        ("[factory.user]\ncity = 'Oslo'", "double brackets"),
        (
            "stage = [{ shape = 'constant', rate = 1, for = '1s' }, { shape = 'constant', rate = -1 }]",
            "stage 2: a rate",
        ),
        ("skew.attention = nan", "from 0"),
        ("faults = { broken = 0.5, late = 0.5 }", "add up to"),
        ("faults.skewed_by = 30", "\"30s\""),
        ("factory.user = [{ states = ['famous'] }]", "influencer"),
        ("factory.user = [{ city = [] }]", "empty"),
        ("factory.post = [{ tags = ['two words'] }]", "one word"),
        ("stage = [{ shape = 'ramp', from = 1, to = 2 }]", "`for`"),
        ("stage = [{ shape = 'constant', rate = 1, for = '0s' }]", "1ms"),
        ("stage = [{ shape = 'constant', rate = 0 }]", "--rate 0"),
        (
            "stage = [{ shape = 'constant', rate = 1 }, { shape = 'constant', rate = 2 }]",
            "stage 1: it has no end",
        ),
        ("stage = [{ shape = 'burst', rate = 1, peak = 2, every = '1s', lasting = '1s' }]", "shorter"),
        ("stage = [{ shape = 'wave', low = 1, high = 2, peak_at = '8pm' }]", "20:00"),
    ];
    for (scenario, advice) in cases {
        let error = Scenario::parse(scenario).unwrap_err();
        assert!(error.contains(advice), "{scenario}: {error}");
    }
}
