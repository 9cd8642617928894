//! Reading cases from the archive, and calling one off.

use std::collections::{BTreeMap, BTreeSet};

use hallpass_metadata::{CaseId, Label, TicketId};

use super::fresh::Fresh;
use crate::commit::job::Batching;
use crate::engine::case::close_case;
use crate::engine::transaction::Transaction;
use crate::model::{Actor, Case, Error, Table, Ticket, archive_key, case_key, unknown_case};

const TICKETS_PER_READ: usize = 1_000;

/// Leaves out what matters only to the stored record.
fn for_callers(case: Case) -> Case {
    Case { renames_seen: 0, ..case }
}

impl Fresh {
    async fn stored_cases(&self, names: &[(&Label, &CaseId)]) -> Result<Vec<Option<Case>>, Error> {
        let keys: Vec<_> = names.iter().map(|(process, id)| (Table::Archive, case_key(process, id))).collect();
        let values = if keys.is_empty() { Vec::new() } else { self.shared.store.get(&keys).await?.1 };
        let cases = values.iter().map(|value| value.as_deref().map(serde_json::from_str).transpose());
        let mut cases: Vec<Option<Case>> =
            cases.collect::<Result<_, _>>().map_err(|cause| Error::unreadable("a case", cause))?;
        let replica = self.shared.follower.read()?;
        for (case, (process, _)) in cases.iter_mut().zip(names) {
            case.iter_mut()
                .for_each(|case| case.update_names(replica.renames.history(), replica.policy.process(process)));
        }
        Ok(cases)
    }

    /// Each ticket's case, if it names one.
    pub(crate) async fn cases_of(&self, tickets: &[Ticket]) -> Result<Vec<Option<Case>>, Error> {
        fn name_of(ticket: &Ticket) -> Option<(&Label, &CaseId)> {
            ticket.process.as_ref().zip(ticket.case.as_ref())
        }
        let (names, policy): (Vec<_>, _) = (tickets.iter().filter_map(name_of).collect(), self.policy()?);
        let stored = self.stored_cases(&names).await?.into_iter().zip(&names);
        let mut cases: Vec<_> = stored
            .map(|(case, (name, _))| (case.unwrap_or_else(|| Case::new(policy.process(name))), policy.process(name)))
            .collect();
        let wanted = cases.iter().filter_map(|(case, process)| Some(case.tickets_to_read((*process)?))).flatten();
        let read = self.tickets_by_id(wanted.collect()).await?;
        let mut by_case = BTreeMap::<_, Vec<_>>::new();
        read.iter().for_each(|ticket| by_case.entry(name_of(ticket)).or_default().push(ticket));
        for ((case, process), name) in cases.iter_mut().zip(&names) {
            process
                .zip(by_case.get(&Some(*name)))
                .into_iter()
                .for_each(|(process, own)| case.update_from_tickets(process, own, self.now));
        }
        let mut cases = cases.into_iter().map(|(case, _)| case);
        Ok(tickets.iter().map(|ticket| name_of(ticket).and_then(|_| cases.next())).collect())
    }

    /// A case as it was last recorded. It fails with `NotFound` before its first ticket and after retention.
    pub async fn case(&self, process: &Label, id: &CaseId) -> Result<Case, Error> {
        // Its tickets may have yet to follow a large change.
        self.shared.replica_with_whole_trail().await?;
        let mut case =
            self.stored_cases(&[(process, id)]).await?.pop().flatten().map(for_callers).ok_or_else(unknown_case)?;
        if self.limit.is_some() {
            let ids = case.steps.iter().map(|step| &step.ticket).chain(case.history.iter().map(|it| &it.ticket));
            let visible = self.visible_among(ids.collect()).await?;
            case.keep_only(&visible).ok_or_else(unknown_case)?;
        }
        Ok(case)
    }

    /// Those of the tickets that are still there, and within the key's limit.
    pub(super) async fn visible_among(&self, ids: BTreeSet<&TicketId>) -> Result<BTreeSet<TicketId>, Error> {
        let tickets = self.tickets_by_id(ids).await?;
        Ok(tickets.into_iter().filter(|ticket| self.sees(ticket)).map(|ticket| ticket.id).collect())
    }

    pub(super) async fn tickets_by_id(&self, ids: BTreeSet<&TicketId>) -> Result<Vec<Ticket>, Error> {
        let places = |id| [(Table::Archive, archive_key(id)), (Table::Tickets, id.to_string())];
        let mut read = Vec::new();
        for keys in Vec::from_iter(ids.into_iter().flat_map(places)).chunks(TICKETS_PER_READ) {
            read.extend(self.stored_tickets(keys).await?);
        }
        Ok(read)
    }

    /// Calls a case off: its live tickets are cancelled, and its retention period begins.
    pub async fn close_case(&self, actor: &Actor, process: Label, id: CaseId) -> Result<Case, Error> {
        let limit = self.limit.clone();
        let close = move |transaction: &mut Transaction<'_>| close_case(transaction, &process, &id, limit.as_deref());
        self.shared.writer.submit(actor, Batching::Alone, close).await.map(for_callers)
    }
}
