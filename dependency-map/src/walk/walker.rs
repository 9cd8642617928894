//! Walking single steps, forward and backward.

use hallpass_metadata::{Direction, Expression, Input, JsonMap, ObjectRef, RelationName, Repeat, Step};
use jiff::Timestamp;

use crate::graph::View;
use crate::model::{Attributes, Fact, NodeId, NodeSet, Trace, Validity};

/// How many edges one walker may look at.
const MAX_EDGES: usize = 5_000_000;
/// What evaluating a relation's condition counts as.
const EDGES_PER_CONDITION: usize = 20;

/// A walk that grew too large. There is no partial answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the walk would look at more than {MAX_EDGES} relations")]
#[non_exhaustive]
pub struct WalkError;

/// Which relations count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    /// Those that are valid at the walker's time.
    Present,
    /// Those too that have yet to begin.
    Onward,
    /// Those that were valid at a fixed time.
    At(Timestamp),
}

/// Steps, and when they are walked.
pub type Leg<'p> = (&'p [Step], Moment);

/// Walks one view at one time and in one context, within one budget.
///
/// All walks of one walker share its budget of five million edges and add to its [`Trace`]. Reading through
/// [`Walker::view`] bypasses both.
///
/// ```
/// use hallpass_dependency_map::{Attributes, Graph, Moment, NodeSet, Relation, Walker};
/// use hallpass_metadata::{JsonMap, ObjectRef, Path, RelationName};
///
/// let (report, sales): (ObjectRef, ObjectRef) = ("report:q1".parse()?, "unit:sales".parse()?);
/// let (mut graph, mut touched) = (Graph::default(), Vec::new());
/// graph.put_object(report.clone(), Attributes::default(), &mut touched);
/// graph.put_object(sales.clone(), Attributes::default(), &mut touched);
/// graph.put_relation(&Relation::new(report.clone(), RelationName::PARENT, sales.clone()), &mut touched);
///
/// let (path, context): (Path, _) = ("up(unit)".parse()?, JsonMap::new());
/// let mut walker = Walker::new(graph.view(), "2026-03-01T08:00:00Z".parse()?, &context);
/// let starts: NodeSet = walker.find(&report).into_iter().collect();
/// let reached = walker.path_forward((path.segments(), Moment::Present), starts)?;
/// let names: Vec<_> = reached.iter().filter_map(|node| graph.view().name(node)).collect();
/// assert_eq!(names, [&sales]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Walker<'a> {
    view: View<'a>,
    now: Timestamp,
    context: &'a JsonMap,
    edges_left: usize,
    keeps_facts: bool,
    is_lenient: bool,
    is_restricting: bool,
    /// Within an odd number of a query's `NOT`s.
    pub(crate) is_negated: bool,
    trace: Trace,
}

impl<'a> Walker<'a> {
    /// `context` is what the conditions on relations see.
    pub fn new(view: View<'a>, now: Timestamp, context: &'a JsonMap) -> Self {
        Self {
            view,
            now,
            context,
            edges_left: MAX_EDGES,
            keeps_facts: false,
            is_lenient: false,
            is_restricting: false,
            is_negated: false,
            trace: Trace::default(),
        }
    }

    /// Makes the trace list every fact that is read.
    #[must_use]
    pub fn keeping_facts(self) -> Self {
        Self { keeps_facts: true, ..self }
    }

    /// Makes every relation count, whatever its dates and condition. For finding candidates and near misses.
    #[must_use]
    pub fn lenient(self) -> Self {
        Self { is_lenient: true, ..self }
    }

    /// For walks whose result takes access away: a condition that cannot be evaluated counts as true.
    #[must_use]
    pub fn restricting(self) -> Self {
        Self { is_restricting: true, ..self }
    }

    /// Whether [`Walker::restricting`] was called.
    pub fn is_restricting(&self) -> bool {
        self.is_restricting
    }

