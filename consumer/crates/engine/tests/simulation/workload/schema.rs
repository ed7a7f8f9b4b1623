//! Defines the tables, and plans the pipeline for them. Every column has a name of one letter, and holds integers.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use strait_codec::table::{
    BLOCK_COLUMN, CollectionType, Column, ColumnType, NativeType, Table, TableOptions,
};
use strait_pipeline::config::{Limits, Pipeline, WriteTime};
use strait_pipeline::route::Plan;

use super::event::{DATED_NOW_TABLES, Route};

pub const TOPIC: &str = "events";

/// What decides the timestamps of the tables that can be dated now.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dating {
    /// Nothing is set, so they are dated by the log at first.
    Default,
    /// They have CDC, so they are dated now.
    Cdc,
    /// Their routes say `write_time = "log"`.
    Log,
}

/// The pipeline before and after its fix, planned for the tables of one run.
pub struct Plans {
    /// The plan with the route that rejects records.
    pub broken: Arc<Plan>,
    /// The plan without that route.
    pub fixed: Arc<Plan>,
    pub limits: Limits,
    pub dating: Dating,
    routes: Vec<Route>,
    is_list_frozen: bool,
    has_spare_column: bool,
}

impl Plans {
    /// Plans only the given `routes` of the file, because setting up a worker is much of the cost of a run.
    pub fn new(routes: &[Route], is_list_frozen: bool, dating: Dating) -> Self {
        Self::of(routes, is_list_frozen, dating, false)
    }

    fn of(routes: &[Route], is_list_frozen: bool, dating: Dating, has_spare_column: bool) -> Self {
        static FILE: LazyLock<Pipeline> = LazyLock::new(|| {
            let (pipeline, errors) =
                Pipeline::parse(include_str!("pipeline.toml"), "pipeline.toml", Path::new(""));
            errors.into_result().expect("the pipeline file is valid");
            pipeline
        });
        let mut catalog = catalog(is_list_frozen, dating == Dating::Cdc);
        if has_spare_column {
            catalog[0].columns.push(column('z', is_list_frozen));
        }
        let plan = |pipeline: &Pipeline| Arc::new(Plan::new(pipeline, &catalog).expect("the routes fit"));
        let mut pipeline = FILE.clone();
        // The route that rejects records comes last in the file. It has no `Route`, and so is always kept.
        let mut in_file_order = Route::ALL.iter();
        pipeline.routes.retain(|_| in_file_order.next().is_none_or(|route| routes.contains(route)));
        for route in &mut pipeline.routes {
            route.write_time = (dating == Dating::Log).then_some(WriteTime::Log);
        }
        let broken = plan(&pipeline);
        pipeline.routes.pop();
        Self {
            broken,
            fixed: plan(&pipeline),
            limits: pipeline.limits,
            dating,
            routes: routes.to_vec(),
            is_list_frozen,
            has_spare_column,
        }
    }

    /// The same routes and tables, with another `dating`.
    pub fn with_dating(&self, dating: Dating) -> Self {
        Self::of(&self.routes, self.is_list_frozen, dating, self.has_spare_column)
    }

    /// The plans after the table `rows` has gained or lost a column that no record sets.
    pub fn altered(&self) -> Self {
        Self::of(&self.routes, self.is_list_frozen, self.dating, !self.has_spare_column)
    }
}

fn catalog(is_list_frozen: bool, has_cdc: bool) -> Vec<Table> {
    let table = |name: &str, columns: &str| Table {
        keyspace: "ks".to_owned(),
        name: name.to_owned(),
        columns: columns.chars().map(|name| column(name, is_list_frozen)).collect(),
        partition_columns: 1,
        key_columns: 3,
        options: TableOptions::default(),
    };
    let mut sums = Table { key_columns: 2, ..table("sums", "pvw") };
    let column_type = ColumnType::Native(NativeType::Text);
    sums.columns.insert(1, Column { name: BLOCK_COLUMN.to_owned(), column_type, is_static: false });
    let mut tables =
        vec![table("rows", "pablmstvw"), table("timed", "pabvw"), table("versions", "pabv"), sums];
    for table in &mut tables {
        table.options.has_cdc = has_cdc && table.name.starts_with(DATED_NOW_TABLES);
    }
    tables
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
