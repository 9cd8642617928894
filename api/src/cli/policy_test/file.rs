//! The form of a test file.

use std::path::{Path, PathBuf};

use hallpass_broker::{AccessRequest, GraphWrite, RouteRequest};
use hallpass_metadata::{JsonMap, ObjectRef, Operation, Policy, read_yaml};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use crate::cli::{Failure, policy};
use crate::input::text_file;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    policy: Option<PathBuf>,
    /// A file's name, or a graph write.
    graph: Option<Value>,
    tests: Vec<Test>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Test {
    pub name: String,
    pub steps: Vec<Step>,
}

pub(super) struct Step {
    pub action: Action,
    /// The `code` with which the step must be refused.
    pub refused: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Action {
    Allow(AccessCheck),
    Deny(AccessCheck),
    Candidates(Candidates),
    Graph(GraphWrite),
    Ticket(WithTicketId<hallpass_broker::TicketSpec>),
    Complete(WithTicketId<hallpass_broker::Close>),
    Cancel(WithTicketId<hallpass_broker::Close>),
    Claim(WithTicketId<hallpass_broker::Claim>),
    Delegate(WithTicketId<hallpass_broker::Delegation>),
}

/// Takes one field out of a map. `#[serde(flatten)]` would let a misspelt key pass, and with it a test.
fn take<T: DeserializeOwned, E: Error>(fields: &mut JsonMap, name: &'static str) -> Result<T, E> {
    read(fields.remove(name).ok_or_else(|| E::missing_field(name))?)
}

fn read<T: DeserializeOwned, E: Error>(value: impl Into<Value>) -> Result<T, E> {
    serde_json::from_value(value.into()).map_err(E::custom)
}

impl<'de> Deserialize<'de> for Step {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut fields = JsonMap::deserialize(deserializer)?;
        let refused = read(fields.remove("refused"))?;
        if fields.len() != 1 {
            return Err(D::Error::custom("a step does one thing, such as `allow`, `deny` or `ticket`"));
        }
        Ok(Self { action: read(fields)?, refused })
    }
}

/// A ticket's id, alone or as `id` beside the body of its route.
pub(super) struct WithTicketId<T>(pub hallpass_metadata::TicketId, pub T);

impl<'de, T: DeserializeOwned> Deserialize<'de> for WithTicketId<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let written = Value::deserialize(deserializer)?;
        let mut fields = read(if written.is_object() { written } else { json!({"id": written}) })?;
        Ok(Self(take(&mut fields, "id")?, read(fields)?))
    }
}

/// A routing request, and as `are` all who should come back, in order.
pub(super) struct Candidates(pub RouteRequest, pub Vec<ObjectRef>);

impl<'de> Deserialize<'de> for Candidates {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut fields = JsonMap::deserialize(deserializer)?;
        let are = take(&mut fields, "are")?;
        Ok(Self(read(fields)?, are))
    }
}

/// `SUBJECT OPERATION OBJECT`, or a map.
pub(super) struct AccessCheck(pub AccessRequest);

impl<'de> Deserialize<'de> for AccessCheck {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Spelled {
            subject: ObjectRef,
            operation: Operation,
            object: ObjectRef,
            #[serde(default)]
            properties: JsonMap,
            #[serde(default)]
            context: JsonMap,
        }
        let written = Value::deserialize(deserializer)?;
        let spelled: Spelled =
            read(match written.as_str().map(|text| text.split_whitespace().collect::<Vec<_>>()).as_deref() {
                Some([subject, operation, object]) => {
                    json!({"subject": subject, "operation": operation, "object": object})
                }
                Some(_) => {
                    return Err(D::Error::custom("expected `SUBJECT OPERATION OBJECT`, or a map with those keys"));
                }
                None => written,
            })?;
        let mut request = AccessRequest::new(spelled.subject, spelled.operation, spelled.object);
        (request.resource.properties, request.context) = (spelled.properties, spelled.context);
        Ok(Self(request))
    }
}

/// A test file with all that it names.
pub(super) struct Suite {
    pub policy: Policy,
    pub graph: GraphWrite,
    pub tests: Vec<Test>,
}

fn read_file<T: DeserializeOwned>(path: &Path) -> Result<T, Failure> {
    let text = text_file::read(path, None)?;
    Ok(read_yaml(&text).map_err(|error| policy::format_problems(path, &text, &error))?)
}

impl Suite {
    pub(super) fn read(path: &Path, other_policy: Option<&Path>) -> Result<Self, Failure> {
        let (written, file): (Written, _) = (read_file(path)?, path.display());
        // A test that asserts nothing would pass under any policy.
        let asserts = |step: &Step| {
            step.refused.is_some() || matches!(step.action, Action::Allow(_) | Action::Deny(_) | Action::Candidates(_))
        };
        if let Some(unasserted) = written.tests.iter().find(|test| !test.steps.iter().any(asserts)) {
            return Err(format!("{file}: the test `{}` asserts nothing", unasserted.name).into());
        }
        if written.tests.is_empty() {
            return Err(format!("{file} has no tests").into());
        }
        let folder = path.parent().unwrap_or(path);
        let graph = match written.graph {
            Some(Value::String(name)) if [".csv", ".tsv", ".xlsx"].iter().any(|ending| name.ends_with(ending)) => {
                return Err(
                    format!("{file}: `graph` takes YAML or JSON with `objects` and `relations`, and no table").into()
                );
            }
            Some(Value::String(name)) => read_file(&folder.join(name))?,
            inline => serde_json::from_value(inline.unwrap_or(json!({})))
                .map_err(|cause| format!("{file}: `graph`: {cause}"))?,
        };
        let named = folder.join(written.policy.unwrap_or(policy::DEFAULT_FILE.into()));
        Ok(Self { policy: policy::read(other_policy.unwrap_or(&named))?, graph, tests: written.tests })
    }
}
