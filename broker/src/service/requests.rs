//! Asking for a ticket, and deciding on that. The caller has made sure who the person is.

use hallpass_metadata::{ActionName, ObjectRef, RequestId, TicketId};

use super::fresh::Fresh;
use crate::commit::job::Batching;
use crate::commit::random::random_text;
use crate::engine::requests::listing::{request_for, requests_of};
use crate::engine::requests::offers::offers;
use crate::engine::ticket::lifecycle::Lifecycle;
use crate::model::{
    AccessRequest, Actor, Error, NewRequest, Page, PageRequest, Request, RequestChange, RequestItem, RequestRecord,
    Revocation, sha256, unknown_request,
};

const REQUESTS_PER_COMMIT: usize = 250;

impl Fresh {
    /// Makes a request. One without approvers, and an emergency, is granted before this answers.
    pub async fn ask(&self, person: &ObjectRef, new: NewRequest) -> Result<RequestItem, Error> {
        // Ids sort by age. The random part keeps a restored store from giving one out again.
        let random = hex::encode(&sha256(&random_text::<12>()?)[..5]);
        let id: RequestId = format!("req-{:011x}-{random}", self.now.as_millisecond()).parse()?;
        self.change_own_request(person, id, move |lifecycle, id, person| lifecycle.ask(id, person, &new)).await
    }

    /// Approves, denies or withdraws a request. It fails with `NotFound` for one that is none of the person's business.
    pub async fn change_request(
        &self,
        person: &ObjectRef,
        id: RequestId,
        change: RequestChange,
        reason: String,
    ) -> Result<RequestItem, Error> {
        let apply = move |lifecycle: &mut Lifecycle<'_, '_, '_>, id: &RequestId, person: &ObjectRef| {
            lifecycle.change_request(id, person, change, &reason)
        };
        self.change_own_request(person, id, apply).await
    }

    async fn change_own_request(
        &self,
        person: &ObjectRef,
        id: RequestId,
        change: impl Fn(&mut Lifecycle<'_, '_, '_>, &RequestId, &ObjectRef) -> Result<RequestRecord, Error>
        + Send
        + Sync
        + 'static,
    ) -> Result<RequestItem, Error> {
        let (actor, ticket, person) = (Actor::login(person), TicketId::from(&id), person.clone());
        self.change_with_databases(&actor, Batching::Alone, Some(&ticket), move |lifecycle| {
            change(lifecycle, &id, &person).map(|record| lifecycle.snapshot.request_item(&record, &person, false))
        })
        .await
    }

    /// The requests that wait for the person, oldest first, and then their own, newest first.
    pub async fn requests_of(&self, person: ObjectRef, page: PageRequest) -> Result<Page<RequestItem>, Error> {
        self.read_on_blocking_thread(move |replica, snapshot| {
            requests_of(replica.committed(), snapshot, &person, &page)
        })
        .await
    }

    /// A request that the person has made, may decide or has decided on.
    pub async fn request_for(&self, person: ObjectRef, id: RequestId) -> Result<RequestItem, Error> {
        self.read_on_blocking_thread(move |replica, snapshot| request_for(replica.committed(), snapshot, &person, &id))
            .await
    }

    /// What the subject could ask for so that this would be allowed: at most five actions, each with its object.
    pub async fn offers(&self, refused: AccessRequest) -> Result<Vec<(ActionName, ObjectRef)>, Error> {
        self.read_on_blocking_thread(move |_, snapshot| offers(snapshot, &refused)).await
    }

    /// Everyone's pending requests and unreviewed emergencies, oldest first.
    pub async fn waiting_requests(&self, page: PageRequest) -> Result<Page<Request>, Error> {
        let fresh = self.clone();
        self.read_on_blocking_thread(move |replica, snapshot| {
            let later =
                replica.requests.waiting().filter(|it| page.wants(it.request.id.as_str()) && fresh.sees_request(it));
            let waiting = later.map(|record| record.request.clone().seen_at(snapshot.now)).filter(Request::is_waiting);
            Ok(page.select(waiting.take(page.limit + 1).map(|request| (request.id.clone(), request))))
        })
        .await
    }

    /// Anyone's request, for as long as it is kept.
    pub fn request(&self, id: &RequestId) -> Result<Request, Error> {
        let replica = self.shared.follower.read()?;
        let record = replica.requests.get(id).filter(|record| self.sees_request(record));
        Ok(record.ok_or_else(|| unknown_request(id))?.request.clone().seen_at(self.now))
    }

    fn sees_request(&self, record: &RequestRecord) -> bool {
        self.limit.is_none() || self.sees(&record.request.as_ticket(self.now))
    }

    /// Denies a waiting request, whoever its approvers are.
    pub async fn deny_request(&self, actor: &Actor, id: RequestId, reason: String) -> Result<Request, Error> {
        self.change_with_databases(actor, Batching::Alone, None, move |it| it.deny_request(&id, &reason)).await
    }

    /// The pending requests that the revocation ends, or would.
    pub(super) async fn revoke_requests(&self, actor: &Actor, asked: &Revocation) -> Result<Vec<RequestId>, Error> {
        if self.shared.follower.read()?.requests.waiting_count() == 0 {
            return Ok(Vec::new());
        }
        let selection = asked.clone();
        let select = self
            .read_on_blocking_thread(move |replica, snapshot| selection.select_requests(replica.committed(), snapshot));
        let (selected, mut ended) = (select.await?, Vec::new());
        if asked.dry_run {
            return Ok(selected.into_iter().filter_map(|(id, ends_it)| ends_it.then_some(id)).collect());
        }
        for chunk in selected.chunks(REQUESTS_PER_COMMIT) {
            let (asked, ids): (_, Vec<_>) = (asked.clone(), chunk.iter().map(|(id, _)| id.clone()).collect());
            let end =
                self.change_with_databases(actor, Batching::Alone, None, move |it| it.revoke_requests(&asked, &ids));
            ended.extend(end.await?);
        }
        Ok(ended)
    }

    pub(crate) async fn review_due_requests(&self) -> Result<(), Error> {
        if self.shared.follower.read()?.requests.due(self.now).next().is_none() {
            return Ok(());
        }
        let review = |lifecycle: &mut Lifecycle<'_, '_, '_>| lifecycle.review_due_requests(REQUESTS_PER_COMMIT);
        self.change_with_databases(&Actor::broker(), Batching::Alone, None, review).await
    }
}
