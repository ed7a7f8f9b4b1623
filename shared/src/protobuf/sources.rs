//! Where the compiler finds each file of a schema.

use std::cell::Cell;
use std::collections::HashMap;
use std::fmt::Display;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::{fs, thread};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use prost_reflect::prost::Message;
use prost_reflect::prost_types::{FileDescriptorProto, FileDescriptorSet};
use prost_reflect::{DescriptorPool, DynamicMessage, ReflectMessage, Value};
use protox::file::{DescriptorSetFileResolver, File, FileResolver, GoogleFileResolver};
use protox::{Compiler, Error};

use super::limits::{self, MAX_FILES, MAX_SET_BYTES, MAX_TEXT_BYTES, STACK_BYTES};
use super::{SchemaError, built_in};
use crate::text;

const MAX_DIRECTORY_DEPTH: usize = 32;

pub(super) struct Sources {
    /// The files to compile, with whatever they import.
    roots: Vec<String>,
    origin: Origin,
    files_opened: Cell<usize>,
}

enum Origin {
    /// Texts by name.
    Registry(HashMap<String, String>),
    Directory(PathBuf),
    DescriptorSet(DescriptorSetFileResolver),
}

impl Sources {
    pub(super) fn of_registry(name: &str, text: &str, references: &[(String, String)]) -> Self {
        let mut texts: HashMap<_, _> = references.iter().cloned().collect();
        texts.insert(name.to_owned(), text.to_owned());
        Self::new(vec![name.to_owned()], Origin::Registry(texts))
    }

    pub(super) fn at(path: &Path) -> Result<Self, SchemaError> {
        if path.is_dir() {
            let mut roots = Vec::new();
            list_files(path, "", &mut roots)?;
            if roots.is_empty() {
                return Err(about(path, "the directory holds no .proto file"));
            }
            roots.sort();
            return Ok(Self::new(roots, Origin::Directory(path.to_owned())));
        }
        let bytes = read(path, MAX_SET_BYTES)?;
        if let Some(name) =
            path.file_name().and_then(|name| name.to_str()).filter(|name| name.ends_with(".proto"))
        {
            return Ok(Self::new(vec![name.to_owned()], Origin::Directory(path.with_file_name(""))));
        }
        let not_a_set =
            || about(path, "neither a .proto file nor a descriptor set, as `protoc -o FILE` writes one");
        let set = FileDescriptorSet::decode(bytes.as_slice()).map_err(|_| not_a_set())?;
        let roots: Vec<_> = set.file.iter().map(|file| file.name().to_owned()).collect();
        if roots.is_empty() {
            return Err(not_a_set());
        }
        // This keeps custom options, which `set` has dropped.
        let files = DescriptorSetFileResolver::decode(bytes.as_slice()).map_err(|_| not_a_set())?;
        Ok(Self::new(roots, Origin::DescriptorSet(files)))
    }

    fn new(roots: Vec<String>, origin: Origin) -> Self {
        Self { roots, origin, files_opened: Cell::new(0) }
    }

    /// Compiles on a thread of its own, whose stack the limits are made for.
    pub(super) fn compile(self) -> Result<DescriptorPool, SchemaError> {
        let thread = thread::Builder::new().name("protobuf".to_owned()).stack_size(STACK_BYTES);
        let compiling = thread.spawn(move || self.compile_here());
        let compiling =
            compiling.map_err(|error| SchemaError(format!("cannot start the compiler: {error}")))?;
        compiling.join().unwrap_or_else(|_| Err(SchemaError("the compiler failed on this schema".to_owned())))
    }

    fn compile_here(mut self) -> Result<DescriptorPool, SchemaError> {
        let roots = std::mem::take(&mut self.roots);
        let import_hint = match &self.origin {
            Origin::Registry(_) => "register the schema with a reference of that name",
            Origin::Directory(_) => "name the directory that the imports are relative to",
            Origin::DescriptorSet(_) => "make the descriptor set with `--include_imports`",
        };
        let mut compiler = Compiler::with_file_resolver(self);
        let Err(error) = compiler.open_files(roots) else { return Ok(compiler.descriptor_pool()) };
        // Only the compiler's `Debug` gives the line, and ours are complete as they are displayed.
        let reason = if error.file().is_some() { format!("{error:?}") } else { error.to_string() };
        let reason = reason.replace(text::steers_terminal, " ");
        Err(SchemaError(if error.is_file_not_found() { format!("{reason}; {import_hint}") } else { reason }))
    }

