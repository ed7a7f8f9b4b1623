//! Uses every documented item of `strait_consumer` 0.1.0 as a caller would, so that a breaking change fails to compile.
//! Nothing here connects to a server.
//!
//! Add to this file when the API grows. Do not edit it to follow a change, because callers cannot do that either.

use std::error::Error;
use std::fmt::Debug;
use std::io;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use strait_consumer::Failure;
use strait_consumer::database::Database;
use strait_consumer::fault::{FaultKind, ServerFault};
use strait_consumer::pipeline::{Consistency, KafkaSection, Limits, Name, Pipeline, ScyllaSettings};
use strait_consumer::read::{Page, Query, ReadError, read};
use strait_consumer::table::{BLOCK_COLUMN, CollectionType, Column, ColumnType, NativeType};

const PIPELINE: &str = r#"
name = "orders"
keyspace = "shop"

[[route]]
topic = "orders"
table = "orders"

[kafka]
brokers = "broker.invalid:9092"
session_timeout = "30s"

[scylla]
nodes = ["node.invalid:9042"]
consistency = "quorum"
datacenter = "east"
replication_factor = 2
request_timeout = "5s"

[limits]
batch_rows = 7
"#;

#[test]
fn the_types_keep_their_traits() {
    fn error<T: Error + Clone + Into<Failure> + Send + Sync + 'static>() {}
    fn shared<T: Send + Sync + 'static>() {}
    fn cloned<T: Clone + Send + Sync + 'static>() {}
    fn printed<T: Debug + Clone + Send + Sync + 'static>() {}
    fn compared<T: Debug + Clone + Eq + Send + Sync + 'static>() {}
    fn copied<T: Copy>() {}

    error::<Failure>();
    error::<ReadError>();
    error::<ServerFault>();
    shared::<Database>();
    cloned::<Pipeline>();
    cloned::<KafkaSection>();
    cloned::<ScyllaSettings>();
    printed::<Limits>();
    printed::<Page>();
    printed::<Query>();
    compared::<Column>();
    compared::<FaultKind>();
    compared::<Name>();
    copied::<FaultKind>();
}

