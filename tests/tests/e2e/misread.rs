//! Records that a sink can misread without a word. Each becomes the row that was meant, a dead letter, or a warning.

mod changes;
mod keys;
mod values;
mod warnings;

use serde_json::Value;
use strait_tests::{Case, Record};

/// One table, its route's options, and the records of its topic.
struct Stream<'a>(&'a str, &'a str, Vec<Record>);

/// A case with a topic and a route for each of `streams`, so that one run serves them all.
fn case_of(streams: Vec<Stream<'_>>) -> Case {
    let case = Case::empty();
    let mut routes = String::new();
    for Stream(definition, options, records) in streams {
        let table = definition.split(' ').next().unwrap_or_default();
        let topic = format!("$CASE.{table}");
        if definition.contains("frozen<part>") {
            case.cql("CREATE TYPE part (code text)");
        }
        case.cql(&format!("CREATE TABLE {definition}"));
        case.create_topic(&topic, 1, &[]);
        case.send_to(&topic, records);
        routes += &format!("[[route]]\ntopic = '{topic}'\ntable = '{table}'\n{options}\n");
    }
    case.pipeline(&routes);
    case
}

fn keyed(key: impl AsRef<[u8]>, value: Value) -> Record {
    Record::from(value).key(key)
}
