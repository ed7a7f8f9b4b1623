//! Finds the routes that leave tombstones. Once those are purged, the replay of an older write brings data back.

use strait_codec::decode::Format;
use strait_codec::table::Column;

use super::Plan;
use crate::config::{Action, Route};

impl Plan {
    /// The routes into table `index` that can delete a row, clear a cell, replace or shrink a collection, or write
    /// something that expires.
    pub fn removing_routes(&self, index: usize, has_default_ttl: bool) -> impl Iterator<Item = &Route> {
        let columns = self.tables[index].value_columns();
        self.routes_into(index).filter(move |route| match route.action {
            Action::Sum => false,
            Action::Delete => true,
            Action::Upsert => {
                let deletes = route.takes_tombstones() || route.format == Format::Debezium;
                let clears = (route.nulls_clear && !columns.is_empty())
                    || route.columns.iter().any(|rule| rule.nulls_clear == Some(true));
                let expires = has_default_ttl || route.lifetime.is_some();
                deletes || clears || expires || columns.iter().any(Column::is_multi_cell)
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::testing::plan_for;

    #[test]
    fn only_a_route_that_leaves_no_tombstone_of_any_kind_is_left_out() {
        let removes = |columns, rest: &str, has_default_ttl| {
            plan_for(columns, rest).removing_routes(0, has_default_ttl).next().is_some()
        };
        let plain = "id int key, n int";
        let only_adds = "tombstones = 'ignore'\nnulls = 'unset'";
        assert!(!removes(plain, only_adds, false));
        assert!(removes(plain, only_adds, true));
        assert!(removes("id int key, s set", only_adds, false));
        assert!(removes(plain, "tombstones = 'ignore'", false));
        assert!(removes(plain, "nulls = 'unset'", false));
        for setting in ["ttl = '1h'", "format = 'debezium'"] {
            assert!(removes(plain, &format!("{only_adds}\n{setting}"), false), "{setting}");
        }
    }
}
