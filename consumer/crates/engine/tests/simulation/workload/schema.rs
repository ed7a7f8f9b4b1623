//! The tables and the plans. Every column has a name of one letter, and holds integers.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use strait_codec::table::{BLOCK_COLUMN, CollectionType, Column, ColumnType, NativeType, Table};
use strait_pipeline::config::{Limits, Pipeline};
use strait_pipeline::route::Plan;

use super::event::Route;

pub const TOPIC: &str = "events";

/// The pipeline, fitted to one kind of tables.
pub struct Plans {
    pub flawed: Arc<Plan>,
    /// Without the route that rejects records.
    pub mended: Arc<Plan>,
    pub limits: Limits,
}

impl Plans {
    /// With only these of the file's routes, as a worker's set-up is much of a run's cost.
    pub fn new(routes: &[Route], is_list_frozen: bool) -> Self {
        static FILE: LazyLock<Pipeline> = LazyLock::new(|| {
            let (pipeline, faults) =
                Pipeline::parse(include_str!("pipeline.toml"), "pipeline.toml", Path::new(""));
            faults.into_result().expect("the pipeline file is sound");
            pipeline
        });
        let table = |(name, columns): (&str, &str)| Table {
            keyspace: "ks".to_owned(),
            name: name.to_owned(),
            columns: columns.chars().map(|name| column(name, is_list_frozen)).collect(),
            partition_columns: 1,
            key_columns: 3,
        };
        let mut sums = Table { key_columns: 2, ..table(("sums", "pvw")) };
        let column_type = ColumnType::Native(NativeType::Text);
        sums.columns.insert(1, Column { name: BLOCK_COLUMN.to_owned(), column_type, is_static: false });
        let mut catalog =
            Vec::from([("rows", "pablmstvw"), ("timed", "pabvw"), ("versions", "pabv")].map(table));
        catalog.push(sums);
        let plan = |pipeline: &Pipeline| Arc::new(Plan::new(pipeline, &catalog).expect("the routes fit"));
        let (mut pipeline, mut order) = (FILE.clone(), Route::ALL.iter());
        pipeline.routes.retain(|_| order.next().is_none_or(|route| routes.contains(route)));
        let flawed = plan(&pipeline);
        pipeline.routes.pop();
        Self { flawed, mended: plan(&pipeline), limits: pipeline.limits }
    }
}

fn column(name: char, is_list_frozen: bool) -> Column {
    let int = || Box::new(ColumnType::Native(NativeType::Int));
    let column_type = match name {
        'l' => ColumnType::Collection { frozen: is_list_frozen, typ: CollectionType::List(int()) },
        'm' => ColumnType::Collection { frozen: false, typ: CollectionType::Map(int(), int()) },
        't' => ColumnType::Collection { frozen: false, typ: CollectionType::Set(int()) },
        _ => *int(),
    };
    Column { name: name.to_string(), column_type, is_static: name == 's' }
}
