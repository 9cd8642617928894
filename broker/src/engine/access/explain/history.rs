//! What the audit trail adds to an explanation: tickets that have ended, and tickets that were held on a past day.

use foldhash::{HashMap, HashSet};

use super::Explainer;
use crate::engine::access::decide::Check;
use crate::model::{AuditEntry, Error, Finding, FindingKind, Tuple};

impl Explainer<'_, '_> {
    /// `history` is the subject's, newest first.
    pub(super) fn examine_history(&mut self, history: &[AuditEntry], is_past: bool) -> Result<(), Error> {
        let Check { snapshot, subject, resource, operation, context, .. } = *self.check;
        let ancestors = snapshot.evaluator(context).ancestors(resource)?;
        let covers = |tuple: &&Tuple| {
            let is_above = tuple
                .below
                .as_ref()
                .and_then(|root| snapshot.view.find(root))
                .is_some_and(|root| ancestors.contains(root));
            tuple.type_name() == resource.name.kind()
                && (is_above || tuple.object.as_ref() == Some(resource.name))
                && operation
                    .parse()
                    .is_ok_and(|wanted| snapshot.policy.implies(tuple.type_name(), &tuple.operation, &wanted))
        };
        let events = history.iter().filter(|entry| entry.event.changes_ticket());
        // From the oldest on, since an event may have only the tuples that came and went.
        let mut last_tuples = HashMap::<_, Vec<_>>::default();
        for AuditEntry { event, .. } in events.clone().rev() {
            let tuples = last_tuples.entry(&event.ticket).or_default();
            *tuples = event.tuples_after(tuples, |tuple| covers(&tuple));
        }
        let (mut seen, mut reported) = (HashSet::default(), HashSet::default());
        for AuditEntry { event, time, .. } in events {
            let time = event.effective_at.unwrap_or(*time);
            let Some(ticket) = &event.ticket else { continue };
            let is_latest = seen.insert(ticket);
            let is_holder = event.subject.as_ref() == Some(subject.name);
            let held = last_tuples[&event.ticket].iter().min_by_key(|tuple| tuple.when.is_some());
            let has_lost = event.previous_subject.as_ref().is_none_or(|loser| loser == subject.name)
                && event.starts_at.is_none_or(|start| start < time)
                && event.revoked.iter().any(|tuple| covers(&tuple));
            let (kind, what) = match (held.filter(|_| is_past && is_latest && is_holder), event.expires_at) {
                (Some(_), Some(end)) if end <= snapshot.now => {
                    (FindingKind::TicketEnded, format!("had expired at {end}"))
                }
                (Some(_), _) if event.starts_at.is_some_and(|start| snapshot.now < start) => {
                    (FindingKind::TicketNotStarted, "had not started".to_owned())
                }
                (Some(Tuple { when: Some(when), .. }), _) => {
                    (FindingKind::ConditionFailed, format!("was held, but `{when}` cannot be judged for a past day"))
                }
                (Some(_), _) => (FindingKind::Allowed, "was held then".to_owned()),
                _ if has_lost => (FindingKind::TicketEnded, format!("gave this until {time}: {}", event.reason)),
                _ => continue,
            };
            if reported.insert(ticket) {
                let finding = Finding::new(kind, format!("ticket `{ticket}` {what}"));
                self.findings.push(Finding { ticket: Some(ticket.clone()), action: event.action.clone(), ..finding });
            }
        }
        Ok(())
    }
}