    /// What is being walked.
    pub fn view(&self) -> View<'a> {
        self.view
    }

    /// The walker's time.
    pub fn now(&self) -> Timestamp {
        self.now
    }

    /// What conditions see as `context`.
    pub fn context(&self) -> &'a JsonMap {
        self.context
    }

    /// What the walks so far depended on.
    pub fn trace(&self) -> &Trace {
        &self.trace
    }

    /// Notes that the result also depends on a condition that the caller evaluates.
    pub fn note_condition(&mut self, condition: &Expression) {
        self.trace.read_clock |= condition.reads("now");
        self.trace.read_context |= condition.reads("context");
    }

    /// Notes that the result can change at any moment.
    pub fn note_clock(&mut self) {
        self.trace.read_clock = true;
    }

    /// Notes that the result holds only for this context.
    pub fn note_context(&mut self) {
        self.trace.read_context = true;
    }

    pub(crate) fn note_boundary(&mut self, boundary: Timestamp) {
        self.trace.narrow_stable_range(boundary, self.now);
    }

    /// Looks an object up and notes whether it is there.
    pub fn find(&mut self, name: &ObjectRef) -> Option<NodeId> {
        let node = self.view.find(name);
        self.note_fact(|| node.map_or_else(|| Fact::missing_object(name), Fact::object));
        node
    }

    /// Lists the objects of a type, and notes that the result depends on which there are.
    pub fn of_type<'k>(&mut self, kind: &'k str) -> impl Iterator<Item = NodeId> + use<'a, 'k> {
        self.note_fact(|| Fact::objects_of_type(kind));
        self.view.of_type(kind)
    }

    /// Reads an object's attributes and notes that it did.
    pub fn attributes(&mut self, node: NodeId) -> Option<&'a Attributes> {
        self.note_fact(|| Fact::object(node));
        self.view.attributes(node)
    }

    /// Where the steps lead from `starts`.
    pub fn forward(&mut self, (steps, moment): Leg<'_>, starts: NodeSet) -> Result<NodeSet, WalkError> {
        steps.iter().try_fold(starts, |nodes, step| self.step(step, moment, false, &nodes))
    }

    /// From where the steps lead to one of `ends`.
    pub fn backward(&mut self, (steps, moment): Leg<'_>, ends: NodeSet) -> Result<NodeSet, WalkError> {
        steps.iter().rev().try_fold(ends, |nodes, step| self.step(step, moment, true, &nodes))
    }

    /// The object's parents.
    pub fn parents(&mut self, node: NodeId) -> Result<NodeSet, WalkError> {
        self.neighbours(&NodeSet::of(node), &RelationName::PARENT, Direction::Forward)
    }

    /// The object's parents, whatever the relations' dates and conditions.
    pub fn possible_parents(&mut self, node: NodeId) -> Result<NodeSet, WalkError> {
        let was_lenient = std::mem::replace(&mut self.is_lenient, true);
        let parents = self.parents(node);
        self.is_lenient = was_lenient;
        parents
    }

    /// Runs walks over another view of the same graph, within this walker's budget and trace. Ids that only that view
    /// has must not outlast them.
    pub fn over<'v, T>(&mut self, view: View<'v>, walk: impl FnOnce(Walker<'v>) -> (T, Walker<'v>)) -> T
    where
        'a: 'v,
    {
        let (result, after) = walk(Walker { view, trace: std::mem::take(&mut self.trace), ..*self });
        (self.edges_left, self.trace) = (after.edges_left, after.trace);
        result
    }

    /// `nodes` and all their ancestors.
    pub fn with_ancestors(&mut self, nodes: NodeSet) -> Result<NodeSet, WalkError> {
        self.transitive_closure(nodes, &RelationName::PARENT, Direction::Forward, Moment::Present, |_| true, |_| true)
    }

    /// The objects one valid edge away from any of `nodes`.
    pub fn neighbours(
        &mut self,
        nodes: &NodeSet,
        relation: &RelationName,
        way: Direction,
    ) -> Result<NodeSet, WalkError> {
        self.follow_once(nodes, relation, way, Moment::Present)
    }

    /// A guess at how many edges a step would look at, from the degrees alone.
    pub(super) fn estimate_cost(&self, step: &Step, reversed: bool, nodes: &NodeSet) -> usize {
        let (relation, direction, repeat) = step_edges(step, reversed);
        let edges: usize = nodes.iter().map(|node| self.view.graph.degree(node, relation, direction)).sum();
        let descends = *relation == RelationName::PARENT && direction == Direction::Backward;
        match repeat {
            Repeat::Once => edges,
            // Only the first level of a repeated step is known. Hierarchies fan out downwards and hardly at all
            // upwards.
            _ => edges.saturating_mul(edges).saturating_mul(if descends { 1_000 } else { 4 }),
        }
    }

    pub(super) fn step(
        &mut self,
        step: &Step,
        moment: Moment,
        reversed: bool,
        nodes: &NodeSet,
    ) -> Result<NodeSet, WalkError> {
        let (relation, direction, repeat) = step_edges(step, reversed);
        let view = self.view;
        if let Step::Nearest(kind, _) = step {
            let is_wanted = |node| view.is_a(node, kind.as_str());
            // Forward, a branch stops at its first object of the type. The exact reverse starts from such objects and
            // never enters another, since whatever lies beyond that one would have stopped there.
            if reversed {
                let found = nodes.iter().filter(|node| is_wanted(*node)).collect();
                return self.transitive_closure(found, relation, direction, moment, |_| true, |node| !is_wanted(node));
            }
            let seen =
                self.transitive_closure(nodes.clone(), relation, direction, moment, |node| !is_wanted(node), |_| true)?;
            return Ok(seen.iter().filter(|node| is_wanted(*node)).collect());
        }
        let first = match repeat {
            Repeat::Once => return self.follow_once(nodes, relation, direction, moment),
            Repeat::OneOrMore => self.follow_once(nodes, relation, direction, moment)?,
            Repeat::ZeroOrMore => nodes.clone(),
        };
        self.transitive_closure(first, relation, direction, moment, |_| true, |_| true)
    }

    fn follow_once(
        &mut self,
        nodes: &NodeSet,
        relation: &RelationName,
        direction: Direction,
        moment: Moment,
    ) -> Result<NodeSet, WalkError> {
        let mut reached = NodeSet::default();
        for node in nodes.iter() {
            self.visit_edges(node, relation, direction, moment, |other, _| reached.extend([other]))?;
        }
        Ok(reached)
    }

    /// Grows `nodes` along a relation until nothing new turns up.
    fn transitive_closure(
        &mut self,
        mut nodes: NodeSet,
        relation: &RelationName,
        direction: Direction,
        moment: Moment,
        may_leave: impl Fn(NodeId) -> bool,
        may_enter: impl Fn(NodeId) -> bool,
    ) -> Result<NodeSet, WalkError> {
        // The set is its own queue and takes no object twice, so a cycle ends the search.
        let mut next = 0;
        while let Some(node) = nodes.get(next) {
            next += 1;
            if may_leave(node) {
                self.visit_edges(node, relation, direction, moment, |other, _| {
                    nodes.extend(may_enter(other).then_some(other))
                })?;
            }
        }
        Ok(nodes)
    }

    /// The one place where edges are read: it spends the budget and keeps the trace.
    pub(super) fn visit_edges(
        &mut self,
        node: NodeId,
        relation: &RelationName,
        direction: Direction,
        moment: Moment,
        mut visit: impl FnMut(NodeId, &'a Validity),
    ) -> Result<(), WalkError> {
        // Noted even if there is no edge: adding the first one changes the result too.
        self.note_fact(|| Fact::edges(node, relation, direction));
        // Sole targets describe the stored graph, and an overlay may hide that edge or add another.
        if direction == Direction::Forward
            && self.view.overlay.is_none()
            && let Some(other) = self.view.graph.sole_target(node, relation)
        {
            return self.charge_budget(1).map(|()| visit(other, &None));
        }
        for (other, validity) in self.view.edges(node, relation, direction) {
            // Edges that do not apply are paid for too, or a mass of expired ones would be scanned without limit.
            self.charge_budget(1)?;
            if self.edge_applies(validity, moment)? {
                visit(other, validity);
            }
        }
        Ok(())
    }

    fn edge_applies(&mut self, validity: &Validity, moment: Moment) -> Result<bool, WalkError> {
        let Some(limits) = validity.as_ref().filter(|_| !self.is_lenient) else { return Ok(true) };
        let time = match moment {
            // A fixed time gives the same answer whenever it is asked, so it leaves the stable range alone.
            Moment::At(time) => time,
            Moment::Present | Moment::Onward => {
                [limits.from, limits.until]
                    .into_iter()
                    .flatten()
                    .for_each(|boundary| self.trace.narrow_stable_range(boundary, self.now));
                self.now
            }
        };
        // The edge's first instant from `time` on. Comparing the end with that keeps empty periods out of `Onward`.
        let earliest = limits.from.map_or(time, |from| from.max(time));
        if (earliest > time && moment != Moment::Onward) || limits.until.is_some_and(|until| until <= earliest) {
            return Ok(false);
        }
        let Some(condition) = &limits.when else { return Ok(true) };
        self.charge_budget(EDGES_PER_CONDITION)?;
        self.note_condition(condition);
        let context = self.context;
        let result = condition.test(|name| Some(if name == "now" { Input::Time(time) } else { Input::Map(context) }));
        Ok(result.unwrap_or(self.is_restricting && !self.is_negated))
    }

    /// Takes a closure, so that a walker that keeps no facts does not pay for hashing them.
    pub(crate) fn note_fact(&mut self, fact: impl FnOnce() -> Fact) {
        if self.keeps_facts {
            self.trace.facts.push(fact());
        }
    }

    fn charge_budget(&mut self, edges: usize) -> Result<(), WalkError> {
        self.edges_left = self.edges_left.checked_sub(edges).ok_or(WalkError)?;
        Ok(())
    }
}

/// The edges that a step runs along.
pub(super) fn step_edges(step: &Step, reversed: bool) -> (&RelationName, Direction, Repeat) {
    static PARENT: RelationName = RelationName::PARENT;
    let (relation, direction, repeat) = match step {
        Step::Follow(relation, direction, repeat) => (relation, *direction, *repeat),
        Step::Nearest(_, direction) => (&PARENT, *direction, Repeat::ZeroOrMore),
        Step::Below => (&PARENT, Direction::Backward, Repeat::OneOrMore),
    };
    (relation, if reversed { direction.reversed() } else { direction }, repeat)
}
