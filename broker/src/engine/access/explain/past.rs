//! What a past answer cannot know, and so must not guess.

use hallpass_dependency_map::Graph;
use hallpass_metadata::{ExpandedRule, Expression, Grant, JsonMap, RoleName, RuleTime, TicketId};
use jiff::Timestamp;

use super::obstacles::Obstacle;
use super::{Explainer, explain};
use crate::engine::access::decide::Check;
use crate::engine::access::restrictions::Effect;
use crate::engine::access::roles::Target;
use crate::engine::audit::past_rules::PastRules;
use crate::engine::audit::past_tickets::{HeldTicket, HeldTickets};
use crate::engine::snapshot::Evaluator;
use crate::engine::warnings::attributes::reads_supplied_attribute;
use crate::model::{AuditEntry, Error, Explanation, Finding, FindingKind, Ticket, Tuple};

pub(super) const VIEW_UNKNOWN: &str = "it depends on a SQL view, which does not say how things stood then";

/// What the trail says of one subject at one time.
pub(crate) struct Past<'a> {
    pub rules: &'a PastRules,
    pub held: &'a HeldTickets,
    /// When the rules had last changed. Every holder was eligible then.
    pub reviewed_at: Timestamp,
    /// Retention may have removed the events of a ticket that was still held.
    pub may_lack_tickets: bool,
}

/// What is not covered by examining tickets as they are.
pub(super) struct PastEvidence<'a> {
    /// Those that can only be judged by the tuples in their events.
    tickets: Vec<&'a HeldTicket>,
    graph: &'a Graph,
    may_lack_tickets: bool,
}

pub(crate) fn explain_past(
    check: Check<'_>,
    past: &Past<'_>,
    history: &[AuditEntry],
    languages: &[String],
) -> Result<Explanation, Error> {
    if let Some(cause) = missing_attributes(&check, past.rules) {
        return Ok(Explanation::unknown(cause));
    }
    let (mut rebuilt, mut evidence) = (
        Vec::new(),
        PastEvidence { tickets: Vec::new(), graph: &past.rules.graph, may_lack_tickets: past.may_lack_tickets },
    );
    for held in past.held.0.values() {
        match held.rebuilt(past.rules, check.snapshot, past.reviewed_at) {
            Some(live) => rebuilt.push(live),
            None => evidence.tickets.push(held),
        }
    }
    explain(check, &past.rules.graph, &Vec::from_iter(&rebuilt), history, Some(&evidence), languages)
}

/// Attributes that the decision reads and that are not known could turn it either way.
fn missing_attributes(check: &Check<'_>, rules: &PastRules) -> Option<String> {
    let Check { snapshot, subject, resource, context, .. } = *check;
    let grants = Vec::from_iter(snapshot.policy.grants().filter(|grant| check.is_about(grant)));
    let conditions = grants.iter().map(|grant| &grant.when).chain(check.prohibitions().map(|rule| &rule.when));
    let reads_resource = conditions.flatten().any(|it| it.reads("resource")) || resource.claimed_parent().is_some();
    let own = rules.gap_in(subject.name).or_else(|| rules.gap_in(resource.name).filter(|_| reads_resource));

    let granting = snapshot.policy.role_grants(resource.name.kind()).filter(|(.., grant)| check.is_about(grant));
    let tested = grants.iter().flat_map(|grant| grant.also.iter().chain(&grant.unless));
    let restricting = check.prohibitions().flat_map(|rule| rule.roles.iter().flatten().chain(&rule.except));
    let roles = granting.map(|(name, ..)| name).chain(tested).chain(restricting);
    let all_rules = roles.filter_map(|name| snapshot.policy.role(name.as_str())).flat_map(|role| role.expanded_rules());
    own.or_else(|| {
        all_rules.filter(|rule| rule.base.query.is_some()).find_map(|rule| {
            let mut evaluator = snapshot.evaluator(context).keeping_facts();
            let _ = evaluator.is_described(&rule.base, subject.node?);
            rules.gap_among(&evaluator.walker.trace().facts, true)
        })
    })
}

fn depends_on_request(source: &str) -> Finding {
    let advice = "give its context or properties to ask about one";
    Finding::new(
        FindingKind::Unknown,
        format!("{source} depends on the request, which the trail does not keep; {advice}"),
    )
}

