//! The policy and the graph.

use actix_web::http::Method;
use actix_web::web::Bytes;
use hallpass_broker::{Error, ErrorKind, GraphReport, GraphWrite, Page, Relation, Scope, StoredObject, Vocabulary};
use hallpass_metadata::{Policy, RelationName, TypeName};
use schemars::{JsonSchema, SchemaGenerator};
use serde::Serialize;
use serde_json::Value;

use super::{Paging, list_query};
use crate::http::body::{Body, Json, MIB, content};
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, NoQuery, route};
use crate::http::off_thread;
use crate::input::text_file;

const ADMIN: &[Scope] = &[Scope::Admin];
const GRAPH: &[Scope] = &[Scope::Graph];

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::PUT, "/v1/policy", "Replace the policy").with_api_key(ADMIN, put_policy),
        route(Method::GET, "/v1/policy", "Read the policy").with_api_key(&[Scope::Admin, Scope::Audit], get_policy),
        route(Method::POST, "/v1/graph", "Change objects and relations")
            .body_limit(64 * MIB)
            .with_api_key(GRAPH, write_graph),
        route(Method::GET, "/v1/objects", "List objects").with_api_key(GRAPH, list_objects),
        route(Method::GET, "/v1/objects/{id}", "Read an object").with_api_key(GRAPH, get_object),
        route(Method::GET, "/v1/objects/{id}/relations", "List an object's relations")
            .with_api_key(GRAPH, list_relations),
        route(Method::GET, "/v1/relations", "List relations").with_api_key(GRAPH, list_all_relations),
        route(Method::GET, "/v1/vocabulary", "List the names that the policy uses").with_api_key(GRAPH, get_vocabulary),
    ]
}

/// YAML or JSON.
impl Body for Policy {
    /// Aliases, expressions and patterns make even a short policy slow to read.
    fn is_quick(_: &[u8]) -> bool {
        false
    }

    fn parse(bytes: Bytes) -> HttpResult<Self> {
        let text = text_file::decode_yaml(&bytes, None).map_err(|cause| ErrorKind::InvalidPolicy.because(cause))?;
        Ok(Policy::parse_draft(&text).map_err(Error::from)?)
    }

    fn describe(generator: &mut SchemaGenerator) -> Option<Value> {
        let mut body = content("application/json", generator.subschema_for::<Policy>());
        body["content"]["application/yaml"] = body["content"]["application/json"].clone();
        Some(body)
    }
}

struct GraphBody(GraphWrite);

impl Body for GraphBody {
    /// A relation's condition can take milliseconds to compile. An escape could hide its key.
    fn is_quick(bytes: &[u8]) -> bool {
        Json::<GraphWrite>::is_quick(bytes)
            && str::from_utf8(bytes).is_ok_and(|text| !text.contains(r#""when""#) && !text.contains(r"\u00"))
    }

    fn parse(bytes: Bytes) -> HttpResult<Self> {
        Json::parse(bytes).map(|Json(write)| Self(write))
    }

    fn describe(generator: &mut SchemaGenerator) -> Option<Value> {
        Json::<GraphWrite>::describe(generator)
    }
}

/// The policy that is now in force, as it was written.
#[derive(Serialize, JsonSchema)]
struct PolicyReport {
    #[serde(flatten)]
    policy: std::sync::Arc<Policy>,
    /// The attributes that it reads and no object has.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

async fn put_policy(call: ApiCall, _: NoQuery, policy: Policy) -> HttpResult<PolicyReport> {
    let (broker, actor, fresh) = (call.broker().clone(), call.actor().clone(), call.fresh);
    let put = async move || {
        let policy = broker.put_policy(&actor, policy).await?;
        // The policy is in force by now, and the answer must say so even without its warnings.
        let mut warnings = fresh.policy_warnings(&policy).unwrap_or_default();
        warnings.extend(fresh.view_warnings(&policy).await.unwrap_or_default());
        warnings.extend(crate::http::login::warnings(&policy));
        Ok(PolicyReport { warnings, policy })
    };
    Ok(off_thread::call(put).await?)
}

async fn get_policy(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<std::sync::Arc<Policy>> {
    Ok(call.fresh.policy()?)
}

async fn write_graph(call: ApiCall, _: NoQuery, GraphBody(write): GraphBody) -> HttpResult<GraphReport> {
    Ok(call.broker().write_graph_with_warnings(call.actor(), write).await?)
}

list_query!(ObjectQuery {
    /// Only objects of this type.
    r#type: Option<TypeName>,
});

async fn list_objects(call: ApiCall, query: ObjectQuery, (): ()) -> HttpResult<Page<StoredObject>> {
    Ok(call.fresh.objects(query.r#type.clone(), query.page()?).await?)
}

async fn get_object(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<StoredObject> {
    Ok(call.fresh.object(&call.id()?)?)
}

async fn list_relations(call: ApiCall, query: Paging, (): ()) -> HttpResult<Page<Relation>> {
    Ok(call.fresh.relations(call.id()?, query.page()?).await?)
}

list_query!(RelationQuery {
    /// Only relations of this name.
    relation: Option<RelationName>,
});

async fn list_all_relations(call: ApiCall, query: RelationQuery, (): ()) -> HttpResult<Page<Relation>> {
    Ok(call.fresh.all_relations(query.relation.clone(), query.page()?).await?)
}

async fn get_vocabulary(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<Vocabulary> {
    let fresh = call.fresh;
    Ok(off_thread::run(move || fresh.vocabulary()).await??)
}
