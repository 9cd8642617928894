//! Why a request is allowed, or what came closest.

mod history;
mod obstacles;
pub(crate) mod past;
mod warnings;

use hallpass_dependency_map::{Graph, Moment, NodeId, NodeSet, PathLeg, Relation};
use hallpass_metadata::{Direction, ExpandedRule, Grant, RelationName, Repeat, Role, RoleName, Segment, Step};

use self::obstacles::unmet;
use self::past::{PastEvidence, VIEW_UNKNOWN};
use super::decide::Check;
use super::roles::Target;
use crate::engine::committed::CommittedState;
use crate::engine::database_error::DeferredDatabaseError;
use crate::engine::snapshot::{Evaluator, Snapshot};
use crate::engine::ticket::live::LiveTicket;
use crate::model::{AuditEntry, Error, ErrorKind, Explanation, Finding, FindingKind, RuleSummary};

/// For now or for a time to come. `history` has the subject's latest ticket events, newest first.
pub(crate) fn explain_as_it_stands(
    check: Check<'_>,
    committed: CommittedState<'_>,
    history: &[AuditEntry],
    languages: &[String],
) -> Result<Explanation, Error> {
    let tickets = Vec::from_iter(committed.tickets.assigned_to(check.subject.name));
    explain(check, committed.graph, &tickets, history, None, languages)
}

fn explain(
    mut check: Check<'_>,
    graph: &Graph,
    tickets: &[&LiveTicket],
    history: &[AuditEntry],
    past: Option<&PastEvidence<'_>>,
    languages: &[String],
) -> Result<Explanation, Error> {
    let explained = check.with_rows(|check| {
        let (warnings, snapshot, resource) =
            (warnings::warnings(check, graph, tickets), check.snapshot, check.resource);
        let mut explainer = Explainer { check, languages, past, findings: Vec::new() };
        explainer.run(tickets, history)?;
        let open_rule = check.prohibitions().find(|rule| explainer.is_open_prohibition(rule));
        let mut explanation = Explanation::of(explainer.findings, warnings);
        let lack = if snapshot.policy.has_object_view(resource.name.kind()) { "has no row and is" } else { "is" };
        if !explanation.decision && resource.node.is_none() {
            let warning = format!("`{}` {lack} not stored, so it has no attributes or relations", resource.name);
            explanation.warnings.insert(0, warning);
        }
        if let Some(rule) = open_rule.filter(|_| explanation.decision) {
            explanation
                .warnings
                .insert(0, format!("the rule `{}` may have forbidden a request with a context", rule.name));
        }
        Ok(explanation)
    });
    match explained {
        Err(error) if error.kind() == ErrorKind::DatabaseUnavailable => {
            Ok(Explanation::of(vec![database_finding(check.snapshot, &error, past.is_some())?], Vec::new()))
        }
        other => other,
    }
}

/// It stands only once the database has been asked.
fn database_finding(snapshot: Snapshot<'_>, error: &Error, is_past: bool) -> Result<Finding, Error> {
    let answers = snapshot.answers()?;
    answers.require_answers();
    if is_past {
        return Ok(Finding::new(FindingKind::Unknown, VIEW_UNKNOWN.into()));
    }
    let message = if answers.is_complete() { error.to_string() } else { error.for_callers() };
    Ok(Finding::new(FindingKind::DatabaseUnavailable, message))
}

struct Explainer<'c, 'a> {
    check: &'c Check<'a>,
    languages: &'c [String],
    past: Option<&'c PastEvidence<'c>>,
    findings: Vec<Finding>,
}

