//! Where a path would have to know the place of a row that no question names.
//!
//! Rows are looked up for the resource and for a ticket's object. A path that reaches another row by a relation and goes
//! up from it, or comes down to one and goes on by a relation, would use a parent that may be out of date.

use std::collections::{BTreeMap, BTreeSet};

use super::problem::DocumentPath;
use super::{ExpandedRule, Grant, Policy, Validator};
use crate::ids::RelationName;
use crate::path::{Direction, Repeat, Segment, Step};

/// A relation that a path follows right before going up the hierarchy, or right after coming down.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RelationBesideHierarchy {
    /// It is never `parent`.
    pub relation: RelationName,
    /// The way in which the relation leads away from the object whose parent the path uses.
    pub direction: Direction,
    /// The path may use the parents of that object's ancestors too.
    pub is_far: bool,
}

/// The steps of a path, and which may follow which.
#[derive(Default)]
struct Steps<'a> {
    all: Vec<(Option<&'a RelationName>, Direction)>,
    follows: Vec<(usize, usize)>,
}

impl<'a> Steps<'a> {
    fn add(&mut self, relation: Option<&'a RelationName>, direction: Direction, before: &[usize]) -> usize {
        self.follows.extend(before.iter().map(|earlier| (*earlier, self.all.len())));
        self.all.push((relation.filter(|name| **name != RelationName::PARENT), direction));
        self.all.len() - 1
    }

    /// Takes the steps that can come just before the segments, and returns those that can be the last afterwards.
    fn add_path(&mut self, segments: &'a [Segment], is_reversed: bool, mut last: Vec<usize>) -> Vec<usize> {
        let mut ordered = Vec::from_iter(segments);
        if is_reversed {
            ordered.reverse();
        }
        for segment in ordered {
            let (is_optional, is_repeated);
            // Stands for whatever comes before, so that the links from it tell where the segment starts.
            let (start, first_link) = (usize::MAX, self.follows.len());
            let mut ends = match segment {
                Segment::Step(step) => {
                    let (relation, direction, repeat) = match step {
                        Step::Follow(relation, direction, repeat) => (Some(relation), *direction, *repeat),
                        Step::Nearest(_, direction) => (None, *direction, Repeat::OneOrMore),
                        Step::Below => (None, Direction::Backward, Repeat::OneOrMore),
                    };
                    (is_optional, is_repeated) = (repeat == Repeat::ZeroOrMore, repeat != Repeat::Once);
                    vec![self.add(relation, if is_reversed { direction.reversed() } else { direction }, &[start])]
                }
                Segment::Group(group) => {
                    (is_optional, is_repeated) = (group.is_optional, group.is_repeated);
                    let is_reversed = is_reversed != (group.direction == Direction::Backward);
                    group.alternatives.iter().flat_map(|path| self.add_path(path, is_reversed, vec![start])).collect()
                }
            };
            let is_optional = is_optional || ends.contains(&start);
            ends.retain(|end| *end != start);
            let starts = Vec::from_iter(self.follows.extract_if(first_link.., |(from, _)| *from == start));
            let before = last.iter().chain(ends.iter().filter(|_| is_repeated));
            self.follows.extend(before.flat_map(|from| starts.iter().map(|(_, to)| (*from, *to))));
            if is_optional {
                ends.append(&mut last);
            }
            last = ends;
        }
        last
    }

    fn is_along_hierarchy(&self, step: usize, direction: Direction) -> bool {
        self.all[step] == (None, direction)
    }

    /// Whether the hierarchy is followed the same way just after the step if that is up, and just before it if down.
    fn goes_on(&self, step: usize, direction: Direction) -> bool {
        self.follows.iter().any(|(from, to)| match direction {
            Direction::Forward => *from == step && self.is_along_hierarchy(*to, direction),
            Direction::Backward => *to == step && self.is_along_hierarchy(*from, direction),
        })
    }

    fn beside_hierarchy(&self) -> impl Iterator<Item = ((RelationName, Direction), bool)> {
        self.follows.iter().filter_map(|(from, to)| match (self.all[*from], self.all[*to]) {
            ((Some(relation), way), (None, up @ Direction::Forward)) => {
                Some(((relation.clone(), way.reversed()), self.goes_on(*to, up)))
            }
            ((None, down @ Direction::Backward), (Some(relation), way)) => {
                Some(((relation.clone(), way), self.goes_on(*from, down)))
            }
            _ => None,
        })
    }

    /// A rule's path and, from where it ends, each of the role's grants. Step 0 stands for the start.
    fn of_rule(grants: &'a [Grant], rule: &'a ExpandedRule) -> Self {
        let mut steps = Self::default();
        let mut last = vec![steps.add(None, Direction::Forward, &[])];
        for path in rule.parts().filter_map(|part| part.path.as_ref()) {
            last = steps.add_path(path.segments(), false, last);
        }
        grants.iter().for_each(|grant| _ = steps.add_path(grant.path.segments(), false, last.clone()));
        steps
    }
}