    fn open_own(&self, name: &str) -> Result<File, Error> {
        match &self.origin {
            Origin::Registry(texts) => {
                let text = texts.get(name).ok_or_else(|| Error::file_not_found(name))?;
                serialized(name, text).map_or_else(|| parse(name, text), |file| checked(name, file))
            }
            Origin::Directory(directory) => {
                // The parser has refused imports that would leave the directory.
                let path = directory.join(name);
                if !path.is_file() {
                    return Err(Error::file_not_found(name));
                }
                let bytes = read(&path, MAX_TEXT_BYTES).map_err(Error::new)?;
                parse(name, &text::decode(&bytes).map_err(|error| Error::new(about(&path, error)))?)
            }
            Origin::DescriptorSet(files) => checked(name, files.open_file(name)?),
        }
    }
}

impl FileResolver for Sources {
    fn open_file(&self, name: &str) -> Result<File, Error> {
        if self.files_opened.replace(self.files_opened.get() + 1) == MAX_FILES {
            return Err(Error::new(format!("the schema has more than {MAX_FILES} files")));
        }
        // A copy of Google's own files may be newer than the compiler understands, so ours come first.
        if let Ok(file) = GoogleFileResolver::new().open_file(name) {
            return Ok(file);
        }
        match (self.open_own(name), built_in::text(name)) {
            (Err(error), Some(text)) if error.is_file_not_found() => File::from_source(name, &text),
            (opened, _) => opened,
        }
    }
}

fn parse(name: &str, text: &str) -> Result<File, Error> {
    limits::check_text(name, text).map_err(Error::new)?;
    let mut file = File::from_source(name, text)?;
    // Confluent's tools write these options without importing their definitions.
    let uses_meta = ["file", "message", "field", "enum", "enum_value"]
        .iter()
        .any(|kind| text.contains(&format!("confluent.{kind}_meta)")));
    let imports = &file.file_descriptor_proto().dependency;
    if uses_meta && name != built_in::META && !imports.iter().any(|import| import.ends_with("meta.proto")) {
        file = File::from_source(name, &format!("{text}\nimport \"{}\";", built_in::META))?;
    }
    limits::check_map_entries(name, &file.file_descriptor_proto().message_type).map_err(Error::new)?;
    if limits::can_locate_errors(text) {
        return Ok(file);
    }
    Ok(FileDescriptorProto { source_code_info: None, ..file.into() }.into())
}

/// Most clients register a descriptor in base64 in place of text, and some registries hand it back as it came.
fn serialized(name: &str, text: &str) -> Option<File> {
    let bytes =
        STANDARD.decode(text.trim()).ok().filter(|bytes| (1..=MAX_TEXT_BYTES).contains(&bytes.len()))?;
    // Unlike the generated type, this keeps custom options.
    let mut file =
        DynamicMessage::decode(FileDescriptorProto::default().descriptor(), bytes.as_slice()).ok()?;
    file.set_field_by_name("name", Value::String(name.to_owned()));
    file.clear_field_by_name("source_code_info");
    File::decode_file_descriptor_proto(file.encode_to_vec().as_slice()).ok()
}

fn checked(name: &str, file: File) -> Result<File, Error> {
    limits::check_descriptor(name, file.file_descriptor_proto()).map_err(Error::new)?;
    Ok(file)
}

/// Adds the import name of each `.proto` file under `directory`, whose own such name is `prefix`.
fn list_files(directory: &Path, prefix: &str, names: &mut Vec<String>) -> Result<(), SchemaError> {
    if prefix.matches('/').count() > MAX_DIRECTORY_DEPTH {
        return Err(about(directory, format_args!("more than {MAX_DIRECTORY_DEPTH} directories deep")));
    }
    for entry in fs::read_dir(directory).map_err(|error| about(directory, error))? {
        let path = entry.map_err(|error| about(directory, error))?.path();
        // Kubernetes keeps a second copy of a mounted ConfigMap in a hidden directory.
        let Some(name) =
            path.file_name().and_then(|name| name.to_str()).filter(|name| !name.starts_with('.'))
        else {
            continue;
        };
        if path.is_dir() {
            list_files(&path, &format!("{prefix}{name}/"), names)?;
        } else if name.ends_with(".proto") {
            names.push(format!("{prefix}{name}"));
        }
    }
    Ok(())
}

fn read(path: &Path, max_bytes: usize) -> Result<Vec<u8>, SchemaError> {
    let mut bytes = Vec::new();
    let file = fs::File::open(path).map_err(|error| about(path, error))?;
    file.take(max_bytes as u64 + 1).read_to_end(&mut bytes).map_err(|error| about(path, error))?;
    if bytes.len() > max_bytes {
        return Err(about(path, format_args!("the file is larger than {} MiB", max_bytes >> 20)));
    }
    Ok(bytes)
}

fn about(path: &Path, reason: impl Display) -> SchemaError {
    SchemaError(format!("{}: {reason}", path.display()))
}
