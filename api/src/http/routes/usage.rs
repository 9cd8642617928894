//! What tickets and roles were used for.

use actix_web::http::Method;
use hallpass_broker::{GrantReport, HolderUsage, Page, Scope, TicketUsage};
use hallpass_metadata::TimeSchema;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;

use super::audit::range;
use super::{Paging, list_query};
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, route};

const AUDIT: &[Scope] = &[Scope::Audit];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/tickets/{id}/usage", "List what was done and tried under a ticket")
            .limited_keys()
            .with_api_key(&[Scope::Tickets, Scope::Audit], of_ticket),
        route(Method::GET, "/v1/usage/grants", "Show how each grant of an action or a role was used")
            .with_api_key(AUDIT, of_grants),
        route(Method::GET, "/v1/usage/roles/{role}", "List a role's holders, and whether each has needed it")
            .with_api_key(AUDIT, of_holders),
    ]
}

async fn of_ticket(call: ApiCall, query: Paging, (): ()) -> HttpResult<TicketUsage> {
    Ok(call.fresh.usage(&call.id()?, &query.page()?).await?)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct GrantQuery {
    /// Only from this time's day on, in UTC.
    #[schemars(with = "Option<TimeSchema>")]
    from: Option<Timestamp>,
    /// Only the days that begin before this time.
    #[schemars(with = "Option<TimeSchema>")]
    until: Option<Timestamp>,
}

async fn of_grants(call: ApiCall, query: GrantQuery, (): ()) -> HttpResult<GrantReport> {
    Ok(call.fresh.grant_usage(range(query.from, query.until)?).await?)
}

list_query!(HolderQuery {
    /// Only uses from this time on count.
    #[schemars(with = "Option<TimeSchema>")]
    from: Option<Timestamp>,
});

async fn of_holders(call: ApiCall, query: HolderQuery, (): ()) -> HttpResult<Page<HolderUsage>> {
    Ok(call.fresh.holder_usage(call.id()?, query.from.unwrap_or(Timestamp::MIN), query.page()?).await?)
}
