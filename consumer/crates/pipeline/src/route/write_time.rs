//! Chooses what dates the writes of each table, and says what cannot work on a table with CDC.
//!
//! ScyllaDB dates a change in its CDC log by the write's own timestamp, and refuses one that is far from the present.
//! So such a table is dated now, unless one of its routes needs other timestamps.

use strait_codec::table::Table;

use super::Plan;
use super::route_plan::RoutePlan;
use crate::config::{Action, ConfigError, Route, WriteTime};

/// The setting that keeps `route` from being dated now, if it has one.
fn bars_now(route: &Route) -> Option<&'static str> {
    route.own_timestamps().or((route.write_time == Some(WriteTime::Log)).then_some("write_time = \"log\""))
}

fn routes_into(routes: &[RoutePlan], table: usize) -> impl Iterator<Item = &Route> {
    routes.iter().filter(move |plan| usize::from(plan.table) == table).map(|plan| &plan.route)
}

/// What dates the writes of the plan's table `index`. `None` if neither its routes nor the table itself ask for either.
pub(super) fn choose(
    table: &Table,
    index: usize,
    routes: &[RoutePlan],
) -> Result<Option<WriteTime>, ConfigError> {
    let asking = routes_into(routes, index).find(|route| route.write_time == Some(WriteTime::Now));
    // A route that both asks for it and bars it has an error of its own.
    let mut others = routes_into(routes, index).filter(|route| route.write_time != Some(WriteTime::Now));
    let barring = others.find_map(|route| Some((route, bars_now(route)?)));
    match (asking, barring) {
        (Some(asking), Some((barring, setting))) => Err(ConfigError::at(
            asking.line,
            format!(
                "this route dates its writes to {table} now, but the route at line {} has {setting}; the routes into \
                 one table must agree, so remove one of the two",
                barring.line
            ),
        )),
        (None, Some(_)) => Ok(Some(WriteTime::Log)),
        (asking, None) => Ok((asking.is_some() || table.options.has_cdc).then_some(WriteTime::Now)),
    }
}

impl Plan {
    /// What dates the writes of table `index`. If this is `None`, the table stays as its checkpoints have it, which
    /// at first is by the log.
    pub fn write_time(&self, index: usize) -> Option<WriteTime> {
        self.write_times[index]
    }

    /// A warning for each table with CDC that is not dated now, and for each that is dated now and fed by several
    /// topics.
    pub(super) fn write_time_warnings(&self) -> Vec<String> {
        let warning = |(index, table): (usize, &Table)| match self.write_time(index)? {
            WriteTime::Log if table.options.has_cdc => routes_into(&self.routes, index)
                .find_map(|route| Some(cdc_warning(table, route, bars_now(route)?))),
            WriteTime::Now if self.has_several_topics(index) => Some(format!(
                "{table} is dated now, and more than one topic can feed it. If two partitions write one row, the \
                 record that is read last wins, and a replay can change which that is; give each row one topic"
            )),
            WriteTime::Log | WriteTime::Now => None,
        };
        self.tables.iter().enumerate().filter_map(warning).collect()
    }

    fn has_several_topics(&self, index: usize) -> bool {
        let routes = || routes_into(&self.routes, index);
        let mut names = routes().flat_map(|route| route.topics.names());
        let first = names.next();
        routes().any(|route| route.topics.has_pattern()) || names.any(|name| Some(name) != first)
    }
}

fn cdc_warning(table: &Table, route: &Route, setting: &str) -> String {
    let line = route.line;
    let consequence = if route.action == Action::Sum && table.has_blocks() {
        "ScyllaDB will refuse every write, because a total's timestamp is not a time; turn CDC off for this table"
    } else if route.action == Action::Sum {
        "Readers of its CDC log will see each increment that is repeated; turn CDC off, or allow for that"
    } else {
        "ScyllaDB can refuse a timestamp that is more than 5 s from the present, which stops that record's partition, \
         and readers of the CDC log miss changes dated in their past; remove that setting"
    };
    format!(
        "{table} has CDC or a vector index, but is not dated now, because the route at line {line} has {setting}. \
         {consequence}"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{parse, table};

    const SECOND_ROUTE: &str = "[[route]]\ntopic = 't'\ntable = 't'\n";

    fn plan(has_cdc: bool, rest: &str) -> Result<Plan, String> {
        let (pipeline, errors) = parse(rest);
        errors.into_result().map_err(|errors| errors.to_string())?;
        let mut table = table("id int key, n int");
        table.options.has_cdc = has_cdc;
        Plan::new(&pipeline, &vec![table]).map_err(|errors| format!("{errors:?}"))
    }

    #[test]
    fn a_table_with_cdc_is_dated_now_unless_a_route_needs_other_timestamps() {
        let second_has_version = format!("{SECOND_ROUTE}version = 'value.at'");
        let cases = [
            (false, "", None, None),
            (false, "write_time = 'now'", Some(WriteTime::Now), None),
            (false, "write_time = 'log'", Some(WriteTime::Log), None),
            (true, "", Some(WriteTime::Now), None),
            (true, "write_time = 'log'", Some(WriteTime::Log), Some("line 3 has write_time = \"log\"")),
            (true, &second_has_version, Some(WriteTime::Log), Some("line 6 has `version`")),
            (true, "[[route]]\ntopic = 'u'\ntable = 't'", Some(WriteTime::Now), Some("more than one topic")),
            (true, SECOND_ROUTE, Some(WriteTime::Now), None),
        ];
        for (has_cdc, rest, write_time, warning) in cases {
            let plan = plan(has_cdc, rest).unwrap();
            assert_eq!(plan.write_time(0), write_time, "{rest}");
            let warnings = plan.write_time_warnings();
            assert_eq!(warnings.len(), usize::from(warning.is_some()), "{warnings:?}");
            assert!(warning.is_none_or(|part| warnings[0].contains(part)), "{warnings:?}");
        }
    }

    #[test]
    fn routes_that_disagree_are_refused() {
        let error = |rest: &str| plan(false, rest).unwrap_err();
        assert!(
            error(&format!("write_time = 'now'\n{SECOND_ROUTE}write_time = 'log'")).contains("must agree")
        );
        assert!(error("write_time = 'now'\nversion = 'value.at'").contains("cannot be dated now"));
        assert!(error("write_time = 'now'\naction = 'sum'").contains("cannot be dated now"));
    }
}
