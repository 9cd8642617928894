//! What holds for all the tickets that `each_assignee` has made of one ticket of its source.

use std::sync::Arc;

use foldhash::HashSet;
use hallpass_metadata::{ObjectRef, TicketId};

use super::history::EventHistory;
use crate::engine::committed::CommittedState;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{Error, ErrorKind, Ticket, TicketChange, TicketRecord};

/// The live tickets that were revoked from someone, by their ids in their sources. Lists leave out what these cover.
pub(crate) struct LiveRevocations<'a>(HashSet<&'a TicketId>);

impl<'a> LiveRevocations<'a> {
    pub(crate) fn of(committed: CommittedState<'a>, person: &ObjectRef) -> Self {
        let revoked = committed.tickets.mentioning(person.as_str()).filter(|live| live.record.is_revoked_from(person));
        Self(revoked.map(|live| live.record.ticket.id_in_source()).collect())
    }

    pub(crate) fn cover(&self, ticket: &Ticket) -> bool {
        self.0.contains(ticket.id_in_source())
    }
}

impl Lifecycle<'_, '_, '_> {
    /// The other tickets that stand for the same one in their source.
    pub(crate) fn related_tickets(&self, ticket: &Ticket) -> Result<Vec<Arc<TicketRecord>>, Error> {
        let (shared, hook) = (ticket.id_in_source(), ticket.source.as_ref());
        let hook = hook.filter(|name| shared != &ticket.id || self.snapshot.policy.hook(name.as_str()).is_some());
        let history = hook.map(|name| EventHistory::read(self.transaction, name, shared)).transpose()?.flatten();
        let ids = history.iter().flat_map(|history| history.members.values()).chain([shared]);
        let others = ids.filter(|id| **id != ticket.id).map(|id| self.transaction.ticket(id).transpose());
        others.flatten().collect()
    }

    /// Or someone who has lost their own ticket could take a colleague's.
    pub(crate) fn check_not_revoked_elsewhere(&mut self, ticket: &Ticket, person: &ObjectRef) -> Result<(), Error> {
        let related = self.related_tickets(ticket)?;
        let checked = related.iter().try_for_each(|other| other.check_not_revoked_from(person));
        checked.inspect_err(|error| self.log_refusal(ticket, person, error))
    }

    /// A close under the plain id closes the assignees' own tickets. If there were any, it gives a record for that id.
    pub(crate) fn close_members(
        &mut self,
        id: &TicketId,
        stored: Option<&TicketRecord>,
        change: &TicketChange,
    ) -> Result<Option<TicketRecord>, Error> {
        // The ticket under the plain id is never live beside them, so an ordinary close reads nothing here.
        let is_live = stored.is_some_and(|stored| !stored.ticket.state.is_closed());
        let Some((_, close)) = change.closing().filter(|_| !is_live) else { return Ok(None) };
        let source = stored.and_then(|stored| stored.ticket.source.as_ref());
        let mut plain = None;
        for (name, _) in self.snapshot.policy.hooks().filter(|(name, hook)| hook.each_assignee || Some(*name) == source)
        {
            let members = EventHistory::read(self.transaction, name, id)?.map(|history| history.members);
            let tickets = self.transaction.committed.tickets;
            for member in members.iter().flat_map(|all| all.values()).filter(|it| tickets.get(it).is_some()) {
                if close.by.is_some() {
                    let cause = format!("each assignee of `{id}` has a ticket of their own; close it without `by`");
                    return Err(ErrorKind::NotAssignee.because(cause));
                }
                self.apply(member, change)?;
                let record = plain.get_or_insert_with(|| TicketRecord::new(id.clone(), self.snapshot.now));
                record.ticket.source = Some(name.clone());
            }
        }
        Ok(plain)
    }
}
