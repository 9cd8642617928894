//! All of a subject's tuples: those of their roles, merged with those of their tickets.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use hallpass_dependency_map::{Moment, NodeSet};
use hallpass_metadata::{JsonMap, ObjectRef, Operation, Step};

use super::anchors::anchors;
use super::decide::TokenReach;
use super::listed::{Reader, TupleFilter};
use super::roles::Target;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::placement::uses_hierarchy;
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::engine::ticket::live::LiveTicket;
use crate::engine::ticket::mint::mint;
use crate::model::{Error, Page, PageRequest, Permission, Source, Ticket, Tuple};

pub(crate) type Merged = BTreeMap<Tuple, BTreeSet<Source>>;

pub(crate) fn permissions<'t>(
    snapshot: Snapshot<'_>,
    tickets: impl Iterator<Item = &'t LiveTicket>,
    subject: &ObjectRef,
    page: &PageRequest,
) -> Result<Page<Permission>, Error> {
    let merged = snapshot.merge(snapshot.resolve(subject), tickets, Reader::Online, TokenReach::WithRoles)?;
    let keyed = merged.into_iter().map(|(tuple, sources)| (sort_key(&tuple), Permission { tuple, sources }));
    Ok(page.select(keyed))
}

fn sort_key(tuple: &Tuple) -> String {
    let [object, below] = [&tuple.object, &tuple.below].map(|name| name.as_ref().map_or("", ObjectRef::as_str));
    format!(
        "{}\t{object}\t{below}\t{}\t{}",
        tuple.type_name(),
        tuple.operation,
        tuple.when.as_deref().unwrap_or_default()
    )
}

impl Snapshot<'_> {
    pub(crate) fn merge<'t>(
        self,
        subject: ResolvedEntity<'_>,
        tickets: impl IntoIterator<Item = &'t LiveTicket>,
        reader: Reader,
        reach: TokenReach,
    ) -> Result<Merged, Error> {
        if !self.is_active(subject) {
            return Ok(Merged::new());
        }
        let context = JsonMap::new();
        let mut evaluator = self.evaluator(&context);
        let mut filter = TupleFilter::new(self, subject, reader);
        let mut merged =
            if reach == TokenReach::WithRoles { evaluator.role_tuples(subject, &mut filter)? } else { Merged::new() };
        let coverage = RoleCoverage::of(&merged);
        let (mut added, mut database_error) = (Vec::new(), DeferredDatabaseError::default());
        for live in tickets {
            let Some(mut ticket) = database_error.defer(self.as_it_permits(live))? else { continue };
            if reach == TokenReach::Agent {
                let (_, given) = self.evaluator(&ticket.context).mint_grants(&ticket, |grant| reach.has(grant))?;
                ticket.tuples.retain(|tuple| given.binary_search(tuple).is_ok());
            }
            for tuple in filter.of_ticket(&ticket)? {
                if !coverage.supersedes(&mut evaluator, &tuple, &live.record.ticket.context)? {
                    added.push((tuple, Source::Ticket(live.record.ticket.id.clone())));
                }
            }
        }
        database_error.into_result()?;
        added.into_iter().for_each(|(tuple, source)| merged.entry(tuple).or_default().extend([source]));
        if self.policy.prohibitions().is_empty() {
            return Ok(merged);
        }
        let mut permitted = Merged::new();
        for (tuple, sources) in merged {
            for left in filter.after_prohibitions(tuple)? {
                permitted.entry(left).or_default().extend(sources.iter().cloned());
            }
        }
        Ok(permitted)
    }

    /// A ticket keeps its tuples while a database is silent, and has those of stored copies wherever their rows are.
    /// Neither must be handed out as permissions.
    fn as_it_permits(self, live: &LiveTicket) -> Result<Option<Ticket>, Error> {
        if !live.is_in_force(self)? {
            return Ok(None);
        }
        let mut ticket = live.effective(self)?;
        if !self.policy.has_object_views() || ticket.tuples.is_empty() {
            return Ok(Some(ticket));
        }
        let tuples = if live.has_volatile_reach() { mint(self, &ticket)? } else { std::mem::take(&mut ticket.tuples) };
        let (grants, mut kept, mut database_error) =
            (ticket.grants(self.policy), Vec::new(), DeferredDatabaseError::default());
        let may_have_moved = grants.iter().any(|grant| uses_hierarchy(grant.path.anchor_segments()));
        for tuple in tuples {
            let Some(anchor) = tuple.object.as_ref().or(tuple.below.as_ref()) else { continue };
            let reaches =
                self.evaluator(&ticket.context).is_still_reached(anchor, may_have_moved, |evaluator, object| {
                    for grant in
                        grants.iter().filter(|grant| Tuple::all_of(grant, Some(anchor)).any(|own| own == tuple))
                    {
                        if evaluator.ticket_reaches(&ticket, &Target::anchor(grant, object))? {
                            return Ok(true);
                        }
                    }
                    Ok(false)
                });
            kept.extend(database_error.defer(reaches)?.then_some(tuple));
        }
        database_error.into_result().map(|()| Some(Ticket { tuples: kept, ..ticket }))
    }
}

