//! The table of routes, from which both the router and the OpenAPI document are built.

mod audit;
mod authzen;
mod backup;
mod catalog;
mod docs;
mod events;
mod gateway;
mod health;
mod integration;
mod keys;
mod logins;
mod me;
mod notices;
mod oauth;
mod policy_diff;
mod protected_resources;
mod requests;
mod sources;
mod subjects;
mod tickets;
mod usage;

use schemars::JsonSchema;

use super::endpoint::Endpoint;

/// The busiest come first, since paths are tried one by one.
pub(super) fn all() -> Vec<Endpoint> {
    let groups = [
        authzen::routes,
        gateway::routes,
        tickets::routes,
        usage::routes,
        subjects::routes,
        me::routes,
        requests::routes,
        notices::routes,
        catalog::routes,
        sources::routes,
        keys::routes,
        logins::routes,
        oauth::routes,
        protected_resources::routes,
        integration::routes,
        events::routes,
        audit::routes,
        backup::routes,
        health::routes,
        docs::routes,
        policy_diff::routes,
        super::scim::routes,
        super::console::routes,
        super::site::routes,
        super::work::routes,
    ];
    groups.into_iter().flat_map(|routes| routes()).collect()
}

/// Declares the query of a list: its own filters, and `limit` and `cursor`.
macro_rules! list_query {
    ($name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        #[derive(serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        struct $name {
            $($(#[$doc])* $field: $type,)*
            /// The most items on a page: 1,000 by default, and never more than 10,000.
            #[schemars(range(min = 1))]
            limit: Option<usize>,
            /// The `next` of the page before.
            cursor: Option<String>,
        }

        impl $name {
            fn page(&self) -> $crate::http::endpoint::HttpResult<hallpass_broker::PageRequest> {
                Ok(hallpass_broker::PageRequest::new(self.limit, self.cursor.as_deref())?)
            }
        }
    };
}
use list_query;

list_query!(Paging {});

/// The answer of a route that has nothing to tell.
#[derive(serde::Serialize, JsonSchema)]
struct Done {}
