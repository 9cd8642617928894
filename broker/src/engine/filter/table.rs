//! What is known of the rows that a filter is for. A view tells their columns. Without one, the stored objects do.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use hallpass_dependency_map::{NodeId, Relation};
use hallpass_metadata::{
    AnyRow, ColumnKind, Direction, JsonMap, ObjectRef, ObjectView, RelationName, RowCondition, RowField,
};
use serde_json::Value;

use super::reach::RowSet;
use crate::engine::snapshot::{ResolvedEntity, Snapshot, describe};
use crate::model::{Entity, Error, ObjectRow, ViewSchema};

pub(super) struct Table<'a> {
    snapshot: Snapshot<'a>,
    pub kind: &'a str,
    pattern: &'a Entity,
    view: Option<(&'a ObjectView, Arc<ViewSchema>)>,
    /// The types with a view whose rows can lie above these. One that its view places comes with that view.
    views_above: Vec<(&'a str, Option<&'a ObjectView>)>,
    stored_parent_types: OnceCell<BTreeSet<&'a str>>,
    /// For each attribute that a condition has read.
    stored_columns: RefCell<HashMap<String, StoredColumn>>,
}

/// What the stored objects have for an attribute.
struct StoredColumn {
    /// That of most of them.
    kind: Option<ColumnKind>,
    /// Most of those without a value have a JSON null, rather than no such key.
    is_null_stated: bool,
    /// Those that differ from the rest in either.
    irregular: Vec<NodeId>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cell {
    Missing,
    Null,
    Value(ColumnKind),
}

impl Cell {
    fn of(value: Option<&Value>) -> Self {
        match value {
            None => Self::Missing,
            Some(Value::Null) => Self::Null,
            Some(Value::Bool(_)) => Self::Value(ColumnKind::Bool),
            Some(Value::Number(_)) => Self::Value(ColumnKind::Number),
            Some(Value::String(_)) => Self::Value(ColumnKind::Text),
            Some(_) => Self::Value(ColumnKind::Other),
        }
    }
}

impl<'a> Table<'a> {
    pub(super) fn of(snapshot: Snapshot<'a>, pattern: &'a Entity) -> Result<Self, Error> {
        let kind = pattern.id.kind();
        let schema_of = |kind: &str| snapshot.answers()?.schema(kind);
        let view = snapshot.policy.object_view(kind).map(|(view, _)| schema_of(kind).map(|schema| (view, schema)));
        let (stored_parent_types, stored_columns) = Default::default();
        let (view, views_above) = (view.transpose()?, Vec::new());
        let mut table = Self { snapshot, kind, pattern, view, views_above, stored_parent_types, stored_columns };
        let mut others = Vec::new();
        for (other, view, _) in snapshot.policy.object_views() {
            let below = snapshot.stored_below(other.as_str())?;
            let kinds =
                BTreeSet::from_iter(below.iter().filter_map(|node| snapshot.view.name(node)).map(ObjectRef::kind));
            others.push((other.as_str(), view, kinds));
        }
        // Each type that joins them can bring further ones.
        while let Some(index) = others.iter().position(|(other, _, below)| {
            let is_stored_below =
                |it: &&str| table.is_named_as_parent(it) || (*it == kind && !table.is_placed_by_view());
            table.is_named_as_parent(other) || below.iter().any(is_stored_below)
        }) {
            let (other, view, _) = others.swap_remove(index);
            table.views_above.push((other, schema_of(other)?.has_parent.then_some(view)));
        }
        Ok(table)
    }

    pub(super) fn has_view(&self) -> bool {
        self.view.is_some()
    }

    fn placing_view(&self) -> Option<&'a ObjectView> {
        self.view.as_ref().filter(|(_, schema)| schema.has_parent).map(|(view, _)| *view)
    }

    pub(super) fn is_placed_by_view(&self) -> bool {
        self.placing_view().is_some()
    }

    /// Whether these rows, or those above them, can name a parent of the type.
    fn is_named_as_parent(&self, kind: &str) -> bool {
        let mut views = self.views_above.iter().filter_map(|(_, view)| *view).chain(self.placing_view());
        views.any(|view| self.snapshot.policy.may_be_parent(view, kind))
    }

    /// Whether the children that a path reaches are named by their parents, and not one by one.
    pub(super) fn is_told_by_parent(&self, finds_unstored: bool) -> bool {
        if self.has_view() { self.is_placed_by_view() } else { finds_unstored }
    }