impl Policy {
    /// Whether the type's view may say where its objects are.
    pub fn is_placed_by_view(&self, kind: &str) -> bool {
        self.object_view(kind).is_some_and(|(view, _)| view.may_have_column("parent"))
    }

    fn places_rows(&self) -> bool {
        self.object_views().any(|(kind, ..)| self.is_placed_by_view(kind.as_str()))
    }

    /// The relations that no object which a view places may have. Empty without such a view.
    pub fn relations_beside_hierarchy(&self) -> &[RelationBesideHierarchy] {
        &self.relations_beside_hierarchy
    }

    pub(super) fn find_relations_beside_hierarchy(&self) -> Vec<RelationBesideHierarchy> {
        if !self.places_rows() {
            return Vec::new();
        }
        let of_roles = self
            .roles()
            .flat_map(|(_, role)| role.expanded_rules().iter().map(|rule| Steps::of_rule(&role.grants, rule)));
        let of_actions = self.actions().flat_map(|(_, action)| &action.grants).map(|grant| {
            let mut steps = Steps::default();
            steps.add_path(grant.path.segments(), false, Vec::new());
            steps
        });
        let mut found = BTreeMap::<_, bool>::new();
        for steps in of_roles.chain(of_actions) {
            steps.beside_hierarchy().for_each(|(key, is_far)| *found.entry(key).or_default() |= is_far);
        }
        let each = found.into_iter();
        each.map(|((relation, direction), is_far)| RelationBesideHierarchy { relation, direction, is_far }).collect()
    }
}

impl Validator<'_> {
    /// The paths that go up from rows without any relation in the graph leading there.
    pub(super) fn check_paths_from_rows(&mut self) {
        let policy = self.policy;
        if !policy.places_rows() {
            return;
        }
        let grants = policy.roles().map(|(_, it)| &it.grants).chain(policy.actions().map(|(_, it)| &it.grants));
        let unless = grants.flatten().flat_map(|grant| &grant.unless);
        let restricting = BTreeSet::from_iter(
            unless.chain(policy.prohibitions().iter().flat_map(|rule| rule.roles.iter().flatten())),
        );
        for (name, role) in policy.roles() {
            let turns_at_rows = |rule: &ExpandedRule| {
                let steps = Steps::of_rule(&[], rule);
                let is_on_everything = rule.base.path.is_none() && rule.base.sql.is_none();
                let mut turns = (0..steps.all.len()).filter(|step| steps.goes_on(*step, Direction::Forward));
                turns.any(|step| steps.is_along_hierarchy(step, Direction::Backward) || (step == 0 && is_on_everything))
            };
            if restricting.contains(name) && role.expanded_rules().iter().any(turns_at_rows) {
                self.refuse(
                    DocumentPath::root("roles").key(name),
                    "a role that takes access away cannot come down the hierarchy and go up again, since it would miss rows",
                );
            }
            let climbs_from_rows = |rule: &&ExpandedRule| {
                let view = rule.base.sql.as_ref().and_then(|view| policy.document.role_views.get(view));
                view.is_some_and(|view| policy.is_placed_by_view(view.object.as_str()))
                    && Steps::of_rule(&role.grants, rule).goes_on(0, Direction::Forward)
            };
            if role.expanded_rules().iter().any(|rule| climbs_from_rows(&rule)) {
                self.refuse(
                    DocumentPath::root("roles").key(name),
                    "a path goes up from the rows that a role view names; let a role view name their parents instead",
                );
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn found(held_by: &str, grant: &str) -> Vec<String> {
        let grants = json!([{"type": "order", "operations": ["read"], "path": grant}]);
        let policy = Policy::from_json(json!({
            "version": 1,
            "types": {"team": {}, "order": {"operations": ["read"]}},
            "relations": ["a", "b"],
            "databases": {"shop": {"url": {"env": "URL"}}},
            "object_views": {"order": {"database": "shop", "query": "SELECT * FROM orders"}},
            "roles": {"role": {"held_by": [{"path": held_by}], "grants": grants}},
        }));
        let described = |it: &RelationBesideHierarchy| {
            let end = if it.direction == Direction::Forward { "from" } else { "to" };
            format!("{} {end}{}", it.relation, if it.is_far { " far" } else { "" })
        };
        policy.unwrap().relations_beside_hierarchy().iter().map(described).collect()
    }

    #[test]
    fn a_relation_counts_before_a_climb_and_after_a_descent() {
        for (held_by, grant, expected) in [
            ("a/^parent*", "below", &[][..]),
            ("parent*/a", "self", &[]),
            ("a", "parent", &["a to"]),
            ("a/parent", "parent", &["a to far"]),
            ("a/b?", "up(team)/below", &["a to far", "b to far"]),
            ("a/^parent/b", "self", &["b from"]),
            ("a/down(team)", "^b", &["b to far"]),
            ("^(parent/b)", "self", &[]),
            ("^(a/parent)", "self", &["a to"]),
            ("(parent/a)+", "self", &["a to"]),
            ("(a|b/b*)/(b|parent)", "self", &["a to", "b to"]),
        ] {
            assert_eq!(found(held_by, grant), expected, "{held_by} {grant}");
        }
    }
}
