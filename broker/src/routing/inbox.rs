//! What someone holds, and what they could claim.

use hallpass_metadata::ObjectRef;
use schemars::JsonSchema;
use serde::Serialize;

use crate::barrier::Fresh;
use crate::error::Error;
use crate::page::{Page, PageRequest};
use crate::role_views::Doubt;
use crate::ticket::{Ticket, TicketState};

const STEP: usize = 500;

/// A ticket in someone's inbox.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct InboxItem {
    /// True if it is open and they could claim it; false if they hold it.
    pub claimable: bool,
    /// The ticket.
    #[serde(flatten)]
    pub ticket: Ticket,
}

impl Fresh {
    /// The subject's inbox, in the order of the tickets' ids.
    pub async fn inbox(&self, subject: ObjectRef, page: PageRequest) -> Result<Page<InboxItem>, Error> {
        let holder = subject.clone();
        let held = self.study(move |replica, scene| {
            replica.tickets.assigned_to(&holder).map(|live| live.effective(scene)).collect::<Result<Vec<_>, _>>()
        });
        let held = held.await?.into_iter().filter(|ticket| ticket.state == TicketState::Assigned);
        let (mut claimable, mut after) = (Vec::new(), page.after.clone());
        while claimable.len() <= page.limit {
            let open: Vec<_> = {
                let replica = self.shared.follower.read()?;
                replica.tickets.open_after(after.as_deref()).take(STEP).map(|live| live.record.ticket.clone()).collect()
            };
            let Some(last) = open.last() else { break };
            after = Some(last.id.to_string());
            let (cases, subject) = (self.cases_of(&open).await?, subject.clone());
            let admitted = self.study(move |_, scene| {
                let (mut admitted, mut doubt) = (Vec::new(), Doubt::default());
                for (ticket, case) in open.iter().zip(&cases) {
                    let ground = scene.vacancy(ticket).and_then(|vacancy| vacancy.admit(&subject, case.as_ref()));
                    admitted.extend((doubt.or_no(ground.map(|_| true)) == Ok(true)).then(|| ticket.clone()));
                }
                doubt.settle().map(|()| admitted)
            });
            claimable.extend(admitted.await?);
        }
        let items = claimable
            .into_iter()
            .chain(held)
            .map(|ticket| (ticket.id.clone(), InboxItem { claimable: ticket.state == TicketState::Open, ticket }));
        Ok(page.select(items.collect::<std::collections::BTreeMap<_, _>>()))
    }
}
