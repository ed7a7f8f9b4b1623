//! Draws the warnings from what many records have shown, and says how many of them each route took.

use std::sync::atomic::Ordering::Relaxed;

use strait_codec::decode::Format;
use strait_codec::table::{CollectionType, ColumnType, NativeType, Table};

use super::evidence::{Absence, SourceEvidence};
use super::{Warning, WarningKind};
use crate::config::{Action, Condition, Route, Source, Step};
use crate::route::Plan;
use crate::route::column_plan::Binding;
use crate::route::route_plan::RoutePlan;

/// What other tools call their comparisons, as in `{ gte = 1 }`.
const OPERATOR_NAMES: [&str; 11] =
    ["eq", "ne", "neq", "gt", "gte", "lt", "lte", "in", "not", "regex", "exists"];

/// How many of its topics' records a route took. Tombstones and records that do not decode are left out.
#[derive(Debug, Clone, Copy)]
pub struct Coverage<'p> {
    /// The route.
    pub route: &'p Route,
    /// Its table.
    pub table: &'p Table,
    /// The records that met its conditions.
    pub taken: u64,
    /// All of them.
    pub offered: u64,
}

impl Plan {
    /// How many records each route took. The numbers are exact for the first [`super::ENOUGH_RECORDS`].
    pub fn coverage(&self) -> impl Iterator<Item = Coverage<'_>> {
        self.routes.iter().map(|plan| Coverage {
            route: &plan.route,
            table: self.table_of(plan),
            taken: plan.evidence.taken.load(Relaxed),
            offered: plan.evidence.offered.load(Relaxed),
        })
    }

    /// The warnings that at least `min_records` of the records routed so far support. With zero, it adds those that the
    /// file alone suggests.
    pub fn conclusions(&self, min_records: u64) -> Vec<Warning> {
        let mut warnings = Vec::new();
        for plan in &self.routes {
            let taken = plan.evidence.taken.load(Relaxed);
            let offered = plan.evidence.offered.load(Relaxed);
            if taken == 0 && offered >= min_records {
                warnings.extend(self.idle_route(plan, offered));
            }
            // The warning of an idle route says what its conditions lack.
            let is_explained = |source: &Source| {
                taken == 0
                    && plan
                        .route
                        .when
                        .iter()
                        .flat_map(|condition| condition.source.paths())
                        .any(|path| path == source)
            };
            for evidence in
                plan.evidence.sources.iter().filter(|evidence| !is_explained(evidence.outermost()))
            {
                if evidence.misses.load(Relaxed) >= min_records {
                    warnings.extend(absent_source(plan, evidence));
                }
            }
            if taken >= min_records {
                warnings.extend(unchanged_as_null(plan, self.table_of(plan)));
            }
        }
        warnings
    }

    fn idle_route(&self, plan: &RoutePlan, offered: u64) -> Option<Warning> {
        let evidence = &plan.evidence;
        let conditions = &plan.route.when;
        let furthest = evidence.unmet_condition.load(Relaxed);
        let compares = |condition: &&Condition| {
            evidence
                .of_condition(condition)
                .any(|path| path.is_never_there() && path.source == condition.source)
                && is_comparison(&condition.source)
        };
        if let Some(condition) = conditions.iter().skip(furthest).find(compares) {
            let message = format!(
                "it takes no record, because its condition {condition} has an operator in its path, and {} is never \
                 there. A table in `when` only tests for equality; write an expression, as in when = 'value.total >= 1'",
                condition.source
            );
            return Some(Warning::new(WarningKind::OperatorInPath, plan, (), message));
        }
        let condition = conditions.get(furthest).filter(|_| offered > 0)?;
        let cause = match (
            evidence.of_condition(condition).find(|path| path.is_never_there()),
            evidence.near_miss.get(),
        ) {
            (Some(path), _) => format!(", and {} is never there{}", path.name(&path.source), why(path)),
            (None, Some(seen)) => format!(", though one has {seen}"),
            (None, None) if self.may_be_rare(plan, &condition.source) => return None,
            (None, None) => String::new(),
        };
        let message = format!(
            "it takes none of {offered} records into {}: none meets {condition}{cause}; correct `when`",
            self.table_of(plan)
        );
        Some(Warning::new(WarningKind::IdleRoute, plan, (), message))
    }

    /// Whether a route that took nothing may just wait for a rare kind of record. Deletes are rare. So is any one kind
    /// where several routes tell the kinds apart by `source`, provided that no record was left over.
    fn may_be_rare(&self, plan: &RoutePlan, source: &Source) -> bool {
        let tests_it_too = |other: &RoutePlan| {
            other.index != plan.index
                && other
                    .route
                    .when
                    .iter()
                    .flat_map(|condition| condition.source.paths())
                    .any(|path| source.paths().any(|own| own == path))
        };
        !plan.evidence.has_skipped.load(Relaxed)
            && (plan.route.action == Action::Delete || self.routes.iter().any(tests_it_too))
    }
}