impl<'a> Explainer<'_, 'a> {
    fn run(&mut self, tickets: &[&LiveTicket], history: &[AuditEntry]) -> Result<(), Error> {
        if let Some(finding) = self.basic_objection() {
            self.findings.push(finding);
            return Ok(());
        }
        let Check { snapshot, resource, .. } = *self.check;
        let mut database_error = DeferredDatabaseError::default();
        for (name, role, grant) in snapshot.policy.role_grants(resource.name.kind()) {
            for rule in role.expanded_rules() {
                database_error.defer(self.examine_role((name, role), rule, grant))?;
            }
        }
        for live in tickets {
            database_error.defer(self.examine_ticket(live))?;
        }
        self.past.into_iter().for_each(|evidence| self.examine_evidence(evidence));
        self.examine_history(history)?;
        let is_settled = self.examine_prohibitions(&mut database_error)?;
        if let Err(error) = database_error.into_result() {
            self.findings.push(database_finding(snapshot, &error, self.past.is_some())?);
        }
        self.findings.retain(|finding| !is_settled || finding.kind != FindingKind::Unknown);
        Ok(())
    }

    fn basic_objection(&self) -> Option<Finding> {
        let Check { snapshot, subject, resource, operation, .. } = *self.check;

        let (kind, message) = match snapshot.policy.check_operation(resource.name.kind(), operation) {
            _ if subject.node.is_none() => (FindingKind::UnknownSubject, format!("`{}` is not stored", subject.name)),
            _ if !snapshot.is_active(subject) => {
                (FindingKind::InactiveSubject, format!("`{}` is not active", subject.name))
            }
            Err(unknown) => (FindingKind::UnknownOperation, unknown.to_string()),
            Ok(()) => return None,
        };
        Some(Finding::new(kind, message))
    }

    fn weaker(&self, grant: &Grant) -> Option<(FindingKind, String)> {
        let given: Vec<_> = grant.operations.iter().map(|operation| operation.as_str()).collect();
        let message = || format!("it gives `{}`, not `{}`", given.join("`, `"), self.check.operation);
        (!self.check.is_about(grant)).then(|| (FindingKind::WeakerOperation, message()))
    }

    fn examine_role(
        &mut self,
        (name, role): (&RoleName, &Role),
        rule: &ExpandedRule,
        grant: &Grant,
    ) -> Result<(), Error> {
        let Check { snapshot, subject, context, .. } = *self.check;
        let (source, mut walk_is_open) = (format!("role `{name}`"), false);
        for is_lenient in [false, true] {
            let mut evaluator =
                if is_lenient { snapshot.evaluator(context).lenient() } else { snapshot.evaluator(context) };
            let target = self.target(&mut evaluator, grant)?;
            if let Some(Err(error)) = rule
                .base
                .query
                .as_ref()
                .filter(|_| !is_lenient)
                .map(|query| snapshot.asking(&mut evaluator.walker, query, None))
            {
                self.findings.push(Finding::new(
                    FindingKind::ConditionFailed,
                    format!("role `{name}` is held by nobody: {error}"),
                ));
            }
            // Under `NOT`, counting more relations can describe fewer people.
            if (is_lenient && rule.base.query.is_some()) || !evaluator.rule_links(rule, subject, &target)? {
                walk_is_open |= self.lacks_context() && evaluator.walker.trace().read_context;
                if !is_lenient && self.check.is_about(grant) && self.may_link(&evaluator, rule, &target) {
                    self.note_open(&source, None);
                }
                continue;
            }
            let obstacles = [
                is_lenient.then(|| {
                    (
                        FindingKind::RelationNotValid,
                        "a relation in the chain is not valid, by its dates or its condition".into(),
                    )
                }),
                self.weaker(grant),
                rule.parts().find_map(|part| {
                    unmet("the rule", part.when.as_ref(), snapshot.rule_condition(&mut evaluator.walker, part, subject))
                }),
                unmet("the grant", grant.when.as_ref(), self.check.condition(grant, None)),
                self.failed_role_test(grant)?,
            ];
            let is_rule_open = rule.parts().any(|part| self.is_open(part.when.as_ref(), None));
            let is_grant_open = self.is_open(grant.when.as_ref(), None);
            let are_open = [walk_is_open, false, is_rule_open, is_grant_open, self.has_open_tests(grant)];
            self.note_if_open(&source, None, &obstacles, are_open);
            let Some(mut finding) = Finding::given(&source, obstacles) else { return Ok(()) };
            let Some(legs) = evaluator.legs(rule, target.segments) else { return Ok(()) };
            let start = match rule.base.path {
                Some(_) => subject.node,
                None => self.start_without_path(&mut evaluator, rule, legs.onward(), &target)?,
            };
            finding.chain = self.chain(&mut evaluator, start, &legs.all, grant, &target)?;
            finding.message.extend(self.unmet_relation(&finding.chain).filter(|_| is_lenient));
            (finding.role, finding.grant) = (Some(name.clone()), Some(grant.into()));
            finding.rule = role.rules().get(rule.index).map(|rule| RuleSummary::of(rule, self.languages));
            self.findings.push(finding);
            break;
        }
        Ok(())
    }

    fn examine_ticket(&mut self, live: &LiveTicket) -> Result<(), Error> {
        let (Check { snapshot, resource, .. }, ticket) = (self.check, &live.record.ticket);
        let (snapshot, kind) = (*snapshot, resource.name.kind());
        for (index, grant) in
            ticket.grants(snapshot.policy).iter().enumerate().filter(|(_, grant)| grant.kind.as_str() == kind)
        {
            let mut evaluator = snapshot.evaluator(&ticket.context);
            let target = self.target(&mut evaluator, grant)?;
            let reaches = live.reaches(snapshot, index, &target)?;
            let held = if reaches { live.in_force(snapshot, grant.when.as_ref())? } else { None };
            let why_not = match ticket.starts_at.filter(|_| ticket.is_scheduled(snapshot.now)) {
                Some(start) => (FindingKind::TicketNotStarted, format!("it starts at {start}")),
                None if ticket.has_run_out(snapshot.now) => (FindingKind::TicketEnded, "it has expired".into()),
                None => (FindingKind::TicketEnded, "its assignee is no longer eligible".into()),
            };
            let obstacles = [
                (!reaches).then(|| {
                    (FindingKind::OutOfReach, format!("its path `{}` does not reach the resource", grant.path))
                }),
                self.weaker(grant),
                (reaches && held.is_none()).then_some(why_not),
                unmet(
                    "the grant",
                    grant.when.as_ref(),
                    self.check.condition(grant, Some(held.as_deref().unwrap_or(ticket))),
                ),
                if reaches { self.failed_role_test(grant)? } else { None },
            ];
            let (source, is_grant_open) =
                (format!("ticket `{}`", ticket.id), self.is_open(grant.when.as_ref(), Some(ticket)));
            self.note_if_open(
                &source,
                Some(&ticket.id),
                &obstacles,
                [false, false, false, is_grant_open, self.has_open_tests(grant)],
            );
            let Some(mut finding) = Finding::given(&source, obstacles) else { continue };
            finding.chain = evaluator.walk_from_object(ticket, target.segments, |evaluator, start| {
                self.chain(evaluator, start.iter().next(), &[(target.segments, Moment::Present)], grant, &target)
            })?;
            (finding.ticket, finding.action) = (Some(ticket.id.clone()), ticket.action.clone());
            finding.grant = Some(grant.into());
            self.findings.push(finding);
        }
        Ok(())
    }

    /// An object that the rule's base is held on, and that leads to the target.
    fn start_without_path(
        &self,
        evaluator: &mut Evaluator<'_>,
        rule: &ExpandedRule,
        onward: &[PathLeg<'_>],
        target: &Target<'_>,
    ) -> Result<Option<NodeId>, Error> {
        let (Check { snapshot, subject, .. }, origins) = (self.check, evaluator.origins(onward, &target.nodes)?);
        if rule.base.sql.is_none() || origins.len() < 2 {
            return Ok(origins.iter().next());
        }
        let mut base = rule.clone();
        base.links.clear();
        for origin in origins.iter().filter_map(|node| snapshot.resolve_node(node)) {
            if evaluator.rule_links(&base, *subject, &Target::object(origin))? {
                return Ok(origin.node);
            }
        }
        Ok(None)
    }

    fn target<'g>(&self, evaluator: &mut Evaluator<'_>, grant: &'g Grant) -> Result<Target<'g>, Error>
    where
        'a: 'g,
    {
        Ok(Target::of_grant(grant, self.check.resource, || evaluator.ancestors(self.check.resource))?)
    }

    /// From `start` to the grant's anchor and, for a scope, on down to the resource.
    fn chain(
        &self,
        evaluator: &mut Evaluator<'_>,
        start: Option<NodeId>,
        legs: &[PathLeg<'_>],
        grant: &Grant,
        target: &Target<'_>,
    ) -> Result<Vec<Relation>, Error> {
        let Some(start) = start else { return Ok(Vec::new()) };
        let Some((anchor, mut chain)) = evaluator.walker.path_chain(legs, start, &target.nodes)? else {
            return Ok(Vec::new());
        };
        let resource = self.check.resource;
        let lowest = resource.node.or_else(|| evaluator.snapshot.claimed_parent(resource));
        if let Some(lowest) = lowest.filter(|_| grant.path.scope_segments().is_some()) {
            let climb = [Segment::Step(Step::Follow(RelationName::PARENT, Direction::Forward, Repeat::ZeroOrMore))];
            let climbed = evaluator.walker.path_chain(&[(&climb, Moment::Present)], lowest, &NodeSet::of(anchor))?;
            chain.extend(climbed.into_iter().flat_map(|(_, relations)| relations).rev());
            let claimed = evaluator.snapshot.view.name(lowest).filter(|_| resource.node.is_none());
            chain.extend(
                claimed.map(|parent| Relation::new(resource.name.clone(), RelationName::PARENT, parent.clone())),
            );
        }
        Ok(chain)
    }
}
