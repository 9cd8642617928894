//! Changing tickets, and looking them up. Live ones come from memory, closed ones from the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use hallpass_metadata::{ObjectRef, TicketId};
use jiff::Timestamp;

use super::broker::{Broker, Shared};
use super::fresh::Fresh;
use crate::commit::job::Batching;
use crate::engine::committed::TicketIndex;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::engine::ticket::listing::{dependency_map, live_tickets};
use crate::engine::ticket::live::LiveTicket;
use crate::engine::transaction::Transaction;
use crate::model::{
    ARCHIVE_PREFIX, Actor, Answers, Caller, Dependency, Error, KeyLimit, OwnChange, Page, PageRequest, Scope, Table,
    Ticket, TicketChange, TicketEdit, TicketFilter, TicketRecord, TicketState, archive_key, list_prefix, sha256,
    unknown_ticket,
};
use crate::store::prefix_end;

/// A broker of format 1 revoked it, and left no mark that says from whom.
fn is_unmarked_revocation(live: &LiveTicket) -> bool {
    live.record.revoked_from.is_none() && live.record.ticket.reason_is_revocation()
}

fn restate(limit: Option<&KeyLimit>, change: &mut TicketChange) -> Result<(), Error> {
    match (limit, change) {
        (Some(limit), TicketChange::Put(spec)) => limit.restate(spec),
        _ => Ok(()),
    }
}

impl Broker {
    /// Does what [`Fresh::limit_to_key`] and [`Fresh::change_ticket`] do, with one wait for the store less: the key is
    /// checked on the very state that the change is committed on. What is returned counts as past the barrier.
    pub async fn change_ticket_with_key(
        &self,
        secret: &str,
        any_of: &'static [Scope],
        id: TicketId,
        change: TicketChange,
    ) -> Result<(Ticket, Fresh), Error> {
        let (hash, first_key, mut change) = (sha256(secret), self.shared.first_key.0, change);
        let caller = self.shared.authenticate_hash(hash, any_of, Timestamp::MIN).ok();
        let caller = caller.filter(|caller| restate(caller.limit.as_deref(), &mut change).is_ok());
        let change = Arc::new(change);
        if let Some(caller) = caller {
            let (own_id, change, Caller { actor, limit }) = (id.clone(), Arc::clone(&change), caller.clone());
            // Nothing, for the rare cases that take more than the replica to settle.
            let attempt = move |transaction: &mut Transaction<'_>| {
                let (committed, answers) = (transaction.committed, Answers::default());
                let current = committed.api_keys.authenticate(hash, any_of, first_key, transaction.now);
                if !current.is_ok_and(|current| current.actor == actor)
                    || committed.tickets.get(&own_id).is_some_and(is_unmarked_revocation)
                {
                    return Ok(None);
                }
                let result = Lifecycle::within(transaction.snapshot().with(&answers), transaction).within_limit(
                    limit.as_deref(),
                    &own_id,
                    |it| it.apply(&own_id, &change),
                );
                if answers.has_pending() {
                    transaction.discard();
                    return Ok(None);
                }
                result.map(|ticket| Some((ticket, transaction.now)))
            };
            let known_read = self.shared.archive_key_unless_live(&id);
            let done = self.shared.writer.submit_reading(caller.actor(), Batching::Shared, known_read, attempt).await?;
            if let Some((ticket, now)) = done {
                return Ok((ticket, Fresh { limit: caller.limit, ..Fresh::new(&self.shared, now) }));
            }
        }
        let mut fresh = self.fresh().await?;
        let caller = fresh.limit_to_key(secret, any_of)?;
        Ok((fresh.change_ticket(caller.actor(), id, Arc::unwrap_or_clone(change)).await?, fresh))
    }
}

impl Shared {
    /// A change of a ticket that is not in memory looks for it in the archive.
    pub(super) fn archive_key_unless_live(&self, id: &TicketId) -> Option<String> {
        let is_live = self.follower.with(|replica| Ok(replica.tickets.get(id).is_some())).unwrap_or(false);
        (!is_live).then(|| archive_key(id))
    }
}

