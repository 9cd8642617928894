//! Restrictions on tuples that are listed, where there is no request to decide.
//!
//! A tuple that is surely taken away is left out. One that only some requests lose gets that in its `when`, so that no
//! reader takes it for unconditional.

use foldhash::HashMap;
use hallpass_dependency_map::{NodeSet, Trace};
use hallpass_metadata::{
    Direction, ExpandedRule, Expression, Grant, JsonMap, ObjectRef, RelationName, RoleName, Segment, Step,
};
use jiff::Timestamp;

use super::decide::Check;
use super::restrictions::{Effect, RoleTests, Truth};
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::model::{Answers, Error, ErrorKind, Ticket, Tuple};

/// Who will read the tuples.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Reader {
    /// Someone who asks how things stand now.
    Online,
    /// A verifier that goes on trusting them, whatever changes.
    Offline,
}

/// Restricts the tuples of one subject.
pub(crate) struct TupleFilter<'a> {
    snapshot: Snapshot<'a>,
    subject: ResolvedEntity<'a>,
    reader: Reader,
    /// Whether a role is held on every object, on none, or perhaps on some.
    in_general: HashMap<(RoleName, Effect), Truth>,
    /// Whether all role views of a role have listed the subject's objects.
    is_listed: HashMap<(RoleName, Effect), bool>,
}

/// The answers for one tuple.
struct ForTuple<'f, 'a> {
    filter: &'f mut TupleFilter<'a>,
    /// Nothing for a scope or a whole type.
    object: Option<&'f ObjectRef>,
}

impl<'a> TupleFilter<'a> {
    pub(crate) fn new(snapshot: Snapshot<'a>, subject: ResolvedEntity<'a>, reader: Reader) -> Self {
        Self { snapshot, subject, reader, in_general: HashMap::default(), is_listed: HashMap::default() }
    }

    /// One of the grant's tuples, after its `also` and `unless`.
    pub(crate) fn after_role_tests(&mut self, grant: &Grant, tuple: Tuple) -> Result<Option<Tuple>, Error> {
        if !grant.tests_roles() {
            return Ok(Some(tuple));
        }
        Ok(match (ForTuple { filter: self, object: tuple.object.as_ref() }).passes(grant)? {
            Truth::No => None,
            Truth::Unknown => Some(tuple),
            Truth::Yes => Some(Tuple { when: grant.when.as_ref().map(|when| when.source().into()), ..tuple }),
        })
    }

    /// The ticket's tuples, after `also` and `unless`.
    pub(crate) fn of_ticket(&mut self, ticket: &Ticket) -> Result<Vec<Tuple>, Error> {
        let testing = ticket.grants(self.snapshot.policy).iter().filter(|grant| grant.tests_roles());
        let testing = Vec::from_iter(testing.map(|grant| (Tuple::condition_of(grant), grant)));
        let each = ticket.tuples.iter().map(|tuple| match testing.iter().find(|(when, _)| *when == tuple.when) {
            Some((_, grant)) => self.after_role_tests(grant, tuple.clone()),
            None => Ok(Some(tuple.clone())),
        });
        each.filter_map(Result::transpose).collect()
    }

    /// The tuple after `forbid`, for its own operation alone.
    pub(crate) fn unless_forbidden(&mut self, tuple: Tuple) -> Result<Option<Tuple>, Error> {
        let mut open = Vec::new();
        for rule in self.snapshot.policy.prohibitions_of(tuple.type_name(), tuple.operation.as_str()) {
            // Attributes and roles can change while a token lasts, and a prohibition must hold at once.
            let truth = match self.reader {
                Reader::Offline => Truth::Unknown,
                Reader::Online => ForTuple { filter: self, object: tuple.object.as_ref() }.applies(rule)?,
            };
            match truth {
                Truth::Yes => return Ok(None),
                Truth::Unknown => open.push(&rule.name),
                Truth::No => {}
            }
        }
        Ok(Some(tuple.unless_forbidden_by(&open)))
    }

    /// What is left of the tuple after `forbid`. Where `edit` is forbidden, the `read` that it implies may stay.
    pub(crate) fn after_prohibitions(&mut self, tuple: Tuple) -> Result<Vec<Tuple>, Error> {
        let (policy, kind) = (self.snapshot.policy, tuple.type_name());
        if policy.prohibitions_of(kind, tuple.operation.as_str()).next().is_none() {
            return Ok(vec![tuple]);
        }
        let mut left = Vec::<Tuple>::new();
        for operation in policy.implied_by(kind, &tuple.operation) {
            let Some(next) = self.unless_forbidden(Tuple { operation, ..tuple.clone() })? else { continue };
            if next.when == tuple.when && left.is_empty() && next.operation == tuple.operation {
                return Ok(vec![next]);
            }
            let implies = |one: &Tuple, other: &Tuple| {
                one.when == other.when && policy.implies(kind, &one.operation, &other.operation)
            };
            if !left.iter().any(|kept| implies(kept, &next)) {
                left.retain(|kept| !implies(&next, kept));
                left.push(next);
            }
        }
        Ok(left)
    }

    /// What the ticket lets its holder do.
    pub(crate) fn restrict(&mut self, ticket: &mut Ticket) -> Result<(), Error> {
        let each = self.of_ticket(ticket)?.into_iter().map(|tuple| self.after_prohibitions(tuple));
        ticket.tuples = each.collect::<Result<Vec<_>, _>>()?.concat();
        ticket.tuples.sort_unstable();
        ticket.tuples.dedup();
        Ok(())
    }