impl Evaluator<'_> {
    fn role_tuples(&mut self, subject: ResolvedEntity<'_>, filter: &mut TupleFilter<'_>) -> Result<Merged, Error> {
        let (snapshot, mut merged, mut database_error) =
            (self.snapshot, Merged::new(), DeferredDatabaseError::default());
        for (name, role) in self.snapshot.policy.roles().filter(|(_, role)| !role.grants.is_empty()) {
            let holdings = self.holdings(role, subject)?;
            for grant in &role.grants {
                let mut add = |tuple| -> Result<(), Error> {
                    let kept = filter.after_role_tests(grant, tuple)?.into_iter();
                    kept.for_each(|tuple| merged.entry(tuple).or_default().extend([Source::Role(name.clone())]));
                    Ok(())
                };
                if holdings.everything && grant.path.segments().is_empty() {
                    Tuple::all_of(grant, None).try_for_each(&mut add)?;
                    continue;
                }
                holdings
                    .unstored_for(grant)
                    .flat_map(|object| Tuple::all_of(grant, Some(object)))
                    .try_for_each(&mut add)?;
                let starts = self.starts(&holdings);
                let may_have_moved = snapshot.policy.has_object_views()
                    && (role.uses_hierarchy() || uses_hierarchy(grant.path.anchor_segments()));
                for anchor in anchors(&mut self.walker, grant, starts)?.iter().filter_map(|it| snapshot.view.name(it)) {
                    let reaches = self.is_still_reached(anchor, may_have_moved, |evaluator, object| {
                        evaluator.holds(role, subject, &Target::anchor(grant, object))
                    });
                    if database_error.defer(reaches)? {
                        Tuple::all_of(grant, Some(anchor)).try_for_each(&mut add)?;
                    }
                }
            }
        }
        database_error.into_result().map(|()| merged)
    }
}

/// The operations of unconditional role tuples, by (type, object, scope). A conditional one may not apply, so it
/// supersedes nothing.
struct RoleCoverage<'a>(HashMap<Place<'a>, Vec<&'a Operation>>);

type Place<'a> = (&'a str, Option<&'a ObjectRef>, Option<&'a ObjectRef>);

impl<'a> RoleCoverage<'a> {
    fn of(roles: &'a Merged) -> Self {
        let mut operations: HashMap<_, Vec<_>> = HashMap::default();
        for tuple in roles.keys().filter(|tuple| tuple.when.is_none()) {
            operations
                .entry((tuple.type_name(), tuple.object.as_ref(), tuple.below.as_ref()))
                .or_default()
                .push(&tuple.operation);
        }
        Self(operations)
    }

    fn supersedes(
        &self,
        evaluator: &mut Evaluator<'_>,
        tuple: &Tuple,
        ticket_context: &JsonMap,
    ) -> Result<bool, Error> {
        let (snapshot, kind) = (evaluator.snapshot, tuple.type_name());
        let covers = |place: Place<'_>| {
            self.0
                .get(&place)
                .is_some_and(|all| all.iter().any(|held| snapshot.policy.implies(kind, held, &tuple.operation)))
        };
        if covers((kind, None, None)) {
            return Ok(true);
        }
        let anchor = tuple.object.as_ref().or(tuple.below.as_ref());
        let is_anchor_covered = covers((kind, tuple.object.as_ref(), tuple.below.as_ref())) || {
            let above = match anchor.map(|anchor| snapshot.resolve(anchor)) {
                Some(anchor) if !evaluator.meets_view(anchor)? => evaluator.ancestors(anchor)?,
                _ => NodeSet::default(),
            };
            above.iter().filter_map(|node| snapshot.view.name(node)).any(|root| covers((kind, None, Some(root))))
        };
        Ok(is_anchor_covered && !tuple.below.as_ref().is_some_and(|root| may_widen(snapshot, root, ticket_context)))
    }
}

/// A ticket's scope is walked in the ticket's context, where a `parent` relation may hold that does not for a role.
/// A scope that is too large to walk may have one too.
fn may_widen(snapshot: Snapshot<'_>, root: &ObjectRef, context: &JsonMap) -> bool {
    if context.is_empty() {
        return false;
    }
    let mut walker = snapshot.evaluator(context).walker;
    let walked = walker.forward((&[Step::Below], Moment::Present), snapshot.resolve(root).node.into_iter().collect());
    walked.is_err() || walker.trace().read_context
}
