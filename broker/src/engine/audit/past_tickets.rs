//! The tickets that one subject held at a past time, from their events.

use std::collections::BTreeMap;
use std::sync::Arc;

use hallpass_metadata::{JsonMap, ObjectRef, TicketId};
use jiff::Timestamp;

use super::past_rules::PastRules;
use crate::engine::snapshot::Snapshot;
use crate::engine::ticket::live::{Derived, LiveTicket};
use crate::model::{AuditEntry, Event, EventKind, Ticket, TicketRecord, TicketState, Tuple};

pub(crate) struct HeldTicket {
    /// Its last event up to that time, without lists.
    pub event: Event,
    changed_at: Timestamp,
    /// Those that cover the resource.
    pub tuples: Vec<Tuple>,
    /// The event that has its context.
    pub stated_in: Option<u64>,
    /// Nothing until it is read, and if it was erased.
    pub context: Option<JsonMap>,
}

#[derive(Default)]
pub(crate) struct HeldTickets(pub BTreeMap<TicketId, HeldTicket>);

impl HeldTickets {
    /// Events must come oldest first, each with only the tuples that cover the resource.
    pub(crate) fn add(&mut self, entry: AuditEntry, subject: &ObjectRef, time: Timestamp) {
        let (changed_at, AuditEntry { event, number, .. }) = (entry.effective_time(), entry);
        let Some(id) = event.ticket.clone().filter(|_| event.changes_ticket() && changed_at <= time) else { return };
        let earlier = self.0.remove(&id);
        if event.state == Some(TicketState::Assigned) && event.subject.as_ref() == Some(subject) {
            let tuples = event.tuples_after(earlier.as_ref().map_or(&[], |it| &it.tuples), |_| true);
            let stated_in =
                if event.kind == EventKind::Reminted { earlier.and_then(|it| it.stated_in) } else { Some(number) };
            self.0.insert(id, HeldTicket { event, changed_at, tuples, stated_in, context: None });
        }
    }
}

impl HeldTicket {
    /// The ticket as a replica had it, so that the rules can judge it as they did then. Nothing if too little is known:
    /// a broker of format 1 kept only the tuples, and an erasure takes the context.
    pub(crate) fn rebuilt(
        &self,
        rules: &PastRules,
        snapshot: Snapshot<'_>,
        reviewed_at: Timestamp,
    ) -> Option<LiveTicket> {
        let Event {
            ticket, action, object, subject, requester, process, task, case, request, role, deputy_for, ..
        } = self.event.clone();
        let Event { starts_at, assigned_at, expires_at, .. } = self.event;
        let blank = TicketRecord::new(ticket?, self.changed_at);
        let ticket = Ticket {
            state: TicketState::Assigned,
            assignee: subject,
            assigned_at: Some(assigned_at?),
            context: self.context.clone()?,
            action,
            object,
            requester,
            process,
            task,
            case,
            request,
            role,
            deputy_for,
            starts_at,
            expires_at,
            ..blank.ticket.clone()
        };
        let record = Arc::new(TicketRecord { ticket, ..blank });
        let derived =
            Derived::of(Snapshot { now: reviewed_at.max(self.changed_at), answers: None, ..snapshot }, &record)?;
        let is_known = rules.gap_among(&derived.facts, true).is_none();
        is_known.then(|| LiveTicket { record, derived: Some(Arc::new(derived)), outdated_since: None })
    }
}