    /// An answer that holds only for an empty context is none.
    fn settled(&self, held: Result<Truth, Error>, trace: &Trace, effect: Effect) -> Result<Truth, Error> {
        let may_change = trace.read_clock || trace.stable.end != Timestamp::MAX;
        match held {
            Err(error) if error.kind() != ErrorKind::DatabaseUnavailable => Err(error),
            Err(_) => {
                self.snapshot.answers.into_iter().for_each(Answers::require_answers);
                Ok(Truth::Unknown)
            }
            Ok(_) if trace.read_context => Ok(Truth::Unknown),
            Ok(_) if may_change && (self.reader, effect) == (Reader::Offline, Effect::TakesAway) => Ok(Truth::Unknown),
            held => held,
        }
    }

    fn rules_of(&self, role: &RoleName) -> &'a [ExpandedRule] {
        self.snapshot.policy.role(role.as_str()).map_or(&[], |role| role.expanded_rules())
    }

    fn holds_in_general(&mut self, role: &RoleName, effect: Effect) -> Result<Truth, Error> {
        if let Some(known) = self.in_general.get(&(role.clone(), effect)) {
            return Ok(*known);
        }
        let (context, mut any) = (JsonMap::new(), Truth::No);
        for rule in self.rules_of(role) {
            let mut evaluator = self.snapshot.evaluator_for(effect, &context);
            any = any.max(self.settled(
                evaluator.holds_in_general(rule, self.subject),
                evaluator.walker.trace(),
                effect,
            )?);
        }
        self.in_general.insert((role.clone(), effect), any);
        Ok(any)
    }

    /// One question for all objects, in place of one for each.
    fn has_listed_views(&mut self, role: &RoleName, effect: Effect) -> Result<bool, Error> {
        if let Some(known) = self.is_listed.get(&(role.clone(), effect)) {
            return Ok(*known);
        }
        let (context, in_views) = (JsonMap::new(), self.rules_of(role).iter().filter(|rule| rule.base.sql.is_some()));
        let listed = self.snapshot.evaluator_for(effect, &context).holdings_by(in_views, self.subject);
        let is_listed = self.settled(listed.map(|_| Truth::Yes), &Trace::default(), effect)? == Truth::Yes;
        self.is_listed.insert((role.clone(), effect), is_listed);
        Ok(is_listed)
    }
}

impl RoleTests for ForTuple<'_, '_> {
    fn holds(&mut self, role: &RoleName, effect: Effect) -> Result<Truth, Error> {
        let (filter, context) = (&mut *self.filter, JsonMap::new());
        let (snapshot, in_general) = (filter.snapshot, filter.holds_in_general(role, effect)?);
        // Where an object that is not stored belongs is for each request to say, and a row can move at any moment.
        let resource = self.object.map(|object| snapshot.resolve(object));
        let is_placed = |resource: &ResolvedEntity<'_>| {
            (resource.node.is_some() && snapshot.evaluator(&context).meets_view(*resource) == Ok(false))
                || filter.rules_of(role).iter().flat_map(ExpandedRule::parts).all(|part| part.path.is_none())
        };
        match resource.filter(is_placed) {
            Some(resource) if in_general == Truth::Unknown && filter.has_listed_views(role, effect)? => {
                let (held, trace) =
                    Check::between(snapshot, filter.subject, resource, &context).trace_role(role, effect);
                filter.settled(held.map(Truth::from), &trace, effect)
            }
            _ => Ok(in_general),
        }
    }

    /// CEL gives a result without a variable only if no value of that variable would change it.
    fn is_true(&mut self, condition: &Expression) -> Truth {
        let TupleFilter { snapshot, subject, .. } = *self.filter;
        let stored = self.object.filter(|object| !snapshot.policy.has_object_view(object.kind()));
        let resource = stored.map(|object| snapshot.resolve(object)).filter(|resource| resource.node.is_some());
        let known =
            |name: &str| if name == "subject" { Some(subject) } else { resource.filter(|_| name == "resource") };
        let is_open =
            ["resource", "action", "context", "now"].iter().any(|it| known(it).is_none() && condition.reads(it));
        match condition.test(|name| Some(snapshot.describe(known(name)?).into())) {
            Err(_) if is_open => Truth::Unknown,
            result => result.unwrap_or(true).into(),
        }
    }
}

/// Whether it could lead to an object that is about to be created.
fn may_descend(segment: &Segment) -> bool {
    match segment {
        Segment::Step(Step::Follow(relation, direction, _)) => {
            (relation, *direction) == (&RelationName::PARENT, Direction::Backward)
        }
        Segment::Step(Step::Nearest(_, direction)) => *direction == Direction::Backward,
        other => {
            other.steps().iter().any(|step| !matches!(step, Step::Follow(name, ..) if *name != RelationName::PARENT))
        }
    }
}

impl Evaluator<'_> {
    /// Yes for every object, and no for none, be it stored or not.
    fn holds_in_general(&mut self, rule: &ExpandedRule, subject: ResolvedEntity<'_>) -> Result<Truth, Error> {
        let Some(node) = subject.node.filter(|_| self.conditions_hold(rule, subject)) else { return Ok(Truth::No) };
        let Some(legs) = self.legs(rule, &[]).filter(|_| rule.base.sql.is_none()) else { return Ok(Truth::Unknown) };
        let Some(path) = &rule.base.path else {
            let everywhere = if rule.keeps_objects() { Truth::Yes } else { Truth::Unknown };
            return Ok(everywhere.min(self.is_described(&rule.base, node)?.into()));
        };
        let start = path.segments().split(may_descend).next().unwrap_or_default();
        Ok(Truth::Unknown.min((!self.walker.path_forward((start, legs.moment), NodeSet::of(node))?.is_empty()).into()))
    }
}
