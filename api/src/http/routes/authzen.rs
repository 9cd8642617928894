//! OpenID AuthZEN 1.0.

use actix_web::http::Method;
use hallpass_broker::{AccessRequest, Scope};
use hallpass_metadata::{JsonMap, ObjectRef};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::http::body::{DeclaredJson, Object};
use crate::http::endpoint::{Answer, Call, Endpoint, route};

pub(super) fn routes() -> Vec<Endpoint> {
    vec![route(Method::POST, "/access/v1/evaluation", "Decide one request").keyed(&[Scope::Decide], evaluate)]
}

#[derive(Deserialize, JsonSchema)]
struct AnyQuery {}

#[derive(Deserialize, JsonSchema)]
struct Entity {
    r#type: String,
    id: String,
    properties: Option<JsonMap>,
}

#[derive(Deserialize, JsonSchema)]
struct Action {
    name: String,
    properties: Option<JsonMap>,
}

#[derive(Deserialize, JsonSchema)]
struct Evaluation {
    subject: Object<Entity>,
    action: Object<Action>,
    resource: Object<Entity>,
    context: Option<JsonMap>,
}

#[derive(Serialize, JsonSchema)]
struct Verdict {
    decision: bool,
}

async fn evaluate(call: Call, _: AnyQuery, DeclaredJson(asked): DeclaredJson<Evaluation>) -> Answer<Verdict> {
    let (Object(subject), Object(action), Object(resource)) = (asked.subject, asked.action, asked.resource);
    let (Ok(who), Ok(what), Ok(which)) = (
        ObjectRef::new(&subject.r#type, &subject.id),
        action.name.parse(),
        ObjectRef::new(&resource.r#type, &resource.id),
    ) else {
        return Ok(Verdict { decision: false });
    };
    let mut request = AccessRequest::new(who, what, which);
    request.subject.properties = subject.properties.unwrap_or_default();
    request.resource.properties = resource.properties.unwrap_or_default();
    request.action_properties = action.properties.unwrap_or_default();
    request.context = asked.context.unwrap_or_default();
    Ok(Verdict { decision: call.fresh.decide(&request).await?.is_allowed() })
}