    /// The type of the rows above these that a walk has not seen where they are, if there are such.
    pub(super) fn rows_in_between<'n>(
        &self,
        descended_from: impl Iterator<Item = &'n ObjectRef> + Clone,
        taken_as_stored: &[&ObjectRef],
        unstored_starts: &[ObjectRef],
    ) -> Option<&'a str> {
        let is_missed = |(kind, view): &&(&str, Option<&ObjectView>)| {
            unstored_starts.iter().any(|start| start.kind() == *kind)
                || view.is_some_and(|view| {
                    taken_as_stored.iter().any(|name| name.kind() == *kind)
                        || descended_from.clone().any(|name| self.snapshot.policy.may_be_parent(view, name.kind()))
                })
        };
        self.views_above.iter().find(is_missed).map(|(kind, _)| *kind)
    }

    /// The stored copies that a walk has come down through. Their rows may say that they are elsewhere.
    pub(super) fn copies_passed(&self, descended_from: &[NodeId]) -> Vec<&'a ObjectRef> {
        if self.views_above.is_empty() {
            return Vec::new();
        }
        let (Snapshot { view, policy, .. }, passed) = (self.snapshot, HashSet::from_iter(descended_from));
        let was_passed = |parent: Relation| view.find(&parent.to).is_some_and(|node| passed.contains(&node));
        let below = descended_from.iter().filter(|node| self.stored_parents(**node).any(was_passed));
        below.filter_map(|node| view.name(*node)).filter(|name| policy.has_object_view(name.kind())).collect()
    }

    fn stored_parents(&self, node: NodeId) -> impl Iterator<Item = Relation> + use<'a> {
        static PARENT: RelationName = RelationName::PARENT;
        self.snapshot.view.relations(node, &PARENT, Direction::Forward)
    }

    fn may_be_parent(&self, kind: &str) -> bool {
        if let Some((view, _)) = &self.view {
            return self.snapshot.policy.may_be_parent(view, kind);
        }
        let in_use = self.stored_parent_types.get_or_init(|| {
            let (view, mut kinds) = (self.snapshot.view, BTreeSet::new());
            for Relation { to, .. } in view.of_type(self.kind).flat_map(|node| self.stored_parents(node)) {
                if !kinds.contains(to.kind()) {
                    kinds.extend(view.find(&to).and_then(|node| view.name(node)).map(ObjectRef::kind));
                }
            }
            kinds
        });
        if in_use.is_empty() { kind != self.kind } else { in_use.contains(kind) }
    }

    /// Without those that no row has, such as `007`, which a database would take for 7.
    pub(super) fn ids<'n>(&self, objects: impl Iterator<Item = &'n ObjectRef>) -> Vec<Value> {
        let is_integer = self.view.as_ref().is_some_and(|(_, schema)| schema.has_integer_key);
        let is_possible = |id: &&str| !is_integer || id.parse::<i128>().is_ok_and(|number| number.to_string() == *id);
        objects.map(ObjectRef::id).filter(is_possible).map(Value::from).collect()
    }

    pub(super) fn condition(&self, rows: RowSet) -> RowCondition {
        let RowSet { is_all, mut objects, mut parents, inexpressible } = rows;
        for names in [&mut objects, &mut parents] {
            names.sort_unstable();
            names.dedup();
        }
        let by_type = parents.chunk_by(|one, other| one.kind() == other.kind());
        let below = by_type.filter(|names| self.may_be_parent(names[0].kind())).map(|names| {
            let ids = names.iter().map(|name| name.id().into()).collect();
            RowCondition::among(RowField::Parent(names[0].kind().into()), ids)
        });
        let named = [RowCondition::Constant(is_all), RowCondition::among(RowField::Id, self.ids(objects.iter()))];
        RowCondition::any(named.into_iter().chain(below).chain(inexpressible.map(RowCondition::Inexpressible)))
    }

    /// For a prohibition, stored attributes win over the request's.
    pub(super) fn any_row(&self, stored_wins: bool) -> impl AnyRow {
        UnknownRow { table: self, stored_wins }
    }

    fn scan(&self, name: &str) -> StoredColumn {
        let view = self.snapshot.view;
        let mut by_cell = BTreeMap::<_, Vec<_>>::new();
        for (node, attributes) in view.of_type(self.kind).filter_map(|node| Some((node, view.attributes(node)?))) {
            by_cell.entry(Cell::of(attributes.to_map().get(name))).or_default().push(node);
        }
        let most = |has_value: bool| {
            let cells = by_cell.iter().filter(|(cell, _)| matches!(cell, Cell::Value(_)) == has_value);
            // A view's rows have no such column, so every stored copy that has the attribute stands out.
            cells.filter(|_| !self.has_view()).max_by_key(|(_, nodes)| nodes.len()).map(|(cell, _)| *cell)
        };
        let (with, without) = (most(true), most(false).unwrap_or(Cell::Missing));
        let others = by_cell.into_iter().filter(|(cell, _)| Some(*cell) != with && *cell != without);
        StoredColumn {
            kind: if let Some(Cell::Value(kind)) = with { Some(kind) } else { None },
            is_null_stated: without == Cell::Null,
            irregular: others.flat_map(|(_, nodes)| nodes).collect(),
        }
    }

    /// The stored objects whose attributes or parents do not fit into the columns that the condition reads.
    pub(super) fn irregular_objects(&self, condition: &RowCondition) -> Vec<ObjectRef> {
        let mut named = HashSet::default();
        for leaf in condition.leaves().into_iter().filter(|_| !self.has_view()) {
            if let RowCondition::In(RowField::Parent(kind), ids) | RowCondition::NotIn(RowField::Parent(kind), ids) =
                leaf
            {
                named.extend(ids.iter().filter_map(|id| Some((kind.as_str(), id.as_str()?))));
            }
        }
        let is_misplaced = |node: &NodeId| {
            let all = Vec::from_iter(self.stored_parents(*node));
            all.iter().filter(|it| named.contains(&(it.to.kind(), it.to.id()))).any(|it| {
                (it.valid_from.is_some() || it.valid_until.is_some() || it.when.is_some())
                    || all.iter().filter(|other| other.to.kind() == it.to.kind()).nth(1).is_some()
            })
        };
        let (view, columns) = (self.snapshot.view, self.stored_columns.borrow());
        let misplaced = (!named.is_empty()).then(|| view.of_type(self.kind).filter(is_misplaced)).into_iter().flatten();
        let nodes = columns.values().flat_map(|column| column.irregular.iter().copied()).chain(misplaced);
        nodes.filter_map(|node| view.name(node)).cloned().collect()
    }
}

