//! Finds a Protobuf message's schema, and registers it.
//!
//! A file is registered as a descriptor in base64, as Confluent's Python serializer does. That works for a
//! descriptor set too, which has no text.

use std::collections::HashMap;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use prost_reflect::prost::Message;
use prost_reflect::{
    DescriptorPool, DynamicMessage, FileDescriptor, MessageDescriptor, ReflectMessage, Value,
};
use strait_shared::protobuf;
use strait_shared::registry::{Reference, Registry, RegistryError, SchemaKind};

use super::json::list;
use super::write_long;

/// Confluent's serializers register no imports from these directories, as each registry has them built in.
const BUILT_IN: [&str; 3] = ["google/protobuf/", "google/type/", "confluent/"];

/// The message of this name, or else the only one. `flag` is the flag that names it.
pub(super) fn find(path: &Path, name: Option<&str>, flag: &str) -> Result<MessageDescriptor, String> {
    let pool = protobuf::load(path).map_err(|error| error.to_string())?;
    if let Some(name) = name {
        return protobuf::find_message(&pool, name).map_err(|error| format!("{flag}: {error}"));
    }
    match &candidates(&pool, path)[..] {
        [only] => Ok(only.clone()),
        [] => Err(format!("{} defines no message", path.display())),
        several => {
            let names = list(several.iter().map(MessageDescriptor::full_name));
            Err(format!("{} defines several messages; choose with {flag} from {names}", path.display()))
        }
    }
}

/// The top-level messages, without those that a single file imports.
fn candidates(pool: &DescriptorPool, path: &Path) -> Vec<MessageDescriptor> {
    match path.file_name().and_then(|name| pool.get_file_by_name(name.to_str()?)) {
        Some(file) => file.messages().collect(),
        None => protobuf::own_messages(pool).filter(|message| message.parent_message().is_none()).collect(),
    }
}

/// Registers the message's file under `subject`, after its imports. Returns its id.
pub(super) fn register(
    registry: &Registry,
    subject: &str,
    file: &FileDescriptor,
) -> Result<u32, RegistryError> {
    let references = register_imports(registry, file, &mut HashMap::new())?;
    registry.register(subject, SchemaKind::Protobuf, &serialize(file), &references)
}

fn register_imports(
    registry: &Registry,
    file: &FileDescriptor,
    registered: &mut HashMap<String, Reference>,
) -> Result<Vec<Reference>, RegistryError> {
    let mut references = Vec::new();
    for import in file.dependencies() {
        let name = import.name();
        if BUILT_IN.iter().any(|directory| name.starts_with(directory)) {
            continue;
        }
        if !registered.contains_key(name) {
            let inner = register_imports(registry, &import, registered)?;
            let reference =
                registry.register_reference(name, SchemaKind::Protobuf, &serialize(&import), &inner)?;
            registered.insert(name.to_owned(), reference);
        }
        references.push(registered[name].clone());
    }
    Ok(references)
}

/// Appends the indexes that lead to `message` in its file, as [`serialize`] orders it.
pub(super) fn write_indexes(out: &mut Vec<u8>, message: &MessageDescriptor) {
    let mut indexes = Vec::new();
    for step in std::iter::successors(Some(message.clone()), MessageDescriptor::parent_message) {
        let siblings: Vec<_> = match step.parent_message() {
            Some(parent) => parent.child_messages().filter(|sibling| !sibling.is_map_entry()).collect(),
            None => step.parent_file().messages().collect(),
        };
        indexes.push(siblings.iter().take_while(|sibling| **sibling != step).count() as i64);
    }
    // The first message is so common that it has a short form.
    if indexes == [0] {
        indexes.clear();
    }
    write_long(out, indexes.len() as i64);
    for index in indexes.into_iter().rev() {
        write_long(out, index);
    }
}

fn serialize(file: &FileDescriptor) -> String {
    // Unlike the generated type, a dynamic message keeps custom options.
    let kind = file.file_descriptor_proto().descriptor();
    let mut file =
        DynamicMessage::decode(kind, file.encode_to_vec().as_slice()).expect("it was just encoded");
    file.clear_field_by_name("source_code_info");
    put_map_entries_last(&mut file, "message_type");
    BASE64_STANDARD.encode(file.encode_to_vec())
}

/// Each map has a hidden nested message. Python's indexes count those and Java's do not, so with them at the end
/// both read the same message.
fn put_map_entries_last(parent: &mut DynamicMessage, field: &str) {
    let Some(Value::List(messages)) = parent.get_field_by_name_mut(field) else { return };
    messages.sort_by_key(|message| {
        let options = message.as_message()?.get_field_by_name("options")?;
        options.as_message()?.get_field_by_name("map_entry")?.as_bool()
    });
    for message in messages.iter_mut().filter_map(Value::as_message_mut) {
        put_map_entries_last(message, "nested_type");
    }
}
