//! Questions about people.

use actix_web::http::Method;
use hallpass_broker::{Page, Permission, Scope};
use hallpass_metadata::ObjectRef;

use super::list_query;
use crate::http::endpoint::{Answer, Call, Endpoint, route};

const ASK: &[Scope] = &[Scope::Decide, Scope::Tickets, Scope::Audit];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/permissions", "List a subject's permissions and their sources").keyed(ASK, permissions),
    ]
}

list_query!(SubjectQuery {
    /// Whose.
    subject: ObjectRef,
});

async fn permissions(call: Call, query: SubjectQuery, (): ()) -> Answer<Page<Permission>> {
    Ok(call.fresh.permissions(query.subject.clone(), query.page()?).await?)
}
