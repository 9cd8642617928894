//! Who may, on what, and what may they do. A search walks from its known end to find candidates, then puts each to the
//! same check as a single decision, so the two cannot disagree.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use hallpass_dependency_map::{Fact, Moment, NodeSet};
use hallpass_metadata::{Grant, JsonMap, ObjectRef, Operation, Step};

use super::decide::{Check, Credential};
use super::request::{AccessRequest, Entity};
use super::scene::{Inquiry, Party, Scene};
use super::tuple::anchors;
use crate::barrier::Fresh;
use crate::error::Error;
use crate::page::{Page, PageRequest};
use crate::replica::Replica;
use crate::role_views::Doubt;

impl Fresh {
    /// The stored subjects of the request's subject type that it would allow. The subject's id is ignored.
    pub async fn search_subjects(&self, request: AccessRequest, page: PageRequest) -> Result<Page<ObjectRef>, Error> {
        request.check_limits()?;
        self.study(move |replica, scene| {
            let candidates = subject_candidates(replica, &mut Check::of(scene, &request))?;
            confirm(scene, &candidates, &[], &request.subject, &page, |subject| {
                let mut check = Check::of(scene, &request);
                check.subject = subject;
                Ok(check.decide(replica, Credential::Identity)?.is_allowed())
            })
        })
        .await
    }

    /// The stored resources of the request's resource type on which it would be allowed. The resource's id is ignored.
    pub async fn search_resources(&self, request: AccessRequest, page: PageRequest) -> Result<Page<ObjectRef>, Error> {
        request.check_limits()?;
        self.study(move |replica, scene| {
            let mut unstored = Vec::new();
            let candidates = resource_candidates(replica, &Check::of(scene, &request), &mut unstored)?;
            confirm(scene, &candidates, &unstored, &request.resource, &page, |resource| {
                let mut check = Check::of(scene, &request);
                check.resource = resource;
                Ok(check.decide(replica, Credential::Identity)?.is_allowed())
            })
        })
        .await
    }

    /// The operations with which the request would be allowed. Its own operation is ignored.
    pub async fn search_operations(&self, request: AccessRequest, page: PageRequest) -> Result<Page<Operation>, Error> {
        request.check_limits()?;
        self.study(move |replica, scene| {
            let (mut check, mut allowed) = (Check::of(scene, &request), BTreeSet::new());
            for operation in scene.policy.operations(request.resource.id.kind()) {
                check.operation = operation.as_str();
                if check.decide(replica, Credential::Identity)?.is_allowed() {
                    allowed.insert(operation);
                }
            }
            Ok(page.select(allowed.into_iter().map(|operation| (operation, operation.clone()))))
        })
        .await
    }
}

/// Checks candidates of the pattern's type in the order of their ids, only until the page is full.
fn confirm<'a>(
    scene: Scene<'a>,
    candidates: &NodeSet,
    unstored: &'a [ObjectRef],
    pattern: &'a Entity,
    page: &PageRequest,
    is_allowed: impl Fn(Party<'a>) -> Result<bool, Error>,
) -> Result<Page<ObjectRef>, Error> {
    let named = candidates.iter().filter_map(|node| Some((scene.view.name(node)?, Some(node))));
    let named = named.chain(unstored.iter().collect::<BTreeSet<_>>().into_iter().map(|name| (name, None)));
    let mut queue: BinaryHeap<_> =
        named.filter(|(name, _)| name.kind() == pattern.id.kind() && page.wants(name.as_str())).map(Reverse).collect();
    // A candidate that waits for a database takes a place on the page, so that one round asks about a pageful.
    let (mut found, mut places, mut doubt) = (Vec::new(), page.limit + 1, Doubt::default());
    while let Some(Reverse((name, node))) = queue.pop().filter(|_| places > 0) {
        let verdict = doubt.or_no(is_allowed(Party { name, node, overlay: Some(&pattern.properties) }).map(Some))?;
        places -= usize::from(verdict != Some(false));
        found.extend((verdict == Some(true)).then(|| (name, name.clone())));
    }
    doubt.settle().map(|()| page.select(found))
}

fn subject_candidates(replica: &Replica, check: &mut Check<'_>) -> Result<NodeSet, Error> {
    let (scene, mut candidates) = (check.scene, NodeSet::default());
    let mut inquiry = scene.inquire(check.context);
    for (_, role, grant) in scene.policy.role_grants(check.resource.name.kind()) {
        if check.is_about(grant) {
            let goal = check.goal(grant, check.context)?;
            for rule in role.rules() {
                candidates.extend(inquiry.linked_subjects(rule, &goal, &[check.subject.name.kind()])?.iter());
            }
        }
    }
    // Each ticket has its own context, so this climb takes every parent that any of them might see.
    let context = JsonMap::new();
    let ancestors = scene.inquire(&context).lenient().ancestors(check.resource)?;
    let anchors: Vec<_> = ancestors.iter().chain(check.resource.node).map(Fact::anchor).collect();
    let unsettled = replica.tickets.volatile().chain(replica.tickets.due(scene.now));
    let tickets =
        replica.tickets.watching(&anchors).chain(unsettled).chain(replica.tickets.on_object(check.resource.name));
    candidates.extend(tickets.filter_map(|live| scene.view.find(live.record.ticket.assignee.as_ref()?)));
    Ok(candidates)
}

/// Objects that only a role view or a ticket knows are added to `unstored`.
fn resource_candidates(replica: &Replica, check: &Check<'_>, unstored: &mut Vec<ObjectRef>) -> Result<NodeSet, Error> {
    let (scene, kind, mut candidates) = (check.scene, check.resource.name.kind(), NodeSet::default());
    if !scene.is_active(check.subject) {
        return Ok(candidates);
    }
    let mut inquiry = scene.inquire(check.context);
    for (_, role, grant) in scene.policy.role_grants(kind).filter(|(.., grant)| check.is_about(grant)) {
        let holdings = inquiry.holdings(role, check.subject)?;
        if holdings.everything {
            candidates.extend(scene.view.of_type(kind));
        }
        unstored.extend(holdings.unstored_for(grant).cloned());
        let anchors = anchors(&mut inquiry.walker, grant, holdings.nodes)?;
        candidates.extend(inquiry.expand(grant, anchors)?.iter());
    }
    // Many tickets tend to share a few scopes, and each is listed once unless its context matters.
    let mut listed = NodeSet::default();
    for live in replica.tickets.assigned_to(check.subject.name) {
        let ticket = &live.record.ticket;
        unstored.extend(ticket.object.clone().filter(|object| scene.view.find(object).is_none()));
        for (index, grant) in ticket.grants(scene.policy).iter().enumerate().filter(|(_, grant)| check.is_about(grant))
        {
            let (anchors, is_scope) = (live.anchors(scene, index)?, grant.path.scope_steps().is_some());
            let mut inquiry = scene.inquire(&ticket.context);
            let new = anchors.iter().filter(|anchor| !is_scope || !listed.contains(*anchor)).collect();
            candidates.extend(inquiry.expand(grant, new)?.iter());
            if is_scope && !inquiry.walker.trace().read_context {
                listed.extend(anchors.iter());
            }
        }
    }
    Ok(candidates)
}

impl Inquiry<'_> {
    /// The objects, of any type, that a grant's anchors stand for.
    pub(crate) fn expand(&mut self, grant: &Grant, anchors: NodeSet) -> Result<NodeSet, Error> {
        let steps = grant.path.scope_steps().map_or(&[][..], |_| &[Step::Below]);
        Ok(self.walker.forward((steps, Moment::Present), anchors)?)
    }
}