impl Fresh {
    /// Applies a change and answers with the ticket as it then stands, once that is durable.
    pub async fn change_ticket(&self, actor: &Actor, id: TicketId, mut change: TicketChange) -> Result<Ticket, Error> {
        restate(self.limit(), &mut change)?;
        let heeds_revocation = matches!(change, TicketChange::Put(_));
        self.change_one(actor, id, heeds_revocation, move |lifecycle, id| lifecycle.apply(id, &change)).await
    }

    /// As [`Self::change_ticket`], for a person with their own login, as far as the action's `self_service` allows.
    /// A ticket that they neither hold nor could take is an `UnknownTicket`.
    pub async fn change_own_ticket(
        &self,
        person: &ObjectRef,
        id: TicketId,
        change: OwnChange,
    ) -> Result<Ticket, Error> {
        let (actor, person) = (Actor::login(person), person.clone());
        self.change_one(&actor, id, true, move |lifecycle, id| lifecycle.apply_own(id, &person, &change)).await
    }

    /// As [`Self::change_ticket`], for a change that rests on what someone was shown.
    pub async fn edit_ticket(&self, actor: &Actor, id: TicketId, mut edit: TicketEdit) -> Result<Ticket, Error> {
        if let (Some(limit), TicketEdit::Create(spec)) = (self.limit(), &mut edit) {
            limit.restate(spec)?;
        }
        self.change_one(actor, id, true, move |lifecycle, id| lifecycle.edit(id, &edit)).await
    }

