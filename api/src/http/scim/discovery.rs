//! What this server tells clients about itself.

use hallpass_metadata::scim::{ENTERPRISE, Kind};
use serde_json::{Value, json};

use super::list;
use super::query::MAX_COUNT;

fn configuration() -> Value {
    json!({
        "patch": {"supported": true},
        "bulk": {"supported": false, "maxOperations": 0, "maxPayloadSize": 0},
        "filter": {"supported": true, "maxResults": MAX_COUNT},
        "changePassword": {"supported": false},
        "sort": {"supported": false},
        "etag": {"supported": false},
        "authenticationSchemes": [
            {"type": "oauthbearertoken", "name": "API key", "description": "A key with the scope `scim`, as a bearer token."},
        ],
    })
}

fn resource_type(kind: Kind) -> Value {
    let extensions = Vec::from_iter((kind == Kind::User).then(|| json!({"schema": ENTERPRISE, "required": false})));
    let name = kind.name();
    json!({"id": name, "name": name, "endpoint": format!("/{name}s"), "schema": kind.urn(), "schemaExtensions": extensions})
}

/// Nothing if the endpoint is not one of these. Inside, nothing if it has no document with that id.
pub(super) fn document(base: &str, endpoint: &str, id: Option<&str>) -> Option<Option<Value>> {
    let (kind, mut documents): (_, Vec<_>) = match endpoint {
        "ServiceProviderConfig" => (endpoint, vec![configuration()]),
        "ResourceTypes" => ("ResourceType", Kind::ALL.map(resource_type).into()),
        "Schemas" => ("Schema", Kind::ALL.into_iter().flat_map(Kind::schemas).collect()),
        _ => return None,
    };
    for document in &mut documents {
        let own = document["id"].as_str().map(|id| format!("/{id}")).unwrap_or_default();
        document["schemas"] = json!([format!("urn:ietf:params:scim:schemas:core:2.0:{kind}")]);
        document["meta"] = json!({"resourceType": kind, "location": format!("{base}/{endpoint}{own}")});
    }
    Some(match id {
        Some(id) => documents.into_iter().find(|document| document["id"] == id),
        None if kind == endpoint => documents.pop(),
        None => Some(list(documents.len(), 1, documents)),
    })
}
