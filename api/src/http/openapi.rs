//! The OpenAPI document, generated from the endpoints that the server mounts.

use hallpass_broker::Scope;
use schemars::generate::SchemaSettings;
use schemars::{Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::endpoint::Endpoint;
use super::problem::Problem;

const SCHEMAS: &str = "/components/schemas";
/// SCIM describes itself, and pages for browsers are no part of the API.
const PAGES: [&str; 5] = ["/scim", "/console", "/docs", "/_hallpass", "/v1/gateway/nginx/denied"];

/// A type can read more than it writes, so requests and answers are described apart.
struct Generators {
    requests: SchemaGenerator,
    responses: SchemaGenerator,
}

pub(super) fn document(endpoints: &[Endpoint]) -> Value {
    let settings = || SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = SCHEMAS.into());
    let mut generators = Generators {
        requests: settings().for_deserialize().into_generator(),
        responses: settings().for_serialize().into_generator(),
    };
    let mut paths = json!({});
    for endpoint in endpoints.iter().filter(|one| !PAGES.iter().any(|page| one.spec.path.starts_with(page))) {
        let path = endpoint.spec.path.replace(":.*", "");
        let method = endpoint.spec.method.as_ref().map_or("get".into(), |method| method.as_str().to_lowercase());
        paths[&path][&method] = generators.operation(endpoint, &method, &path);
    }
    let schemas = generators.merge(&mut paths);
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Hallpass",
            "version": env!("CARGO_PKG_VERSION"),
            "description": env!("CARGO_PKG_DESCRIPTION"),
            "license": {"name": "Apache-2.0", "identifier": "Apache-2.0"},
        },
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "apiKey": {"type": "http", "scheme": "bearer", "description": "An API key."},
                "userToken": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT", "description": "The user's token."},
            },
        },
    })
}

impl Generators {
    fn operation(&mut self, Endpoint { spec, doc, .. }: &Endpoint, method: &str, path: &str) -> Value {
        let words = || path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !["", "v1"].contains(word));
        let tag = if path.matches('/').count() > 1 { words().next() } else { Some("server") };
        let mut operation = json!({
            "operationId": Vec::from_iter([method].into_iter().chain(words())).join("_"),
            "summary": spec.summary,
            "tags": [tag],
            "parameters": parameters(path, (doc.query)(&mut self.requests)),
            "security": [],
            "responses": {"200": {"description": "Success."}, "4XX": {"description": "Refused."}, "503": {"description": "Cannot answer now."}},
        });
        if !spec.scopes.is_empty() {
            // An admin key may call every route. In OpenAPI, the entries of `security` are alternatives.
            let scopes = spec.scopes.iter().filter(|scope| **scope != Scope::Admin).chain([&Scope::Admin]);
            operation["security"] = scopes.map(|scope| json!({"apiKey": [scope]})).collect();
            operation["x-limited-keys"] = spec.takes_limited_keys.into();
        } else if doc.credential.is_some() {
            operation["security"] = json!([{"userToken": []}]);
        }
        if let Some(body) = (doc.body)(&mut self.requests) {
            operation["requestBody"] = body;
        }
        if let Some(response) = (doc.response)(&mut self.responses) {
            let error = match doc.is_oauth {
                true => json!({"application/json": {"schema": {"type": "object", "required": ["error", "code"]}}}),
                false => json!({"application/problem+json": {"schema": self.responses.subschema_for::<Problem>()}}),
            };
            for (status, content) in [("200", response), ("4XX", error.clone()), ("503", error)] {
                operation["responses"][status]["content"] = content;
            }
        }
        operation
    }

    /// All schemas. One that differs between requests and answers gets `Input` after its name in requests.
    fn merge(mut self, paths: &mut Value) -> Map<String, Value> {
        let (mut requests, mut responses) =
            (self.requests.take_definitions(true), self.responses.take_definitions(true));
        let differing = |requests: &Map<String, Value>| {
            let mut clashes =
                requests.iter().filter(|(name, schema)| responses.get(*name).is_some_and(|other| other != *schema));
            clashes.next().map(|(name, _)| name.clone())
        };
        // One at a time, since renaming a schema makes those that refer to it differ too.
        while let Some(name) = differing(&requests) {
            let (renamed, schema) = (format!("{name}Input"), requests.remove(&name).unwrap_or_default());
            requests.insert(renamed.clone(), schema);
            let operations = paths.as_object_mut().into_iter().flat_map(Map::values_mut);
            let parts = operations
                .filter_map(Value::as_object_mut)
                .flat_map(Map::values_mut)
                .filter_map(Value::as_object_mut)
                .flatten();
            let inputs = parts.filter(|(part, _)| *part != "responses").map(|(_, part)| part);
            let (from, to) = (format!("#{SCHEMAS}/{name}"), format!("#{SCHEMAS}/{renamed}"));
            requests.values_mut().chain(inputs).for_each(|value| replace_reference(value, &from, &to));
        }
        responses.extend(requests);
        responses.sort_keys();
        responses
    }
}

fn replace_reference(value: &mut Value, from: &str, to: &str) {
    match value {
        Value::String(reference) if reference == from => to.clone_into(reference),
        Value::Array(items) => items.iter_mut().for_each(|item| replace_reference(item, from, to)),
        Value::Object(entries) => entries.values_mut().for_each(|entry| replace_reference(entry, from, to)),
        _ => {}
    }
}

fn parameters(path: &str, query: Schema) -> Vec<Value> {
    let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let in_path = names.map(
        |name| json!({"name": name, "in": "path", "required": true, "schema": {"type": "string", "minLength": 1}}),
    );
    let query = query.to_value();
    let in_query = query["properties"].as_object().into_iter().flatten().map(|(name, schema)| {
        let is_required = query["required"].as_array().is_some_and(|required| required.contains(&json!(name)));
        let description = schema["description"].as_str().unwrap_or_default();
        json!({"name": name, "in": "query", "required": is_required, "description": description, "schema": without_null(schema)})
    });
    in_path.chain(in_query).collect()
}

/// A query has no way to say null.
fn without_null(schema: &Value) -> Value {
    let mut schema = schema.get("anyOf").map_or(schema, |choices| &choices[0]).clone();
    if let Some(kind) = schema["type"].get(0).cloned() {
        schema["type"] = kind;
    }
    schema
}