    async fn change_one(
        &self,
        actor: &Actor,
        id: TicketId,
        heeds_revocation: bool,
        change: impl Fn(&mut Lifecycle<'_, '_, '_>, &TicketId) -> Result<Ticket, Error> + Send + Sync + 'static,
    ) -> Result<Ticket, Error> {
        let revoked_from = if heeds_revocation { self.unmarked_revocation(&id).await? } else { None };
        let limit = self.limit.clone();
        self.change_tickets(actor, Some(&id.clone()), move |lifecycle| {
            lifecycle.within_limit(limit.as_deref(), &id, |lifecycle| {
                revoked_from.iter().try_for_each(|holder| lifecycle.restore_revocation_mark(&id, holder))?;
                change(lifecycle, &id)
            })
        })
        .await
    }

    /// From whom a broker of format 1 revoked this open ticket. Only the trail knows.
    async fn unmarked_revocation(&self, id: &TicketId) -> Result<Option<ObjectRef>, Error> {
        if !self.shared.follower.read()?.tickets.get(id).is_some_and(is_unmarked_revocation) {
            return Ok(None);
        }
        Ok(self.latest_events_of(id).await?.into_iter().find_map(|line| line.entry.event.previous_subject))
    }

    /// A ticket as decisions treat it now. It fails with `UnknownTicket` once it is past retention.
    pub async fn ticket(&self, id: &TicketId) -> Result<Ticket, Error> {
        Some(self.any_ticket(id).await?).filter(|ticket| self.sees(ticket)).ok_or_else(|| unknown_ticket(id))
    }

    async fn any_ticket(&self, id: &TicketId) -> Result<Ticket, Error> {
        if let Some(ticket) = self
            .read(|replica, snapshot| replica.tickets.get(id).map(|live| live.effective(snapshot)).transpose())
            .await?
        {
            return Ok(ticket);
        }
        // Both tables in one read, since the ticket may be moving from one to the other.
        let keys = [(Table::Archive, format!("{ARCHIVE_PREFIX}{id}")), (Table::Tickets, id.to_string())];
        self.stored_tickets(&keys).await?.pop().ok_or_else(|| unknown_ticket(id))
    }

    pub(crate) async fn stored_tickets(&self, keys: &[(Table, String)]) -> Result<Vec<Ticket>, Error> {
        let (_, values) = self.shared.store.get(keys).await?;
        let records = values.into_iter().flatten().map(|value| serde_json::from_str::<TicketRecord>(&value));
        let mut records =
            records.collect::<Result<Vec<_>, _>>().map_err(|cause| Error::unreadable("a ticket", cause))?;
        let replica = self.shared.follower.read()?;
        records.iter_mut().for_each(|record| record.update_names(replica.renames.history(), &replica.policy));
        Ok(records.into_iter().map(|record| record.ticket.seen_at(self.now)).collect())
    }

    /// Tickets in the order of their ids.
    pub async fn tickets(&self, filter: TicketFilter, page: PageRequest) -> Result<Page<Ticket>, Error> {
        let filter = TicketFilter { limit: self.limit.clone(), ..filter };
        let mut found = BTreeMap::new();
        if filter.state.is_none_or(|state| !state.is_closed()) {
            let (filter, page) = (filter.clone(), page.clone());
            let live = self
                .read_on_blocking_thread(move |replica, snapshot| {
                    live_tickets(replica.committed(), snapshot, &filter, &page)
                })
                .await?;
            found.extend(live.into_iter().map(|ticket| (ticket.id.clone(), ticket)));
        }
        for state in [TicketState::Completed, TicketState::Cancelled] {
            if filter.state.is_none_or(|wanted| wanted == state) {
                for prefix in self.list_prefixes(state, &filter)? {
                    let closed = self.closed_tickets(&prefix, &filter, &page).await?;
                    found.extend(closed.into_iter().map(|ticket| (ticket.id.clone(), ticket)));
                }
            }
        }
        Ok(page.select(found))
    }

    /// A closed ticket is listed under the ids that it was closed with.
    fn list_prefixes(&self, state: TicketState, filter: &TicketFilter) -> Result<Vec<String>, Error> {
        let renames = &self.shared.follower.read()?.renames;
        Ok(match (&filter.object, &filter.assignee) {
            (Some(object), _) => {
                renames.with_former_names(object).iter().map(|name| list_prefix(state, Some(name), None)).collect()
            }
            (_, Some(holder)) => {
                renames.with_former_names(holder).iter().map(|name| list_prefix(state, None, Some(name))).collect()
            }
            _ => vec![list_prefix(state, None, None)],
        })
    }

    /// One more than a page's worth, if there are that many.
    async fn closed_tickets(
        &self,
        prefix: &str,
        filter: &TicketFilter,
        page: &PageRequest,
    ) -> Result<Vec<Ticket>, Error> {
        let until = prefix_end(prefix);
        let mut from = page.after.as_ref().map_or_else(|| prefix.to_owned(), |after| format!("{prefix}{after}\0"));
        let (mut tickets, step) = (Vec::new(), (page.limit + 1).min(1_000));
        while tickets.len() <= page.limit {
            let listed = self.shared.store.range(&from, &until, step, false).await?;
            let ids = listed.iter().filter_map(|key| key.strip_prefix(prefix));
            let keys: Vec<_> = ids.map(|id| (Table::Archive, format!("{ARCHIVE_PREFIX}{id}"))).collect();
            tickets.extend(self.stored_tickets(&keys).await?.into_iter().filter(|ticket| filter.accepts(ticket)));
            match listed.last() {
                Some(last) if listed.len() == step => from = format!("{last}\0"),
                _ => break,
            }
        }
        Ok(tickets)
    }

    /// Every stored object that the ticket's grants reach, or would reach if an open ticket were assigned.
    pub async fn dependency_map(&self, id: &TicketId, page: PageRequest) -> Result<Page<Dependency>, Error> {
        let ticket = self.ticket(id).await?;
        if !matches!(ticket.state, TicketState::Open | TicketState::Assigned) {
            return Ok(Page::empty());
        }
        self.read_on_blocking_thread(move |_, snapshot| dependency_map(snapshot, &ticket, &page)).await
    }
}
