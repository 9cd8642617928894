//! Reading the counts.

use std::ops::Range;

use foldhash::HashMap;
use hallpass_metadata::{RoleName, TicketId, UnknownName};
use jiff::{SignedDuration, Timestamp};

use super::writing::read_record;
use crate::engine::usage::journal::add_journal;
use crate::engine::usage::reports;
use crate::model::{
    Error, ErrorKind, GrantReport, HolderUsage, Page, PageRequest, Table, TicketUsage, UsageRecord, UsageRecordName,
    day_of, usage_record_key,
};
use crate::service::fresh::{Fresh, on_blocking_thread};

const RECORDS_PER_READ: usize = 100;

impl Fresh {
    /// What was done under a ticket, up to a few seconds ago. It is kept as long as the trail, and so outlasts the ticket.
    pub async fn usage(&self, id: &TicketId, page: &PageRequest) -> Result<TicketUsage, Error> {
        let ticket = self.ticket(id).await;
        // Of a ticket that is gone, nothing says whether it was within the key's limit.
        let created_at = match &ticket {
            Err(error) if error.kind() != ErrorKind::UnknownTicket || self.limit.is_some() => return Err(error.clone()),
            found => found.as_ref().ok().map(|ticket| ticket.created_at),
        };
        let records = self.usage_records(vec![UsageRecordName::Ticket(id).text()]).await?;
        let record = records.into_values().next().unwrap_or_default();
        match ticket {
            Err(unknown) if record.rows.is_empty() => Err(unknown),
            _ => Ok(reports::of_ticket(&record, created_at, page)),
        }
    }

    /// How each grant of the policy in force was used on the days, in UTC, that `asked` touches.
    pub async fn grant_usage(&self, asked: Range<Timestamp>) -> Result<GrantReport, Error> {
        let (policy, kept_since) = (self.policy()?, self.usage_retention()?.before(self.now));
        let counted_since = self.shared.follower.read()?.usage.mark.counted_since.map(|time| time.max(kept_since));
        let end = asked.end.checked_sub(SignedDuration::from_micros(1)).unwrap_or(asked.end).min(self.now);
        // The first batch can have uses of the day before.
        let days = day_of(asked.start).max(day_of(counted_since.unwrap_or(self.now)) - 1)..=day_of(end);
        let records = self.usage_records(days.map(|day| UsageRecordName::Day(day).text()).collect()).await?;
        let grants = on_blocking_thread(move || Ok(reports::of_grants(&policy, records.values()))).await?;
        Ok(GrantReport { grants, counted_since })
    }

    /// The role's holders, each with whether they have needed it `since` a time. Holders by a SQL view are not listed.
    pub async fn holder_usage(
        &self,
        role: RoleName,
        since: Timestamp,
        page: PageRequest,
    ) -> Result<Page<HolderUsage>, Error> {
        let name = role.clone();
        let holders = self.read_on_blocking_thread(move |replica, snapshot| {
            let unknown = || UnknownName::new("role", name.as_str(), snapshot.policy.roles().map(|(name, _)| name));
            let role = snapshot.policy.role(name.as_str()).ok_or_else(|| ErrorKind::NotFound.because(unknown()))?;
            Ok(reports::holders(snapshot, role, &page)?.map(|subject| {
                let ids = replica.renames.with_former_names(&subject);
                (subject, Vec::from_iter(ids.iter().map(|id| UsageRecordName::Subject(id).text())))
            }))
        });
        let holders = holders.await?;
        let records = self.usage_records(holders.items.iter().flat_map(|(_, names)| names.clone()).collect()).await?;
        Ok(holders.map(|(subject, names)| {
            reports::of_holder(
                subject,
                &role,
                &Vec::from_iter(names.iter().filter_map(|name| records.get(name))),
                since,
            )
        }))
    }

    async fn usage_records(&self, names: Vec<String>) -> Result<HashMap<String, UsageRecord>, Error> {
        // Before the records, since a batch leaves the journal only once they have it.
        let (journal, mut texts) = (self.shared.follower.read()?.usage.clone(), Vec::new());
        for names in names.chunks(RECORDS_PER_READ) {
            let keys = Vec::from_iter(names.iter().map(|name| (Table::Archive, usage_record_key(name))));
            texts.extend(self.shared.store.get(&keys).await?.1);
        }
        on_blocking_thread(move || {
            let each = names.into_iter().zip(texts).map(|(name, text)| Ok((name, read_record(text.as_deref())?)));
            let mut records = each.collect::<Result<_, Error>>()?;
            add_journal(&journal, &mut records).map(|()| records)
        })
        .await
    }
}
