//! Turns the names of topics and fields into names that the database accepts.

/// This is Cassandra's limit for a keyspace or a table. It is applied to all other names too.
pub(super) const MAX_NAME_BYTES: usize = 48;

/// Turns `userID`, `User-Id` and `user id` into `user_id`. Other punctuation is left out, so the result may be empty.
pub(super) fn snake_case(name: &str) -> String {
    let mut snake = String::new();
    let mut previous = '_';
    for next in name.chars() {
        let starts_camel_word = next.is_uppercase() && (previous.is_lowercase() || previous.is_numeric());
        if next.is_alphanumeric() {
            if !snake.is_empty() && (starts_camel_word || !previous.is_alphanumeric()) {
                snake.push('_');
            }
            snake.extend(next.to_lowercase());
        }
        previous = next;
    }
    snake
}

/// Cuts `wanted` to the maximum length, and adds `_2`, `_3` and so on until the name is not taken.
pub(super) fn unique(wanted: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let cut = |suffix: &str| {
        format!("{}{suffix}", &wanted[..wanted.floor_char_boundary(MAX_NAME_BYTES - suffix.len())])
    };
    let numbered = (2_usize..).map(|number| cut(&format!("_{number}")));
    std::iter::once(cut("")).chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}

/// The default keyspace for a topic, such as `eu_orders_v1` for `eu.orders.v1`.
pub fn keyspace_for(topic: &str) -> String {
    let name = snake_case(topic);
    let is_allowed = name.starts_with(|first: char| first.is_ascii_lowercase())
        && !["strait_", "system"].iter().any(|reserved| name.starts_with(reserved));
    unique(&if is_allowed { name } else { format!("topic_{name}") }, |_| false)
}

/// The default table for a topic, such as `orders` for `eu.orders.v1`.
pub fn table_for(topic: &str) -> String {
    let is_version =
        |part: &&str| part.trim_start_matches(['v', 'V']).bytes().all(|byte| byte.is_ascii_digit());
    keyspace_for(topic.rsplit('.').find(|part| !is_version(part)).unwrap_or(topic))
}