fn absent_source(plan: &RoutePlan, evidence: &SourceEvidence) -> Option<Warning> {
    let source = &evidence.source;
    let misses = evidence.misses.load(Relaxed);
    let subject = evidence.name(source);
    let (kind, message) = if !evidence.is_never_there() {
        return None;
    } else if has_operator(source) {
        let path = unquoted(source);
        let message = format!(
            "{path:?} is never there: it has an operator in its path, and a source only names a field; write it as {{ expr = {path:?} }}"
        );
        (WarningKind::OperatorInPath, message)
    } else if misses == 0 {
        return None;
    } else if matches!(evidence.reason.get(), Some(Absence::DeadEnd(_)))
        && plan.route.column_sources().any(|own| own == source)
    {
        // Each such record has earned its own warning.
        return None;
    } else {
        let message =
            format!("{subject} is in none of {misses} records{}; correct that source", why(evidence));
        (WarningKind::AbsentSource, message)
    };
    Some(Warning::new(kind, plan, subject, message))
}

/// The source as a user who meant a formula wrote it.
fn unquoted(source: &Source) -> String {
    let step = |step: &Step| if let Step::Field(name) = step { format!(".{name}") } else { step.to_string() };
    Source::whole(source.root.clone()).to_string() + &source.steps.iter().map(step).collect::<String>()
}

fn why(evidence: &SourceEvidence) -> String {
    match evidence.reason.get() {
        Some(Absence::DeadEnd(found)) => format!(" ({found})"),
        Some(Absence::Typo(near)) => format!(" (did you mean {}?)", evidence.name(near)),
        None => String::new(),
    }
}

fn has_operator(source: &Source) -> bool {
    let is_operator = |name: &str| {
        name.contains(['*', '+', '(', '<', '>', '=', '!', '|', '&'])
            || [" - ", " / ", " % "].iter().any(|spaced| name.contains(spaced))
    };
    source.steps.iter().any(|step| matches!(step, Step::Field(name) if is_operator(name)))
}

fn is_comparison(source: &Source) -> bool {
    has_operator(source)
        || matches!(&source.steps[..], [_, .., Step::Field(last)] if OPERATOR_NAMES.contains(&last.trim_start_matches('$')))
}

/// Debezium has a placeholder for most of PostgreSQL's large values, but for these types it sends null.
fn unchanged_as_null(plan: &RoutePlan, table: &Table) -> Vec<Warning> {
    let route = &plan.route;
    if route.format != Format::Debezium || route.action != Action::Upsert || plan.evidence.has_whole_rows() {
        return Vec::new();
    }
    let is_at_risk = |index: &usize| {
        let column = &table.columns[*index];
        let has_own_nulls = route
            .columns
            .iter()
            .any(|rule| rule.nulls_clear.is_some() && table.place_of(&rule.column) == Some(*index));
        let is_geometry = plan.evidence.geometries[*index].load(Relaxed)
            || matches!(&plan.columns[*index].binding, Binding::From(source) if source.steps.last() == Some(&Step::Field("wkb".into())));
        plan.columns[*index].nulls_clear
            && !has_own_nulls
            && matches!(plan.columns[*index].binding, Binding::SameName | Binding::From(_))
            && (is_geometry || lacks_placeholder(&column.column_type))
    };
    let warning = |index: usize| {
        let name = &table.columns[index].name;
        let message = format!(
            "an update that leaves a large vector, geometry or array of numbers alone makes Debezium for PostgreSQL send \
             null, which would erase column `{name}` of {table}. Set REPLICA IDENTITY FULL on the source table, or \
             {name} = {{ nulls = \"unset\" }} under [route.columns]; nulls = \"clear\" there says that its nulls are real"
        );
        Warning::new(WarningKind::UnchangedAsNull, plan, index, message)
    };
    (table.key_columns..table.columns.len()).filter(is_at_risk).map(warning).collect()
}

fn lacks_placeholder(column_type: &ColumnType<'_>) -> bool {
    match column_type {
        ColumnType::Vector { .. } => true,
        ColumnType::Collection {
            typ: CollectionType::List(element) | CollectionType::Set(element), ..
        } => {
            matches!(
                **element,
                ColumnType::Native(NativeType::Float | NativeType::Double | NativeType::Decimal)
            )
        }
        ColumnType::UserDefinedType { definition, .. } => {
            definition.field_types.iter().any(|(name, _)| matches!(&**name, "wkb" | "vector"))
        }
        _ => false,
    }
}
