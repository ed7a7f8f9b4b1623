use std::fs;
use std::path::PathBuf;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use prost_reflect::prost::Message;
use prost_reflect::prost_types::FileDescriptorProto;

use super::*;

const ORDER: &str = r#"syntax = "proto3"; package shop; import "common/money.proto";
    message Order { common.Money total = 1; map<string, string> tags = 2; }"#;
const MONEY: &str = r#"syntax = "proto3"; package common; message Money { int64 cents = 1; }"#;

fn money() -> Vec<(String, String)> {
    vec![("common/money.proto".to_owned(), MONEY.to_owned())]
}

fn refusal(text: &str) -> String {
    compile(text, &[]).expect_err("the schema is refused").to_string()
}

fn names(pool: &DescriptorPool) -> Vec<String> {
    own_messages(pool).map(|message| message.full_name().to_owned()).collect()
}

/// A directory that is removed when the test ends.
struct Directory(PathBuf);

impl Directory {
    fn with(test: &str, files: &[(&str, &[u8])]) -> Self {
        let root = std::env::temp_dir().join(format!("strait-protobuf-{test}-{}", std::process::id()));
        for (name, bytes) in files {
            let path = root.join(name);
            fs::create_dir_all(path.parent().expect("a parent")).expect("a directory");
            fs::write(path, bytes).expect("a file");
        }
        Self(root)
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).ok();
    }
}

#[test]
fn a_registrys_schema_compiles_with_its_references_as_text_or_in_base64() {
    let file = compile(ORDER, &money()).expect("it compiles");
    assert_eq!(names(file.parent_pool()), ["common.Money", "shop.Order"]);
    let again = compile(&STANDARD.encode(file.encode_to_vec()), &money()).expect("it compiles");
    assert_eq!(names(again.parent_pool()), ["common.Money", "shop.Order"]);
    let reason = refusal(ORDER);
    assert!(
        reason.starts_with("(schema):1:") && reason.contains("with a reference of that name"),
        "{reason}"
    );
}

#[test]
fn a_word_that_is_base64_of_half_a_descriptor_is_refused() {
    assert!(refusal("gorp").starts_with("(schema):1:"));
}

#[test]
fn googles_and_confluents_files_need_no_reference() {
    let imports: String = built_in::names().map(|name| format!("import \"{name}\";")).collect();
    let file =
        compile(&format!("syntax = \"proto3\"; {imports} message A {{ google.type.Date d = 1; }}"), &[]);
    assert_eq!(names(file.expect("it compiles").parent_pool()), ["A"]);
}

#[test]
fn confluents_options_need_no_import() {
    let text = r#"syntax = "proto3"; message A {
        int32 a = 1 [(confluent.field_meta) = { params: [ { key: "connect.type", value: "int16" } ] }]; }"#;
    let file = compile(text, &[]).expect("it compiles");
    let field = file.messages().next().and_then(|message| message.get_field(1)).expect("a field");
    assert_eq!(field.options().extensions().count(), 1);
    let again = compile(&STANDARD.encode(file.encode_to_vec()), &[]).expect("it compiles");
    let field = again.messages().next().and_then(|message| message.get_field(1)).expect("a field");
    assert_eq!(field.options().extensions().count(), 1);
}

#[test]
fn a_directory_a_file_and_a_descriptor_set_give_the_same_messages() {
    let files = [
        ("order.proto", ORDER.as_bytes()),
        ("common/money.proto", MONEY.as_bytes()),
        ("..data/a.proto", b"?"),
    ];
    let directory = Directory::with("load", &files);
    let pool = load(&directory.0).expect("it compiles");
    fs::write(directory.0.join("shop.binpb"), pool.encode_to_vec()).expect("a file");
    for name in ["", "order.proto", "shop.binpb"] {
        assert_eq!(names(&load(&directory.0.join(name)).expect("it loads")), ["common.Money", "shop.Order"]);
    }
    assert_eq!(find_message(&pool, ".shop.Order").expect("it is there").name(), "Order");
    let reason = find_message(&pool, "Ordr").expect_err("it is not there").to_string();
    assert_eq!(reason, "the schema has no message `Ordr`; the nearest is `shop.Order`");
}