struct UnknownRow<'t, 'a> {
    table: &'t Table<'a>,
    stored_wins: bool,
}

impl AnyRow for UnknownRow<'_, '_> {
    fn column(&self, name: &str) -> Option<ColumnKind> {
        let table = self.table;
        let mut of_view = table.view.iter().flat_map(|(_, schema)| &schema.attributes);
        if let Some((_, kind)) = of_view.find(|(own, _)| **own == *name) {
            // Its variable could be taken for that of a parent.
            return Some(if name.starts_with("parent.") { ColumnKind::Other } else { *kind });
        }
        if !self.stored_wins && name != "parent" && table.pattern.properties.contains_key(name) {
            return None;
        }
        let mut columns = table.stored_columns.borrow_mut();
        let column = columns.entry(name.to_owned()).or_insert_with(|| table.scan(name));
        let is_about_parent = name == "parent" || name.starts_with("parent.");
        let kind = if is_about_parent { ColumnKind::Other } else { column.kind.unwrap_or(ColumnKind::Any) };
        (!table.has_view()).then_some(kind)
    }

    fn describe(&self, values: &JsonMap) -> Value {
        let Table { pattern, view, stored_columns, .. } = self.table;
        let row = view.as_ref().map(|(_, schema)| {
            let attributes = schema.attributes.iter().map(|(name, _)| (Arc::clone(name), values.get(&**name).cloned()));
            ObjectRow { parent: None, attributes: attributes.collect() }
        });
        let mut stored = values.clone();
        for (name, _) in stored_columns.borrow().iter().filter(|(_, column)| column.is_null_stated) {
            stored.entry(name).or_insert(Value::Null);
        }
        let entity =
            ResolvedEntity { name: &pattern.id, node: None, overlay: Some(&pattern.properties), row: row.as_ref() };
        describe(entity, Some(stored), self.stored_wins)
    }
}
