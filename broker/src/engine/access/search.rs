//! Who may, on what, and what may they do. A search walks from its known end to find candidates, then puts each to the
//! same check as a single decision, so the two cannot disagree.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use hallpass_dependency_map::{Moment, NodeSet};
use hallpass_metadata::{Grant, JsonMap, ObjectRef, Operation, Step};

use super::anchors::anchors;
use super::decide::{Check, Credential};
use super::roles::Target;
use crate::engine::committed::TicketIndex;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::placement::uses_hierarchy;
use crate::engine::snapshot::{Evaluator, ResolvedEntity, Snapshot};
use crate::model::{AccessRequest, Entity, Error, Page, PageRequest};

pub(crate) fn search_subjects(
    snapshot: Snapshot<'_>,
    tickets: &dyn TicketIndex,
    request: &AccessRequest,
    page: &PageRequest,
) -> Result<Page<ObjectRef>, Error> {
    let candidates = Check::of(snapshot, request).with_rows(|check| subject_candidates(tickets, check))?;
    confirm(snapshot, &candidates, &[], &request.subject, page, |subject| {
        let mut check = Check::of(snapshot, request);
        check.subject = subject;
        Ok(check.decide(Credential::Identity(tickets))?.is_allowed())
    })
}

pub(crate) fn search_resources(
    snapshot: Snapshot<'_>,
    tickets: &dyn TicketIndex,
    request: &AccessRequest,
    page: &PageRequest,
) -> Result<Page<ObjectRef>, Error> {
    let mut unstored = Vec::new();
    let candidates = resource_candidates(tickets, &Check::of(snapshot, request), &mut unstored)?;
    confirm(snapshot, &candidates, &unstored, &request.resource, page, |resource| {
        let mut check = Check::of(snapshot, request);
        check.resource = resource;
        Ok(check.decide(Credential::Identity(tickets))?.is_allowed())
    })
}

/// For a type with a view: the objects after the one named on which the request may be allowed if they have no row.
pub(crate) fn candidates_without_rows(
    snapshot: Snapshot<'_>,
    tickets: &dyn TicketIndex,
    request: &AccessRequest,
    after: Option<&str>,
) -> Result<Vec<ObjectRef>, Error> {
    let mut names = Vec::new();
    let stored = resource_candidates(tickets, &Check::of(snapshot, request), &mut names)?;
    names.extend(stored.iter().filter_map(|node| snapshot.view.name(node)).cloned());
    names.retain(|name| name.kind() == request.resource.id.kind() && Some(name.as_str()) > after);
    names.sort_unstable();
    names.dedup();
    Ok(names)
}

pub(crate) fn search_operations(
    snapshot: Snapshot<'_>,
    tickets: &dyn TicketIndex,
    request: &AccessRequest,
    page: &PageRequest,
) -> Result<Page<Operation>, Error> {
    let (mut check, mut allowed) = (Check::of(snapshot, request), BTreeSet::new());
    for operation in snapshot.policy.operations(request.resource.id.kind()) {
        check.operation = operation.as_str();
        if check.decide(Credential::Identity(tickets))?.is_allowed() {
            allowed.insert(operation);
        }
    }
    Ok(page.select(allowed.into_iter().map(|operation| (operation, operation.clone()))))
}

/// Checks candidates of the pattern's type in the order of their ids, only until the page is full.
fn confirm<'a>(
    snapshot: Snapshot<'a>,
    candidates: &NodeSet,
    unstored: &'a [ObjectRef],
    pattern: &'a Entity,
    page: &PageRequest,
    is_allowed: impl Fn(ResolvedEntity<'a>) -> Result<bool, Error>,
) -> Result<Page<ObjectRef>, Error> {
    let named = candidates.iter().filter_map(|node| Some((snapshot.view.name(node)?, Some(node))));
    let named = named.chain(unstored.iter().collect::<BTreeSet<_>>().into_iter().map(|name| (name, None)));
    let mut queue: BinaryHeap<_> =
        named.filter(|(name, _)| name.kind() == pattern.id.kind() && page.wants(name.as_str())).map(Reverse).collect();
    // A candidate that waits for a database takes a place on the page, so that one round asks about a pageful.
    let (mut found, mut places, mut database_error) = (Vec::new(), page.limit + 1, DeferredDatabaseError::default());
    while let Some(Reverse((name, node))) = queue.pop().filter(|_| places > 0) {
        let verdict = database_error.defer(
            is_allowed(ResolvedEntity { name, node, overlay: Some(&pattern.properties), row: None }).map(Some),
        )?;
        places -= usize::from(verdict != Some(false));
        found.extend((verdict == Some(true)).then(|| (name, name.clone())));
    }
    database_error.into_result().map(|()| page.select(found))
}