#[test]
fn a_path_that_holds_no_schema_is_refused() {
    let directory = Directory::with("none", &[("a.json", b"{}")]);
    for (name, expected) in
        [("", "holds no .proto file"), ("a.json", "nor a descriptor set"), ("b.proto", "b.proto: ")]
    {
        let reason = load(&directory.0.join(name)).expect_err("it is refused").to_string();
        assert!(reason.contains(expected), "{reason}");
    }
}

#[test]
fn errors_give_the_file_and_the_line() {
    assert!(refusal("syntax = \"proto3\";\nmessage A {\n int32 a 1; }").starts_with("(schema):3:"));
    assert!(refusal("syntax = \"proto3\";\nmessage A { B b = 1; }").starts_with("(schema):2:"));
    let broken = [("common/money.proto".to_owned(), "\n\nmessage {".to_owned())];
    assert!(
        compile(ORDER, &broken).expect_err("it is refused").to_string().starts_with("common/money.proto:3:")
    );
}

#[test]
fn editions_are_refused_plainly() {
    let reason = refusal("// New.\nedition = \"2023\"; message A {}");
    assert!(reason.starts_with("(schema):2: Protobuf editions are not supported"), "{reason}");
    let file = FileDescriptorProto { syntax: Some("editions".to_owned()), ..Default::default() };
    assert!(refusal(&STANDARD.encode(file.encode_to_vec())).contains("editions are not supported"));
}

#[test]
fn a_descriptor_of_an_unknown_syntax_is_refused() {
    let file = FileDescriptorProto { syntax: Some("proto4".to_owned()), ..Default::default() };
    let reason = refusal(&STANDARD.encode(file.encode_to_vec()));
    assert_eq!(reason, "(schema): its syntax is \"proto4\", not proto2 or proto3");
}

#[test]
fn a_large_file_that_is_full_of_errors_is_refused_without_the_search_for_their_lines() {
    let reason = refusal(&format!("message M {{\n{}}}", "optional X a = 1;\n".repeat(5_000)));
    assert!(reason.starts_with("(schema): ") && reason.contains("M.a"), "{reason}");
}

#[test]
fn a_map_entry_without_a_key_and_a_value_is_refused() {
    let uses_it = r#"import "e.proto"; import "google/protobuf/descriptor.proto";
        extend google.protobuf.FileOptions { repeated E e = 5000; } option (e) = 1;"#;
    for fields in [
        "",
        "optional double key = 1; optional int32 value = 2;",
        "optional int32 a = 1; optional int32 b = 3;",
    ] {
        let entry = [("e.proto".to_owned(), format!("message E {{ option map_entry = true; {fields} }}"))];
        let reason = compile(uses_it, &entry).expect_err("it is refused").to_string();
        assert_eq!(reason, "e.proto: `E` has `map_entry`, but not the key and value of a map");
    }
}

#[test]
fn no_schema_overflows_the_stack() {
    assert!(refusal(&"message A {".repeat(5_000)).contains("levels deep"));
    assert!(refusal(&format!("option (a) = {{ {} }};", "a <".repeat(5_000))).contains("levels deep"));
    assert!(refusal(&format!("option (a){} = 1;", ".a".repeat(5_000))).contains("parts"));
    assert!(refusal(&"message A {}\n".repeat(20_000)).contains("blocks"));
    assert!(refusal(&"\n".repeat(3 << 20)).contains("larger than"));
    // The parser takes comments to nest, and so does not see these closing braces.
    assert!(refusal(&"message A { /* /* */ } */\n".repeat(9_999)).starts_with("(schema):1:"));
    assert!(compile(&format!("// {}", "é".repeat(130_000)), &[]).is_ok());
    let imports_itself = FileDescriptorProto {
        dependency: vec![REGISTRY_FILE.to_owned()],
        public_dependency: vec![0],
        ..Default::default()
    };
    assert!(refusal(&STANDARD.encode(imports_itself.encode_to_vec())).contains("import cycle"));
}
