//! Who should get work, what work someone can get, and when they are away.

use hallpass_metadata::ObjectRef;
use jiff::Timestamp;

use super::fresh::Fresh;
use crate::commit::job::Batching;
use crate::engine::committed::TicketIndex;
use crate::engine::graph::write::stage_graph;
use crate::engine::routing::inbox::Claimant;
use crate::engine::routing::query::find_people;
use crate::engine::ticket::listing::own_tickets;
use crate::engine::transaction::Transaction;
use crate::model::{
    Actor, Candidates, Case, Error, ErrorKind, InboxItem, Menu, MenuRequest, NextTask, Page, PageRequest, Presence,
    QueryAnswer, QueryRequest, RouteRequest, Ticket, TicketState, beyond_limit, check_limits, invalid_cursor,
};

const CANDIDATES_PER_NEXT_TASK: usize = 100;
const MAX_INBOX_STEP: usize = 4_000;

/// `claimable` is the same page of those alone.
fn merge_inbox(held: Vec<Ticket>, claimable: Page<Ticket>, page: &PageRequest) -> Page<InboxItem> {
    let items = claimable.items.into_iter().chain(held);
    let items =
        items.map(|ticket| (ticket.id.clone(), InboxItem { claimable: ticket.state == TicketState::Open, ticket }));
    let merged = page.select(items.collect::<std::collections::BTreeMap<_, _>>());
    Page { next: merged.next.or(claimable.next), ..merged }
}

impl Fresh {
    /// Who could take a ticket like this.
    pub async fn route(&self, request: RouteRequest) -> Result<Candidates, Error> {
        let RouteRequest { action, object, requester, context, process, task, case, at, limit, cursor } = request;
        self.limit.iter().try_for_each(|limit| limit.check_action(&action))?;
        let blank = Ticket::new("(to be routed)".parse()?, self.now);
        let mut ticket = Ticket {
            action: Some(action),
            object: Some(object),
            requester,
            context: context.unwrap_or_default(),
            process,
            task,
            case,
            ..blank
        };
        check_limits(&ticket.context, "the context")?;
        ticket.update_task_name(&*self.policy()?);
        if let Some(requester) = ticket
            .requester
            .as_ref()
            .filter(|requester| self.object(requester).is_err_and(|error| error.kind() == ErrorKind::NotFound))
        {
            return Err(ErrorKind::UnknownSubject.because(format!("`{requester}` is not stored")));
        }
        let case = self.cases_of(std::slice::from_ref(&ticket)).await?.pop().flatten();
        if let Some((source, case)) = self.limit().and_then(|limit| limit.source.as_ref()).zip(case.as_ref()) {
            let others = self.tickets_by_id(case.steps.iter().map(|step| &step.ticket).collect()).await?;
            if others.iter().any(|other| other.origin() != Some(source)) {
                return Err(beyond_limit("this case"));
            }
        }
        self.rank(ticket, case, at, PageRequest::new(limit, cursor.as_deref())?).await
    }

    async fn rank(
        &self,
        ticket: Ticket,
        case: Option<Case>,
        at: Option<Timestamp>,
        page: PageRequest,
    ) -> Result<Candidates, Error> {
        self.read_on_blocking_thread(move |replica, snapshot| {
            snapshot.at(at).candidates(
                &ticket,
                case.as_ref(),
                |subject| replica.tickets.load_of(subject, snapshot.now),
                &page,
            )
        })
        .await
    }

    /// What follows a completed ticket of a process.
    pub async fn next_tasks(&self, done: &Ticket) -> Result<Option<Vec<NextTask>>, Error> {
        let policy = self.policy()?;
        let placed = done.process.as_ref().and_then(|name| policy.process(name)).zip(done.task.as_ref());
        let Some((process, task)) = placed.filter(|_| done.state == TicketState::Completed) else { return Ok(None) };
        let case = self.cases_of(std::slice::from_ref(done)).await?.pop().flatten();
        let mut next = Vec::new();
        for (task, waiting) in Case::tasks_after(case.as_ref(), process, task, done.outcome.as_ref()) {
            let (action, step) = (
                process.tasks.get(&task).and_then(|task| task.action.clone()),
                case.as_ref().and_then(|case| case.live_step(&task)),
            );
            let ticket = done.successor(
                step.map_or_else(|| "(next)".parse(), |step| Ok(step.ticket.clone()))?,
                &task,
                action.clone(),
                self.now,
            );
            let ids = step.iter().map(|step| &step.ticket);
            if self.limit.is_some()
                && (!self.sees(&ticket) || self.visible_among(ids.clone().collect()).await?.len() < ids.len())
            {
                let candidates =
                    Candidates { reason: Some(beyond_limit("this task").to_string()), ..Candidates::default() };
                next.push(NextTask { task, action, waiting, ticket: None, assignee: None, candidates });
                continue;
            }
            let ranked =
                self.rank(ticket, case.clone(), None, PageRequest::new(Some(CANDIDATES_PER_NEXT_TASK), None)?).await;
            // The completion stands, whatever goes wrong with finding people for what follows.
            let candidates = ranked
                .unwrap_or_else(|error| Candidates { reason: Some(error.for_callers()), ..Candidates::default() });
            let (ticket, assignee) =
                (step.map(|step| step.ticket.clone()), step.and_then(|step| step.assignee.clone()));
            next.push(NextTask { task, action, waiting, ticket, assignee, candidates });
        }
        Ok(Some(next))
    }