impl Explainer<'_, '_> {
    /// Whether the condition reads something that a request brings and that the question leaves out.
    pub(super) fn is_open(&self, condition: Option<&Expression>, ticket: Option<&Ticket>) -> bool {
        let (Some(condition), Some(past), check) = (condition, self.past, self.check) else { return false };
        let without =
            |left_out: &str| condition.test(|name| check.grant_input(name, ticket).filter(|_| name != left_out));
        let lacks_properties = (condition.reads("action") && check.action_properties.is_empty())
            || (condition.reads("resource")
                && check.resource.node.is_none()
                && check.resource.overlay.is_none_or(|given| given.is_empty()));
        if without("").is_err_and(|error| error.is_missing_value())
            && (condition.reads("context")
                || condition.reads("action")
                || reads_supplied_attribute(past.graph, condition))
        {
            return true;
        }
        // CEL gives a result without a variable only if no value of that variable would change it.
        (self.lacks_context() && condition.reads("context") && without("context").is_err())
            || (lacks_properties && without("").is_err())
    }

    pub(super) fn lacks_context(&self) -> bool {
        self.past.is_some() && self.check.context.is_empty()
    }

    pub(super) fn has_open_role<'r>(&self, mut roles: impl Iterator<Item = &'r RoleName>) -> bool {
        self.lacks_context() && roles.any(|role| self.check.trace_role(role, Effect::Gives).1.read_context)
    }

    pub(super) fn has_open_tests(&self, grant: &Grant) -> bool {
        self.has_open_role(grant.also.iter().chain(&grant.unless))
    }

    /// Notes a grant of which every obstacle could have been absent from a real request.
    pub(super) fn note_if_open(
        &mut self,
        source: &str,
        ticket: Option<&TicketId>,
        obstacles: &[Obstacle; 5],
        are_open: [bool; 5],
    ) {
        let mut present = obstacles.iter().zip(are_open).filter(|(obstacle, _)| obstacle.is_some()).peekable();
        if present.peek().is_some() && present.all(|(_, is_open)| is_open) {
            self.note_open(source, ticket);
        }
    }

    pub(super) fn note_open(&mut self, source: &str, ticket: Option<&TicketId>) {
        let finding = Finding { ticket: ticket.cloned(), ..depends_on_request(source) };
        if self.findings.iter().all(|other| other.message != finding.message) {
            self.findings.push(finding);
        }
    }

    /// For a rule that has not linked the subject: whether it might in some context.
    pub(super) fn may_link(&self, evaluator: &Evaluator<'_>, rule: &ExpandedRule, target: &Target<'_>) -> bool {
        let Some(subject) = self.check.subject.node.filter(|_| self.lacks_context()) else { return false };
        let needs_context = rule.parts().any(|part| part.at == RuleTime::AsOf)
            || rule.base.query.as_ref().is_some_and(|_| evaluator.walker.trace().read_context);
        needs_context && evaluator.may_link_at_some_time(rule, subject, target).unwrap_or(true)
    }

    pub(super) fn examine_evidence(&mut self, evidence: &PastEvidence<'_>) {
        let Check { snapshot, operation, .. } = *self.check;
        let gives = |tuple: &&Tuple| {
            operation.parse().is_ok_and(|wanted| snapshot.policy.implies(tuple.type_name(), &tuple.operation, &wanted))
        };
        // A scope's reach can depend on the ticket's context, which is not known of these.
        let no_context = JsonMap::new();
        let mut evaluator = snapshot.evaluator(&no_context);
        let is_placed = evaluator.ancestors(self.check.resource).is_ok() && !evaluator.walker.trace().read_context;
        for HeldTicket { event, tuples, .. } in &evidence.tickets {
            let best = tuples.iter().filter(gives).min_by_key(|tuple| (tuple.when.is_some(), tuple.below.is_some()));
            let Some((tuple, id)) = best.zip(event.ticket.as_ref()) else { continue };
            let (kind, what) = match (event.expires_at.filter(|end| *end <= snapshot.now), &tuple.when) {
                (Some(end), _) => (FindingKind::TicketEnded, format!("had expired at {end}")),
                _ if event.starts_at.is_some_and(|start| snapshot.now < start) => {
                    (FindingKind::TicketNotStarted, "had not started".to_owned())
                }
                (_, Some(when)) => {
                    (FindingKind::Unknown, format!("was held, but too little is kept to judge `{when}`"))
                }
                _ if tuple.below.is_some() && !is_placed => {
                    (FindingKind::Unknown, "was held, but too little is kept to judge how far it reached".to_owned())
                }
                (_, None) => (FindingKind::Allowed, "was held then".to_owned()),
            };
            let finding = Finding::new(kind, format!("ticket `{id}` {what}"));
            self.findings.push(Finding { ticket: Some(id.clone()), action: event.action.clone(), ..finding });
        }
        if evidence.may_lack_tickets {
            let cause = "a ticket may have been assigned before the events that are kept";
            self.findings.push(Finding::new(FindingKind::Unknown, cause.into()));
        }
    }
}
