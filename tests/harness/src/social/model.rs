//! What the social tables should hold: every event applied once, in order, in the plainest way.
//!
//! The model is independent: it reads no pipeline file and uses no code of the consumer.
//! Each row is fed by one Kafka partition, so the order between partitions does not matter.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, bail};
use jiff::Timestamp;
use serde_json::{Value, json};

use super::table::{Cells, Table};

/// The social tables, in memory.
#[derive(Debug)]
pub struct Model {
    users: Table,
    followers: Table,
    posts: Table,
    posts_by_user: Table,
    posts_by_tag: Table,
    comments_by_post: Table,
    likes_by_post: Table,
    activity_by_user: Table,
    post_stats: Table,
    /// How many events of each type were applied.
    pub events: BTreeMap<String, u64>,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            users: Table::new("users", &["user_id"]),
            followers: Table::new("followers", &["user_id", "follower_id"]),
            posts: Table::new("posts", &["post_id"]),
            posts_by_user: Table::new("posts_by_user", &["user_id", "created_at", "post_id"]),
            posts_by_tag: Table::new("posts_by_tag", &["tag", "day", "created_at", "post_id"]),
            comments_by_post: Table::new("comments_by_post", &["post_id", "created_at", "comment_id"]),
            likes_by_post: Table::new("likes_by_post", &["post_id", "user_id"]),
            activity_by_user: Table::new("activity_by_user", &["user_id", "day", "occurred_at", "event_id"]),
            post_stats: Table::of_sums("post_stats", &["post_id"], &["likes", "comments", "views"]),
            events: BTreeMap::new(),
        }
    }
}

impl Model {
    /// Applies the next event.
    pub fn apply(&mut self, event: &Value) -> Result<()> {
        let kind = event["type"].as_str().context("the event has no type")?;
        let data = &event["data"];
        let when = time(&event["occurred_at"])?;
        let actor = &data["user_id"];
        let post = &data["post_id"];
        let target = &data["target_id"];
        match kind {
            "user.registered" | "user.updated" => {
                let profile = [
                    "user_id",
                    "username",
                    "name",
                    "email",
                    "bio",
                    "city",
                    "locale",
                    "verified",
                    "created_at",
                ];
                self.users.upsert(cells(data, &profile, [("updated_at", &when)])?);
            }
            "user.deleted" => self.users.delete(&[actor]),
            "user.followed" => {
                let follow = [("user_id", target), ("follower_id", actor), ("followed_at", &when)];
                self.followers.upsert(cells(data, &[], follow)?);
            }
            "user.unfollowed" => self.followers.delete(&[target, actor]),
            "post.created" | "post.edited" => self.write_post(data)?,
            "post.deleted" => self.delete_post(data)?,
            "post.liked" => {
                self.likes_by_post.upsert(cells(data, &["post_id", "user_id"], [("liked_at", &when)])?)
            }
            "post.unliked" => self.likes_by_post.delete(&[post, actor]),
            "post.viewed" => {}
            "comment.added" => {
                let comment = ["post_id", "created_at", "comment_id", "user_id", "body"];
                self.comments_by_post.upsert(cells(data, &comment, [])?);
            }
            _ => bail!("the model does not know the event type {kind}"),
        }
        match kind {
            "post.liked" => self.post_stats.add(post, "likes", 1),
            "post.unliked" => self.post_stats.add(post, "likes", -1),
            "comment.added" => self.post_stats.add(post, "comments", 1),
            "post.viewed" => self.post_stats.add(post, "views", 1),
            _ => {}
        }
        let stamp = [
            ("day", &day(&when)),
            ("occurred_at", &when),
            ("event_id", &event["id"]),
            ("type", &event["type"]),
        ];
        self.activity_by_user.upsert(cells(data, &["user_id", "post_id", "target_id"], stamp)?);
        *self.events.entry(kind.to_owned()).or_default() += 1;
        Ok(())
    }

    pub(super) fn tables(&self) -> [&Table; 9] {
        [
            &self.users,
            &self.followers,
            &self.posts,
            &self.posts_by_user,
            &self.posts_by_tag,
            &self.comments_by_post,
            &self.likes_by_post,
            &self.activity_by_user,
            &self.post_stats,
        ]
    }

    fn write_post(&mut self, data: &Value) -> Result<()> {
        self.posts.upsert(cells(
            data,
            &["post_id", "user_id", "body", "tags", "created_at", "edited_at"],
            [],
        )?);
        self.posts_by_user.upsert(cells(data, &["user_id", "created_at", "post_id", "body", "tags"], [])?);
        self.untag(data, "removed_tags")?;
        let day = day(&time(&data["created_at"])?);
        for tag in elements(&data["tags"]) {
            self.posts_by_tag.upsert(cells(
                data,
                &["created_at", "post_id", "user_id"],
                [("tag", tag), ("day", &day)],
            )?);
        }
        Ok(())
    }

    fn delete_post(&mut self, data: &Value) -> Result<()> {
        let post = &data["post_id"];
        self.posts.delete(&[post]);
        self.posts_by_user.delete(&[&data["user_id"], &time(&data["created_at"])?, post]);
        self.comments_by_post.delete(&[post]);
        self.likes_by_post.delete(&[post]);
        self.untag(data, "tags")
    }

    fn untag(&mut self, data: &Value, list: &str) -> Result<()> {
        let created_at = time(&data["created_at"])?;
        for tag in elements(&data[list]) {
            self.posts_by_tag.delete(&[tag, &day(&created_at), &created_at, &data["post_id"]]);
        }
        Ok(())
    }
}

/// Those of `fields` that `data` has, in the form in which the database returns them, followed by `more`.
fn cells<const N: usize>(
    data: &Value,
    fields: &[&'static str],
    more: [(&'static str, &Value); N],
) -> Result<Cells> {
    let mut cells = Cells::new();
    for &field in fields {
        let stored = match data.get(field) {
            None => continue,
            Some(Value::Null) => Value::Null,
            Some(value) if field.ends_with("_at") => time(value)?,
            Some(Value::Array(set)) => json!(set.iter().map(Value::as_str).collect::<BTreeSet<_>>()),
            Some(value) => value.clone(),
        };
        cells.push((field, stored));
    }
    cells.extend(more.map(|(column, value)| (column, value.clone())));
    Ok(cells)
}

fn elements(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// A `timestamp` column keeps milliseconds.
fn time(text: &Value) -> Result<Value> {
    let exact: Timestamp = text.as_str().with_context(|| format!("{text} is not a time"))?.parse()?;
    Ok(json!(Timestamp::from_millisecond(exact.as_millisecond())?.to_string()))
}

fn day(time: &Value) -> Value {
    json!(time.as_str().and_then(|text| text.split('T').next()))
}
