//! Changes by a limited API key. The limit is tested on what a change has staged, so no step can get around it.

use std::sync::Arc;

use hallpass_metadata::TicketId;

use super::lifecycle::Lifecycle;
use crate::model::{Case, Error, KeyLimit, Ticket, TicketRecord, TicketSpec, beyond_limit, unknown_ticket};

impl KeyLimit {
    /// Gives the ticket the key's source. It comes first, so that a refusal by the rules tells nothing of other actions.
    pub(crate) fn restate(&self, spec: &mut TicketSpec) -> Result<(), Error> {
        self.check_action(&spec.action)?;
        spec.source.iter().try_for_each(|source| self.check_source(source))?;
        spec.source = self.source.clone().or(spec.source.take());
        Ok(())
    }
}

impl Lifecycle<'_, '_, '_> {
    /// Keeps a key's ticket out of another source's case. It comes before the rules, whose refusals tell of the case.
    pub(crate) fn check_joining(&self, ticket: &Ticket, case: &Case) -> Result<(), Error> {
        let Some((_, source)) = self.keyed.as_ref().filter(|(id, _)| *id == ticket.id) else { return Ok(()) };
        if case.steps.iter().any(|step| step.ticket == ticket.id) {
            return Ok(());
        }
        for step in &case.steps {
            if self.transaction.ticket(&step.ticket)?.is_some_and(|other| other.ticket.origin() != Some(source)) {
                return Err(beyond_limit("this case"));
            }
        }
        Ok(())
    }

    /// Runs a change of the ticket `id`. It may open any ticket that a process calls for, and may change only those within
    /// the limit.
    pub(crate) fn within_limit<T>(
        &mut self,
        limit: Option<&KeyLimit>,
        id: &TicketId,
        change: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let Some(limit) = limit else { return change(self) };
        if self.transaction.ticket(id)?.is_some_and(|stored| !limit.covers(&stored.ticket)) {
            return Err(unknown_ticket(id));
        }
        self.keyed = limit.source.clone().map(|source| (id.clone(), source));
        let answer = change(self)?;
        // A close that comes before its ticket leaves a record, which the key's late `PUT` must find.
        if let Some(record) =
            self.transaction.ticket(id)?.filter(|it| it.ticket.action.is_none() && !limit.covers(&it.ticket))
        {
            let ticket = Ticket { source: limit.source.clone(), ..record.ticket.clone() };
            self.transaction.set_ticket(id, Some(Arc::new(TicketRecord { ticket, ..TicketRecord::clone(&record) })))?;
        }
        let now = self.snapshot.now;
        let is_foreign = |[before, after]: &[Option<Arc<TicketRecord>>; 2]| {
            before.as_ref().is_some_and(|it| !limit.covers(&it.ticket) && !it.ticket.has_run_out(now))
                && before != after
        };
        if self.transaction.changed_tickets().any(is_foreign) {
            return Err(beyond_limit("another ticket that this would change"));
        }
        Ok(answer)
    }
}