fn subject_candidates(tickets: &dyn TicketIndex, check: &mut Check<'_>) -> Result<NodeSet, Error> {
    let (snapshot, mut candidates) = (check.snapshot, NodeSet::default());
    let mut evaluator = snapshot.evaluator(check.context);
    for (_, role, grant) in snapshot.policy.role_grants(check.resource.name.kind()) {
        if check.is_about(grant) {
            let target = check.target(grant, check.context)?;
            for rule in role.expanded_rules() {
                candidates.extend(evaluator.linked_subjects(rule, &target, &[check.subject.name.kind()])?.iter());
            }
        }
    }
    // Each ticket has its own context, so this climb takes every parent that any of them might see.
    let context = JsonMap::new();
    let ancestors = snapshot.evaluator(&context).lenient().ancestors(check.resource)?;
    let anchors: Vec<_> = ancestors.iter().chain(check.resource.node).collect();
    let unsettled = tickets.volatile().chain(tickets.due(snapshot.now));
    let objects = objects_leading_to_rows(check)?.into_iter().chain([check.resource.name]);
    let reaching = tickets.anchored_at(&anchors).chain(unsettled).chain(objects.flat_map(|it| tickets.on_object(it)));
    candidates.extend(reaching.filter_map(|live| snapshot.view.find(live.record.ticket.assignee.as_ref()?)));
    Ok(candidates)
}

/// The objects whose tickets may reach the resource by way of rows, which the index of anchors does not know.
fn objects_leading_to_rows<'a>(check: &Check<'a>) -> Result<Vec<&'a ObjectRef>, Error> {
    let (snapshot, context) = (check.snapshot, JsonMap::new());
    let mut objects = Vec::from_iter(snapshot.places().map(|(row, _)| row));
    for (_, action) in snapshot.policy.actions().filter(|_| snapshot.placement.is_some()) {
        for grant in action.grants.iter().filter(|it| check.is_about(it) && uses_hierarchy(it.path.anchor_segments())) {
            let mut evaluator = snapshot.evaluator(&context).lenient();
            let target = Target::of_grant(grant, check.resource, || evaluator.ancestors(check.resource))?;
            let starts = evaluator.origins(&[(target.segments, Moment::Present)], &target.nodes)?;
            let names = starts.iter().filter_map(|node| snapshot.view.name(node));
            objects.extend(names.filter(|name| name.kind() == action.object.as_str()));
        }
    }
    Ok(objects)
}

/// Objects that only a role view or a ticket knows are added to `unstored`.
fn resource_candidates(
    tickets: &dyn TicketIndex,
    check: &Check<'_>,
    unstored: &mut Vec<ObjectRef>,
) -> Result<NodeSet, Error> {
    let (snapshot, kind, mut candidates) = (check.snapshot, check.resource.name.kind(), NodeSet::default());
    if !snapshot.is_active(check.subject) {
        return Ok(candidates);
    }
    candidates.extend(snapshot.stored_below_rows(kind)?.iter());
    let (mut evaluator, mut database_error) = (snapshot.evaluator(check.context), DeferredDatabaseError::default());
    for (_, role, grant) in snapshot.policy.role_grants(kind).filter(|(.., grant)| check.is_about(grant)) {
        let holdings = evaluator.holdings(role, check.subject)?;
        if holdings.everything {
            candidates.extend(snapshot.view.of_type(kind));
        }
        unstored.extend(holdings.unstored_for(grant).cloned());
        let anchors = anchors(&mut evaluator.walker, grant, holdings.nodes)?;
        candidates.extend(evaluator.expand(grant, anchors)?.iter());
    }
    // Many tickets tend to share a few scopes, and each is listed once unless its context matters.
    let mut listed = NodeSet::default();
    for live in tickets.assigned_to(check.subject.name) {
        let ticket = &live.record.ticket;
        unstored.extend(ticket.object.clone().filter(|object| snapshot.view.find(object).is_none()));
        for (index, grant) in
            ticket.grants(snapshot.policy).iter().enumerate().filter(|(_, grant)| check.is_about(grant))
        {
            let anchors = database_error.defer(live.anchors(snapshot, index))?;
            let is_scope = grant.path.scope_segments().is_some();
            let mut evaluator = snapshot.evaluator(&ticket.context);
            let new = anchors.iter().filter(|anchor| !is_scope || !listed.contains(*anchor)).collect();
            candidates.extend(evaluator.expand(grant, new)?.iter());
            if is_scope && !evaluator.walker.trace().read_context {
                listed.extend(anchors.iter());
            }
        }
    }
    database_error.into_result().map(|()| candidates)
}

impl Evaluator<'_> {
    /// The objects, of any type, that a grant's anchors stand for.
    pub(crate) fn expand(&mut self, grant: &Grant, anchors: NodeSet) -> Result<NodeSet, Error> {
        let steps = grant.path.scope_segments().map_or(&[][..], |_| &[Step::Below]);
        Ok(self.walker.forward((steps, Moment::Present), anchors)?)
    }
}
