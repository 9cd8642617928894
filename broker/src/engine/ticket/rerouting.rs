//! Routing a ticket again that has lost the holder whom `auto` picked.
//!
//! The change that takes the ticket away only marks it, since nothing slow may hold that change up.

use hallpass_metadata::TicketId;

use super::lifecycle::Lifecycle;
use crate::model::{Error, EventKind, TicketRecord};

impl Lifecycle<'_, '_, '_> {
    /// The new holder gets the time that was left. Nobody has asked for this assignment, so it must add none.
    pub(crate) fn reroute(&mut self, id: &TicketId) -> Result<(), Error> {
        let (Some(stored), now) = (self.transaction.ticket(id)?, self.snapshot.now) else { return Ok(()) };
        let is_wanted = stored.ticket.action_in(self.snapshot.policy).is_some_and(|action| action.reroute);
        let Some(end) = stored.reroute_until.filter(|end| is_wanted && *end > now) else { return Ok(()) };
        let Ok(subject) = self.best_candidate(&stored)? else { return Ok(()) };
        let (mut record, start) = (TicketRecord::clone(&stored), stored.ticket.starts_at.unwrap_or(now).max(now));
        self.assign(&mut record, &subject, Some((start, end)))?;
        self.save(Some(&stored), record, (EventKind::Assigned, format!("routed again, to {subject}"))).map(drop)
    }
}
