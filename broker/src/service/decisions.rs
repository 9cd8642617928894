//! May they, who may, on what, and why.

use hallpass_metadata::{Label, ObjectRef, Operation};
use jiff::Timestamp;

use super::fresh::Fresh;
use crate::engine::access::decide::{Check, Credential};
use crate::engine::access::explain::explain;
use crate::engine::access::permissions::permissions;
use crate::engine::access::search::{search_operations, search_resources, search_subjects};
use crate::model::{AccessRequest, Decision, Error, Explanation, Page, PageRequest, Permission};

impl Fresh {
    /// Decides with the subject's roles and all their tickets.
    pub async fn decide(&self, request: &AccessRequest) -> Result<Decision, Error> {
        request.check_limits()?;
        self.read(|replica, snapshot| Check::of(snapshot, request).decide(Credential::Identity(&replica.tickets))).await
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
        self.read_on_blocking_thread(move |replica, snapshot| permissions(snapshot, &replica.tickets, &subject, &page))
            .await
    }

    /// Explains a decision, now or at another time. `languages` choose among a rule's help texts.
    pub async fn explain(
        &self,
        request: AccessRequest,
        at: Option<Timestamp>,
        languages: Vec<String>,
    ) -> Result<Explanation, Error> {
        request.check_limits()?;
        let (history, is_past) = (self.ticket_history(&request, at).await?, at.is_some_and(|at| at < self.now));
        self.read_on_blocking_thread(move |replica, snapshot| {
            explain(Check::of(snapshot.at(at), &request), replica.committed(), &history, is_past, &languages)
        })
        .await
    }
}
