//! Asking for people by description.

use std::collections::BTreeMap;

use hallpass_metadata::{JsonMap, Query, TimeSchema};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::candidates::Candidate;
use crate::access::check_limits;
use crate::barrier::Fresh;
use crate::error::{Error, ErrorKind};
use crate::page::PageRequest;

const MAX_SELECTED: usize = 64;

/// A description of people.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct QueryRequest {
    /// Such as `Manager(Sales)`.
    #[schemars(with = "Query")]
    pub query: String,
    /// What the conditions on relations see. Its `initiator` is the query's.
    pub context: Option<JsonMap>,
    /// Answer for this time instead of now.
    #[schemars(with = "Option<TimeSchema>")]
    pub at: Option<Timestamp>,
    /// Attributes to return with each person.
    #[schemars(length(max = 64))]
    pub select: Option<Vec<String>>,
    /// False lists holders even if they are away, and no deputies.
    pub deputies: Option<bool>,
    /// The most people on a page.
    #[schemars(range(min = 1))]
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

/// Someone whom a query found.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct FoundAgent {
    /// Who, and how they were reached.
    #[serde(flatten)]
    pub found: Candidate,
    /// The selected attributes. One that they lack is null.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub attributes: Option<JsonMap>,
}

/// The answer to a [`QueryRequest`].
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct QueryAnswer {
    /// In the order of their ids.
    pub agents: Vec<FoundAgent>,
    /// The cursor of the next page, or null on the last.
    pub next: Option<String>,
}

impl Fresh {
    /// The people that a query describes, with deputies in place of those who are away.
    pub async fn query(&self, request: QueryRequest) -> Result<QueryAnswer, Error> {
        let query: Query = request.query.parse().map_err(|cause| ErrorKind::InvalidQuery.because(cause))?;
        let (page, context) =
            (PageRequest::new(request.limit, request.cursor.as_deref())?, request.context.unwrap_or_default());
        check_limits(&context, "the context")?;
        if request
            .select
            .as_ref()
            .is_some_and(|names| names.len() > MAX_SELECTED || names.iter().any(|name| name.len() > 128))
        {
            return Err(
                ErrorKind::LimitExceeded.because(format!("`select` takes {MAX_SELECTED} names of up to 128 bytes"))
            );
        }
        self.study(move |_, scene| {
            let (scene, with_deputies) = (scene.at(request.at), request.deputies != Some(false));
            let mut walker = scene.inquire(&context).walker;
            let asking = scene.asking(&mut walker, &query, None)?;
            let is_active = |person| scene.party_at(person).is_some_and(|party| scene.is_active(party));
            let agents = asking.agents(&mut walker, |walker, person| {
                Ok::<_, Error>(is_active(person) && (!with_deputies || walker.is_available(person)))
            })?;
            let mut found: Vec<_> = agents.iter().filter_map(|agent| Candidate::of(scene.view, agent, None)).collect();
            found.retain(|candidate| with_deputies || candidate.deputy_for.is_none());
            // Someone found twice counts once, by the most direct way, which is the last to be inserted.
            found.sort_by(|one, other| {
                (other.via, &other.deputy_for, &other.through).cmp(&(one.via, &one.deputy_for, &one.through))
            });
            let page = page.select(
                found.into_iter().map(|candidate| (candidate.subject.clone(), candidate)).collect::<BTreeMap<_, _>>(),
            );
            let page = page.map(|found| {
                let select = |names: &Vec<String>| {
                    let all = scene
                        .view
                        .find(&found.subject)
                        .and_then(|node| scene.view.attributes(node))
                        .map(|all| all.to_map())
                        .unwrap_or_default();
                    names.iter().map(|name| (name.clone(), all.get(name).cloned().unwrap_or_default())).collect()
                };
                FoundAgent { attributes: request.select.as_ref().map(select), found }
            });
            Ok(QueryAnswer { agents: page.items, next: page.next })
        })
        .await
    }
}
