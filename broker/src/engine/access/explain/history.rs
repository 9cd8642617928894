//! What the audit trail adds to an explanation: tickets that have ended.

use foldhash::HashSet;

use super::Explainer;
use crate::engine::access::decide::Check;
use crate::model::{AuditEntry, Error, Finding, FindingKind, Tuple};

impl Explainer<'_, '_> {
    /// `history` is the subject's, newest first.
    pub(super) fn examine_history(&mut self, history: &[AuditEntry]) -> Result<(), Error> {
        let Check { snapshot, subject, resource, operation, context, .. } = *self.check;
        let ancestors = snapshot.evaluator(context).ancestors(resource)?;
        let covers = |tuple: &Tuple| {
            let root = tuple.below.as_ref().and_then(|root| snapshot.view.find(root));
            tuple.type_name() == resource.name.kind()
                && (root.is_some_and(|root| ancestors.contains(root)) || tuple.object.as_ref() == Some(resource.name))
                && operation
                    .parse()
                    .is_ok_and(|wanted| snapshot.policy.implies(tuple.type_name(), &tuple.operation, &wanted))
        };
        let mut reported = HashSet::default();
        for entry in history.iter().filter(|entry| entry.event.changes_ticket()) {
            let (event, time) = (&entry.event, entry.effective_time());
            let has_lost = event.previous_subject.as_ref().is_none_or(|loser| loser == subject.name)
                && event.starts_at.is_none_or(|start| start < time)
                && event.revoked.iter().any(covers);
            if let Some(ticket) = event.ticket.as_ref().filter(|ticket| has_lost && reported.insert(*ticket)) {
                let message = format!("ticket `{ticket}` gave this until {time}: {}", event.reason);
                let finding = Finding::new(FindingKind::TicketEnded, message);
                self.findings.push(Finding { ticket: Some(ticket.clone()), action: event.action.clone(), ..finding });
            }
        }
        Ok(())
    }
}
