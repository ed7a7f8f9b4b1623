//! Resolves variables, and compiles the constant start of each path into a source.

use cel::common::ast::{Expr, IdedExpr};

use super::{Compiled, Compiler};
use crate::config::{Root, Source, Step, nearest};
use crate::expression::SourceUse;
use crate::expression::datum::Datum;
use crate::expression::number::Number;
use crate::expression::tree::{Lookup, Node};

const VARIABLES: [&str; 5] = ["value", "key", "item", "header", "meta"];
const HEADER_NEEDS_NAME: &str = "a header needs a constant name, as in header.region or header[\"trace-id\"]";
const META_NEEDS_NAME: &str = "`meta` needs a constant name, as in meta.offset";

impl<'t> Compiler<'t> {
    pub(super) fn variable(&mut self, node: &IdedExpr, name: &str) -> Compiled {
        if let Some(index) = self.locals.iter().rposition(|local| local.name == name) {
            return Ok(Node::Local(index));
        }
        let root = match name.trim_start_matches('.') {
            "value" => Root::Value,
            "key" => Root::Key,
            "item" => Root::Item,
            "header" => return Err(self.error(node, HEADER_NEEDS_NAME)),
            "meta" => return Err(self.error(node, META_NEEDS_NAME)),
            _ => return Err(self.error(node, self.unknown_variable(node, name))),
        };
        Ok(self.lookup(Source::whole(root)))
    }

    fn unknown_variable(&self, node: &IdedExpr, name: &str) -> String {
        let hint = nearest(name, VARIABLES.into_iter().chain(self.locals.iter().map(|local| local.name)));
        let before = self.text.get(..self.syntax.offset(node)).unwrap_or_default();
        if before.strip_suffix('-').is_some_and(|before| before.ends_with(char::is_alphanumeric)) {
            return format!(
                "unknown variable `{name}`; a name with `-` needs brackets, as in header[\"trace-id\"]"
            );
        }
        format!(
            "unknown variable `{name}`; {hint} (a field is written value.{name}, and a string \"{name}\")"
        )
    }

    /// The name that `node` is, unless a macro's variable has that name.
    pub(super) fn global_name(&self, node: &'t IdedExpr) -> Option<&'t str> {
        match &node.expr {
            Expr::Ident(name) if self.locals.iter().all(|local| local.name != name) => {
                Some(name.trim_start_matches('.'))
            }
            _ => None,
        }
    }

    fn lookup(&mut self, source: Source) -> Node {
        self.lookups.push(Lookup { source, parent: None, is_optional: false });
        Node::Lookup(self.lookups.len() - 1)
    }

    /// `within.key` or `within[key]`.
    pub(super) fn step(&mut self, node: &IdedExpr, within: &'t IdedExpr, key: Node) -> Compiled {
        match (self.global_name(within), key.constant_text()) {
            (Some("header"), Some(name)) => {
                return Ok(self.lookup(Source::whole(Root::Header(name.to_owned()))));
            }
            (Some("meta"), Some(name)) => {
                let source =
                    Source::parse(&format!("meta.{name}")).map_err(|message| self.error(node, message))?;
                return Ok(self.lookup(source));
            }
            _ => {}
        }
        let within = self.node(within)?;
        let step = match key.constant() {
            Some(Datum::Text(name)) => Some(Step::Field(name.to_owned())),
            Some(Datum::Number(Number::Small(index, 0))) => usize::try_from(index).ok().map(Step::Index),
            _ => None,
        };
        if let (Node::Lookup(index), Some(step)) = (&within, step)
            && let source = &mut self.lookups[*index].source
            && matches!(source.root, Root::Value | Root::Key | Root::Item)
        {
            source.steps.push(step);
            return Ok(within);
        }
        let step = Node::Step { within: Box::new(within), key: Box::new(key), is_tested: false };
        self.note_member(&step);
        Ok(step)
    }

    /// Compiles a part whose sources are expected to be absent at times.
    pub(super) fn optional(&mut self, compile: impl FnOnce(&mut Self) -> Compiled) -> Compiled {
        let first = self.lookups.len();
        let first_member = self.members.len();
        let node = compile(self)?;
        for lookup in &mut self.lookups[first..] {
            lookup.is_optional = true;
        }
        for member in &mut self.members[first_member..] {
            member.field.is_optional = true;
        }
        Ok(node)
    }

    /// Compiles a part of which the expression asks whether it is there.
    pub(super) fn tested(&mut self, node: &'t IdedExpr) -> Compiled {
        let mut node = self.optional(|this| this.node(node))?;
        match &mut node {
            Node::Step { is_tested, .. } => *is_tested = true,
            Node::Lookup(index) => {
                let lookup = &mut self.lookups[*index];
                let mut parent = lookup.source.clone();
                lookup.parent = parent.steps.pop().map(|_| parent);
            }
            _ => {}
        }
        Ok(node)
    }
}

/// Each source once. It is optional if the expression anywhere expects it, or an object around it, to be absent.
pub(super) fn sources(lookups: &[Lookup]) -> Vec<SourceUse> {
    let mut sources: Vec<SourceUse> = Vec::new();
    for Lookup { source, .. } in lookups {
        let guards = |other: &Lookup| {
            other.is_optional
                && other.source.root == source.root
                && source.steps.starts_with(&other.source.steps)
        };
        if sources.iter().all(|known| known.source != *source) {
            sources.push(SourceUse { source: source.clone(), is_optional: lookups.iter().any(guards) });
        }
    }
    sources
}