    /// The subject's inbox, in the order of the tickets' ids.
    pub async fn inbox(&self, subject: ObjectRef, page: PageRequest) -> Result<Page<InboxItem>, Error> {
        let claimant = Claimant { subject, is_self_service: false };
        Ok(merge_inbox(self.held_by(claimant.subject.clone()).await?, self.claimable(claimant, &page).await?, &page))
    }

    /// The tickets that a person holds, or could claim with their own login, in the order of their ids.
    pub async fn own_inbox(&self, person: ObjectRef, page: PageRequest) -> Result<Page<InboxItem>, Error> {
        let claimable = self.own_claimable(person.clone(), &page).await?;
        let held = self.held_by(person).await?.into_iter().map(Ticket::for_people).collect();
        Ok(merge_inbox(held, claimable, &page))
    }

    /// A page of the tickets that a person holds or that ran out in their hands, those that end first at the top.
    pub async fn own_tickets(&self, person: ObjectRef, page: PageRequest) -> Result<Page<Ticket>, Error> {
        self.read_on_blocking_thread(move |replica, snapshot| {
            own_tickets(replica.committed(), snapshot, &person, &page)
        })
        .await
    }

    /// A page of the tickets that a person could claim with their own login, in the order of their ids.
    pub async fn own_claimable(&self, person: ObjectRef, page: &PageRequest) -> Result<Page<Ticket>, Error> {
        self.shared.follower.with(|replica| replica.snapshot(self.now).check_active(&person))?;
        Ok(self.claimable(Claimant { subject: person, is_self_service: true }, page).await?.map(Ticket::for_people))
    }

    async fn held_by(&self, holder: ObjectRef) -> Result<Vec<Ticket>, Error> {
        let held = self.read_on_blocking_thread(move |replica, snapshot| {
            replica.tickets.assigned_to(&holder).map(|live| live.effective(snapshot)).collect::<Result<Vec<_>, _>>()
        });
        Ok(held
            .await?
            .into_iter()
            .filter(|ticket| ticket.state == TicketState::Assigned && self.sees(ticket))
            .collect())
    }

    async fn claimable(&self, claimant: Claimant, page: &PageRequest) -> Result<Page<Ticket>, Error> {
        let mut after = page.after.as_deref().map(str::parse).transpose().map_err(|_| invalid_cursor())?;
        let (mut claimable, mut step) = (Vec::new(), page.limit + 1);
        while claimable.len() <= page.limit {
            let (own, start) = (claimant.clone(), after.take());
            let find = self.read_on_blocking_thread(move |replica, snapshot| {
                Ok(own.prospects(replica.committed(), snapshot, start.as_ref(), step))
            });
            let (mut open, last) = find.await?;
            open.retain(|ticket| self.sees(ticket));
            let (cases, own) = (self.cases_of(&open).await?, claimant.clone());
            claimable
                .extend(self.read_on_blocking_thread(move |_, snapshot| own.admitted(snapshot, &open, &cases)).await?);
            if last.is_none() {
                break;
            }
            (after, step) = (last, (4 * step).min(MAX_INBOX_STEP));
        }
        Ok(page.select(claimable.into_iter().map(|ticket| (ticket.id.clone(), ticket))))
    }

    /// Routes again those of the tickets that have lost their holder and have a candidate by now.
    pub(crate) async fn reroute(&self, tickets: Vec<Ticket>) -> Result<(), Error> {
        for (case, ticket) in self.cases_of(&tickets).await?.into_iter().zip(tickets) {
            // The writer is not kept busy with a search that finds nobody. What cannot be routed stays open.
            let (id, found) =
                (ticket.id.clone(), self.rank(ticket, case, None, PageRequest::new(Some(1), None)?).await);
            if found.is_ok_and(|found| !found.candidates.is_empty()) {
                let _ = self.change_tickets(&Actor::broker(), None, move |lifecycle| lifecycle.reroute(&id)).await;
            }
        }
        Ok(())
    }

    /// Roles, views and next steps.
    pub async fn menu(&self, request: MenuRequest) -> Result<Menu, Error> {
        request.context.iter().try_for_each(|context| check_limits(context, "the context"))?;
        self.read_on_blocking_thread(move |_, snapshot| request.answer(snapshot.at(request.at))).await
    }

    /// The people that a query describes, with deputies in place of those who are away.
    pub async fn query(&self, request: QueryRequest) -> Result<QueryAnswer, Error> {
        let (query, page) = request.parse()?;
        self.read_on_blocking_thread(move |_, snapshot| find_people(snapshot, &request, &query, &page)).await
    }

    /// A person's own settings.
    pub async fn presence(&self, person: &ObjectRef) -> Result<Presence, Error> {
        self.read(|_, snapshot| Presence::of(snapshot, person)).await
    }

    /// Changes them, as far as the policy lets people do that themselves.
    pub async fn set_presence(&self, person: &ObjectRef, change: Presence) -> Result<Presence, Error> {
        let own = person.clone();
        let write = move |transaction: &mut Transaction<'_>| {
            stage_graph(transaction, &change.as_write(transaction.snapshot(), &own)?)
        };
        self.shared.change_rules(&Actor::login(person), Batching::Alone, write).await?;
        self.presence(person).await
    }
}
