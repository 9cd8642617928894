//! May they, who may, on what, and why.

use hallpass_metadata::{Label, ObjectRef, Operation};
use jiff::Timestamp;

use super::fresh::Fresh;
use crate::engine::access::decide::{Check, Credential};
use crate::engine::access::explain::explain_as_it_stands;
use crate::engine::access::permissions::permissions;
use crate::engine::access::search::{search_operations, search_resources, search_subjects};
use crate::engine::committed::TicketIndex;
use crate::model::{AccessRequest, Decision, Error, Explanation, Page, PageRequest, Permission};

impl Fresh {
    /// Decides with the subject's roles and all their tickets, and counts the use.
    pub async fn decide(&self, request: &AccessRequest) -> Result<Decision, Error> {
        request.check_limits()?;
        let decision = self.read(|replica, snapshot| {
            Check::counted(snapshot, request, self.counts_uses()).decide(Credential::Identity(&replica.tickets))
        });
        decision.await.inspect(|decision| self.count_use(request, decision, None))
    }

    /// The first rule of `forbid` that applies to the request, whether or not anything allows it.
    pub async fn prohibition(&self, request: &AccessRequest) -> Result<Option<Label>, Error> {
        request.check_limits()?;
        self.read(|_, snapshot| {
            Check::of(snapshot, request).with_rows(|check| Ok(check.prohibition()?.map(|rule| rule.name.clone())))
        })
        .await
    }

    /// The stored subjects of the request's subject type that it would allow. The subject's id is ignored.
    pub async fn search_subjects(&self, request: AccessRequest, page: PageRequest) -> Result<Page<ObjectRef>, Error> {
        request.check_limits()?;
        self.read_on_blocking_thread(move |replica, snapshot| {
            search_subjects(snapshot, &replica.tickets, &request, &page)
        })
        .await
    }

    /// The stored resources and the rows of the request's resource type on which it would be allowed. The resource's id
    /// is ignored.
    pub async fn search_resources(&self, request: AccessRequest, page: PageRequest) -> Result<Page<ObjectRef>, Error> {
        request.check_limits()?;
        if self.policy()?.has_object_view(request.resource.id.kind()) {
            return self.search_rows(request, page).await;
        }
        self.read_on_blocking_thread(move |replica, snapshot| {
            search_resources(snapshot, &replica.tickets, &request, &page)
        })
        .await
    }

    /// The operations with which the request would be allowed. Its own operation is ignored.
    pub async fn search_operations(&self, request: AccessRequest, page: PageRequest) -> Result<Page<Operation>, Error> {
        request.check_limits()?;
        self.read_on_blocking_thread(move |replica, snapshot| {
            search_operations(snapshot, &replica.tickets, &request, &page)
        })
        .await
    }

    /// The subject's permissions, in an empty context. Ticket tuples that a role supersedes are left out.
    pub async fn permissions(&self, subject: ObjectRef, page: PageRequest) -> Result<Page<Permission>, Error> {
        let fresh = self.clone();
        self.read_on_blocking_thread(move |replica, snapshot| {
            let tickets = replica.tickets.assigned_to(&subject).filter(|live| fresh.sees(&live.record.ticket));
            permissions(snapshot, tickets, &subject, &page)
        })
        .await
    }

    /// Explains a decision, now or at another time. A past time has the policy, the graph and the tickets of that time.
    /// `languages` choose among a rule's help texts.
    pub async fn explain(
        &self,
        request: AccessRequest,
        at: Option<Timestamp>,
        languages: Vec<String>,
    ) -> Result<Explanation, Error> {
        request.check_limits()?;
        let mut explanation = self.explain_in_full(request, at, languages).await?;
        if self.limit.is_some() {
            let findings = explanation.allowed_by.iter().chain(&explanation.closest);
            let visible = self.visible_among(findings.filter_map(|finding| finding.ticket.as_ref()).collect()).await?;
            explanation.hide_tickets_but(&visible);
        }
        Ok(explanation)
    }

    async fn explain_in_full(
        &self,
        request: AccessRequest,
        at: Option<Timestamp>,
        languages: Vec<String>,
    ) -> Result<Explanation, Error> {
        if let Some(time) = at.filter(|at| *at < self.now) {
            return self.explain_past(request, time, languages).await;
        }
        let history = self.ticket_history(&request, at).await?;
        self.read_on_blocking_thread(move |replica, snapshot| {
            explain_as_it_stands(Check::of(snapshot.at(at), &request), replica.committed(), &history, &languages)
        })
        .await
    }
}
