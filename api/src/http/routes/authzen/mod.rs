//! OpenID AuthZEN 1.0, and explanations and filters, which take the same request.

mod check;
mod evaluation;
mod filter;
mod search;
mod wire;

use actix_web::HttpResponse;
use actix_web::http::Method;
use hallpass_broker::{Explanation, Scope};
use hallpass_metadata::TimeSchema;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use self::check::Check;
use self::evaluation::Verdict;
use self::wire::{AnyQuery, Question};
use crate::http::body::Json;
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, Incoming, NoQuery, accepted_languages, route};

const DECIDE: &[Scope] = &[Scope::Decide];
const EVALUATION: &str = "/access/v1/evaluation";
const EVALUATIONS: &str = "/access/v1/evaluations";
const SEARCH_SUBJECT: &str = "/access/v1/search/subject";
const SEARCH_RESOURCE: &str = "/access/v1/search/resource";
const SEARCH_ACTION: &str = "/access/v1/search/action";

pub(super) fn routes() -> Vec<Endpoint> {
    let post = |path, summary| route(Method::POST, path, summary);
    vec![
        post(EVALUATION, "Decide one request")
            .limited_keys()
            .scopes(DECIDE)
            .with_handler(evaluation::evaluate)
            .accepts::<AnyQuery, Check>()
            .returns::<Verdict>(),
        post(EVALUATIONS, "Decide several requests").limited_keys().with_api_key(DECIDE, evaluation::evaluate_batch),
        post(SEARCH_SUBJECT, "Find the subjects that may do something")
            .limited_keys()
            .with_api_key(DECIDE, search::subjects),
        post(SEARCH_RESOURCE, "Find the resources that a subject may act on")
            .limited_keys()
            .with_api_key(DECIDE, search::resources),
        post(SEARCH_ACTION, "Find what a subject may do to a resource")
            .limited_keys()
            .with_api_key(DECIDE, search::actions),
        post("/v1/filter", "Turn a resource search into a condition for your own query")
            .limited_keys()
            .with_api_key(DECIDE, filter::filter),
        post("/v1/explain", "Explain a decision").limited_keys().with_api_key(&[Scope::Decide, Scope::Audit], explain),
        route(Method::GET, "/.well-known/authzen-configuration", "AuthZEN discovery").with_handler(discovery),
    ]
}

async fn discovery(incoming: Incoming) -> HttpResult<HttpResponse> {
    let base = &incoming.worker.settings.public_url;
    Ok(HttpResponse::Ok().json(json!({
        "policy_decision_point": base,
        "access_evaluation_endpoint": format!("{base}{EVALUATION}"),
        "access_evaluations_endpoint": format!("{base}{EVALUATIONS}"),
        "search_subject_endpoint": format!("{base}{SEARCH_SUBJECT}"),
        "search_resource_endpoint": format!("{base}{SEARCH_RESOURCE}"),
        "search_action_endpoint": format!("{base}{SEARCH_ACTION}"),
    })))
}

/// An evaluation request to explain.
#[derive(Deserialize, JsonSchema)]
struct ExplainRequest {
    #[serde(flatten)]
    question: Question,
    /// Explain it for this time instead of now.
    #[schemars(with = "Option<TimeSchema>")]
    at: Option<Timestamp>,
}

async fn explain(call: ApiCall, _: NoQuery, Json(asked): Json<ExplainRequest>) -> HttpResult<Explanation> {
    Ok(call.fresh.explain(asked.question.into_request()??, asked.at, accepted_languages(&call.request)).await?)
}
