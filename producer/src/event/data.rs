//! The `data` of the events that are not a factory's model. Each field has the name of its column.

use serde::Serialize;
use uuid::Uuid;

use super::Time;
use crate::factory::Tag;

#[derive(Serialize)]
pub(crate) struct UserDeleted {
    pub user_id: Uuid,
}

/// It includes the post's author and creation time, because they are part of the post's key in other tables.
#[derive(Serialize)]
pub(crate) struct PostEdited<'a> {
    pub post_id: Uuid,
    pub user_id: Uuid,
    pub body: &'a str,
    pub tags: &'a [Tag],
    pub removed_tags: &'a [Tag],
    pub created_at: Time,
    pub edited_at: Time,
}

#[derive(Serialize)]
pub(crate) struct PostDeleted<'a> {
    pub post_id: Uuid,
    pub user_id: Uuid,
    pub created_at: Time,
    pub tags: &'a [Tag],
}
