//! Roles that are held through other roles.
//!
//! Inheritance is worked out once, when the policy is loaded. No decision then recurses from role to role.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexMap;
use petgraph::algo::toposort;
use petgraph::graph::{DiGraph, NodeIndex};

use super::problem::{DocumentPath, Fault};
use super::{HoldingRule, Role};
use crate::ids::RoleName;
use crate::path::Path;

const MAX_RULES_OF_A_ROLE: usize = 1_000;
/// Counted before repeats are dropped, since that is the work of expanding.
const MAX_INHERITED_RULES: usize = 200_000;
const MAX_LINKS: usize = 32;

/// One way of holding a role: a rule that names no role, and the rules by which the role is inherited from there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExpandedRule {
    /// It leads from the subject.
    pub base: Arc<HoldingRule>,
    /// Each leads on from the one before. Those with neither a path nor a condition are left out.
    pub links: Vec<Arc<HoldingRule>>,
    /// Which of the role's own rules this comes from.
    pub index: usize,
    /// One of the roles on the way has `route_vacancies`.
    pub routes_vacancies: bool,
}

impl ExpandedRule {
    /// The base, and then the links.
    pub fn parts(&self) -> impl Iterator<Item = &HoldingRule> + Clone {
        [&self.base].into_iter().chain(&self.links).map(Arc::as_ref)
    }

    /// Whether the role is held on whatever the base is held on, be it stored or not.
    pub fn keeps_objects(&self) -> bool {
        self.links.iter().filter_map(|link| link.path.as_ref()).all(Path::includes_start)
    }

    /// Whether any part has a condition.
    pub fn has_condition(&self) -> bool {
        self.parts().any(|part| part.when.is_some())
    }
}

/// Positions of roles, each after those that it inherits from.
fn in_order(roles: &IndexMap<RoleName, Role>) -> Result<Vec<usize>, Fault> {
    let mut graph = DiGraph::<(), ()>::new();
    roles.iter().for_each(|_| _ = graph.add_node(()));
    for (heir, role) in roles.values().enumerate() {
        for source in role.rules().iter().filter_map(|rule| roles.get_index_of(rule.role.as_ref()?)) {
            graph.add_edge(NodeIndex::new(source), NodeIndex::new(heir), ());
        }
    }
    toposort(&graph, None).map(|order| order.into_iter().map(NodeIndex::index).collect()).map_err(|_| {
        let is_circle = |group: &Vec<NodeIndex>| group.len() > 1 || graph.contains_edge(group[0], group[0]);
        let mut circle = petgraph::algo::kosaraju_scc(&graph).into_iter().find(is_circle).unwrap_or_default();
        circle.sort_unstable();
        let names = circle.iter().take(10).filter_map(|node| Some(roles.get_index(node.index())?.0.as_str()));
        let names = Vec::from_iter(names);
        DocumentPath::root("roles").key(names.first().unwrap_or(&"")).key("held_by").fault(format!(
            "roles may not inherit in a circle, as `{}` would; to pass a role down a hierarchy, end its path in \
             `^parent*`",
            names.join("`, `")
        ))
    })
}

/// Fills in every role's expanded rules. A rule that names an unknown role gives none.
pub(super) fn expand(roles: &mut IndexMap<RoleName, Role>) -> Result<(), Fault> {
    let mut inherited = 0;
    for position in in_order(roles)? {
        let Some((name, role)) = roles.get_index(position) else { continue };
        let refuse = |message: String| Err(DocumentPath::root("roles").key(name).key("held_by").fault(message));
        let (mut expanded, mut seen) = (Vec::new(), HashSet::new());
        for (index, rule) in role.rules().iter().enumerate() {
            let (own, routes_vacancies) = (Arc::new(rule.clone()), role.route_vacancies);
            let Some(source) = &rule.role else {
                expanded.push(ExpandedRule { base: own, links: Vec::new(), index, routes_vacancies });
                continue;
            };
            for earlier in roles.get(source).into_iter().flat_map(Role::expanded_rules) {
                let routes_vacancies = routes_vacancies || earlier.routes_vacancies;
                let mut next = ExpandedRule { index, routes_vacancies, ..earlier.clone() };
                next.links.extend((rule.path.is_some() || rule.when.is_some()).then(|| Arc::clone(&own)));
                inherited += 1;
                if next.links.len() > MAX_LINKS {
                    return refuse(format!("a role may be inherited through {MAX_LINKS} paths and conditions"));
                }
                // Two ways through the same hierarchy of roles are one.
                if seen.insert((Vec::from_iter(next.parts().map(std::ptr::from_ref)), routes_vacancies)) {
                    expanded.push(next);
                }
                if seen.len() > MAX_RULES_OF_A_ROLE || inherited > MAX_INHERITED_RULES {
                    return refuse(format!(
                        "a role may inherit {MAX_RULES_OF_A_ROLE} rules, and all roles together {MAX_INHERITED_RULES}"
                    ));
                }
            }
        }
        roles[position].expanded = expanded;
    }
    Ok(())
}