#[test]
fn a_read_can_run_in_a_task_of_its_own() {
    fn can_be_spawned(_: impl Future<Output = Result<(), ReadError>> + Send + 'static) {}

    // The future is never polled, so it only has to compile.
    can_be_spawned(async {
        let pipeline = Pipeline::social();
        let connected: Result<Arc<Database>, ServerFault> = Database::connect(&pipeline).await;
        let database = connected?;
        let page: Page = read(&database, &pipeline, &Query::of("users")).await?;
        let _: Vec<Vec<String>> = page.json_values().collect();
        let _: Vec<String> = page.json_lines().collect();
        let _: Vec<Column> = page.columns;
        let _: Vec<Vec<Option<Vec<u8>>>> = page.rows;
        let _: Option<String> = page.next;
        let _: Option<Timestamp> = page.assumed_since;
        Ok(())
    });
}

#[test]
fn a_query_keeps_its_fields_and_defaults() {
    let query = Query::of(String::from("users"));
    assert_eq!(query.table, "users");
    assert_eq!(query.equal, Vec::<(String, String)>::new());
    assert_eq!(query.since, None::<Timestamp>);
    assert_eq!(query.until, None::<Timestamp>);
    assert_eq!(query.columns, Vec::<String>::new());
    assert_eq!(query.limit, None::<NonZeroUsize>);
    assert_eq!(query.page_bytes, 1_usize << 20);
    assert_eq!(query.after, None::<String>);
    assert!(!query.scan);
    assert_eq!(query.concurrency, NonZeroUsize::new(32).unwrap());
    assert_eq!(query.hedge_after, Duration::from_millis(100));
}

#[test]
fn only_an_error_of_the_query_is_bad_usage() {
    let server = ServerFault::new(FaultKind::Timeout, "cause");
    assert!(matches!(ReadError::from(server.clone()), ReadError::Server(_)));
    assert!(matches!(ReadError::Query("cause".to_owned()).into(), Failure::Usage(text) if text == "cause"));
    for error in [ReadError::Sum("cause".to_owned()), ReadError::Server(server)] {
        assert_eq!(error.to_string(), "cause");
        assert!(matches!(error.into(), Failure::Failed(text) if text == "cause"));
    }
}

#[test]
fn a_server_error_has_exactly_a_kind_and_a_message() {
    let error = ServerFault { kind: FaultKind::Denied, message: "cause".to_owned() };
    assert_eq!(error.to_string(), "cause");
    assert!(matches!(error.into(), Failure::Failed(text) if text == "cause"));
    let ServerFault { kind, message } = ServerFault::new(FaultKind::Refused, String::from("cause"));
    assert_eq!(kind, FaultKind::Refused);
    assert_eq!(message, "cause");
}

#[test]
fn the_kinds_of_error_keep_their_names_and_meanings() {
    let kinds: [(FaultKind, &'static str, bool); 7] = [
        (FaultKind::Unavailable, "unavailable", true),
        (FaultKind::Overloaded, "overloaded", true),
        (FaultKind::Timeout, "timeout", true),
        (FaultKind::Interrupted, "interrupted", true),
        (FaultKind::SchemaChanged, "schema_changed", true),
        (FaultKind::Refused, "refused", false),
        (FaultKind::Denied, "denied", false),
    ];
    for (kind, name, is_transient) in kinds {
        assert_eq!(kind.name(), name);
        assert_eq!(kind.is_transient(), is_transient, "{name}");
    }
}

#[test]
fn a_failure_has_exactly_three_variants() {
    let describe = |failure| match failure {
        Failure::Failed(text) => String::from("failed: ") + &text,
        Failure::Usage(text) => String::from("usage: ") + &text,
        Failure::OutputClosed => String::from("closed"),
    };
    assert_eq!(describe(Failure::failed(1)), "failed: 1");
    assert_eq!(describe(Failure::usage(2)), "usage: 2");
    assert_eq!(describe(Failure::output(io::ErrorKind::BrokenPipe.into())), "closed");
}

#[test]
fn a_pipeline_is_built_in_or_loaded_from_a_file() {
    assert_eq!(Pipeline::social().name, "social");
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("pipeline.toml");
    assert!(matches!(Pipeline::load(&path), Err(Failure::Usage(_))));
    std::fs::write(&path, PIPELINE).unwrap();

    let Pipeline { origin, name, keyspace, kafka, scylla, limits, .. } = Pipeline::load(&path).unwrap();
    assert_eq!(origin, path.display().to_string());
    assert_eq!(name, "orders");
    assert_eq!(keyspace, Name::parse("shop").unwrap());
    assert_eq!(limits.batch_rows, 7);

    let KafkaSection { connection, session_timeout, .. } = kafka;
    assert_eq!(connection.brokers, "broker.invalid:9092");
    assert_eq!(connection.sasl, None::<&'static str>);
    assert_eq!(connection.access.username, None::<String>);
    assert_eq!(session_timeout, Duration::from_secs(30));

    let ScyllaSettings {
        nodes, consistency, datacenter, replication_factor, request_timeout, access, ..
    } = scylla;
    assert_eq!(nodes, ["node.invalid:9042".to_owned()]);
    assert_eq!(consistency, Consistency::Quorum);
    assert_eq!(datacenter, Some("east".to_owned()));
    assert_eq!(replication_factor, Some(2_usize));
    assert_eq!(request_timeout, Duration::from_secs(5));
    assert!(access.username.is_none() && access.password.is_none() && !access.tls.is_on());
}

#[test]
fn the_sections_keep_their_defaults() {
    assert_eq!(KafkaSection::default().session_timeout, Duration::from_secs(10));
    assert_eq!(ScyllaSettings::default().consistency, Consistency::LocalQuorum);

    let limits = Limits::default();
    assert_eq!(limits.linger, Duration::from_millis(10));
    assert_eq!(limits.memory_bytes, 40_usize << 20);
    assert_eq!(limits.batch_rows, 100_usize);
    assert_eq!(limits.batch_bytes, 64_usize << 10);
    assert!(!limits.group_by_replica);
    assert_eq!(limits.requests_in_flight, 512_usize);
    assert_eq!(limits.writes_per_second, None::<u32>);
    assert!((1_usize..=4).contains(&limits.workers));
    assert_eq!(limits.checkpoint_interval, Duration::from_secs(1));
    assert_eq!(limits.sync_period, Duration::from_secs(15));
    assert_eq!(limits.drain, Duration::from_secs(10));
    assert_eq!(limits.clock_skew, Duration::from_secs(3_600));
    assert_eq!(limits.record_bytes, 16_usize << 20);
    assert_eq!(limits.sum_block, 10_000_i64);
    assert_eq!(limits.dead_letters_in_a_row, 1_000_u32);
    assert_eq!(limits.dead_letter_retention, None::<Duration>);
}

#[test]
fn a_name_is_lowered_unless_it_is_quoted() {
    let parse: fn(&str) -> Result<Name, String> = Name::parse;
    let name = parse("Orders").unwrap();
    assert_eq!(name.to_string(), "Orders");
    assert_eq!(name.canonical(), "orders");
    assert_eq!(name.spellings(), ["Orders", "orders"]);
    assert_eq!(parse("\"Orders\"").unwrap().canonical(), "Orders");
    assert!(parse("two words").is_err());
    assert_eq!(Name::default().to_string(), "");
}

#[test]
fn a_column_has_exactly_a_name_a_type_and_a_static_flag() {
    let int = || Box::new(ColumnType::Native(NativeType::Int));
    let collection = |typ| ColumnType::Collection { frozen: false, typ };
    let column = |column_type| Column { name: "sizes".to_owned(), column_type, is_static: false };

    let list = column(collection(CollectionType::List(int())));
    assert!(list.is_open_list());
    assert_eq!(list.to_string(), "`sizes`");
    let map = column(collection(CollectionType::Map(int(), int())));
    assert!(!map.is_open_list());
    assert_eq!(map.removal_type(), collection(CollectionType::Set(int())));
    assert_eq!(BLOCK_COLUMN, "strait_block");
}

/// Callers may hand these values to the driver, so they must stay its own types.
#[test]
fn the_drivers_types_are_passed_on_as_they_are() {
    use scylla::cluster::metadata::ColumnType as DriverColumnType;
    use scylla::statement::Consistency as DriverConsistency;

    let _: DriverConsistency = Consistency::One;
    let _: DriverColumnType<'static> = ColumnType::Native(NativeType::Text);
}
