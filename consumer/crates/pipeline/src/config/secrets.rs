//! Reads `[secrets]`, which names the keys that expressions sign with. A key never stands in the file itself.

use strait_shared::access::Secret;

use super::section::{Item, Section};
use crate::expression::Secrets;

pub(super) fn read(section: Section<'_>) -> Secrets {
    let mut secrets = Secrets::default();
    for item in section.items() {
        match read_one(item) {
            Some(secret) => secrets.insert(item.name, secret.expose().as_bytes()),
            // Its error is enough, so the expressions that use it get none.
            None => secrets.declare(item.name),
        }
    }
    secrets
}

fn read_one(item: Item<'_>) -> Option<Secret> {
    let secret = item.ok_or_refuse(item.secret_place()?.read());
    // A secret that a CI system lacks often expands to nothing.
    if secret.as_ref().is_some_and(|secret| secret.expose().is_empty()) {
        return item.refuse("the secret is empty, so anyone could sign with it; give it a value");
    }
    secret
}
