//! Routes: which operation on which object an HTTP request amounts to.

mod headers;
mod host;
mod index;
mod mcp;
mod request;
mod resource;
mod segment;
mod selection;
mod template;

#[cfg(test)]
mod tests;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use self::headers::{HeaderName, HeaderTemplate};
use self::host::Host;
pub(crate) use self::host::split_host;
pub(crate) use self::index::RouteIndex;
pub use self::request::HttpRequest;
use self::request::ParsedRequest;
pub use self::resource::ProtectedResource;
use self::template::{Method, ObjectTemplate, UrlTemplate};
use crate::JsonMap;
use crate::ids::{Audience, ObjectRef, Operation};

/// What a request asks for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouteTarget {
    /// Declared by the policy for the type of `object`.
    pub operation: Operation,
    /// The object that it is done to.
    pub object: ObjectRef,
    /// Where the object belongs, if it is not stored yet.
    pub parent: Option<ObjectRef>,
    /// The audience that a ticket token must have, if not the default one.
    pub audience: Option<Audience>,
    /// What conditions see as `context`. It is empty until the caller fills it.
    pub context: JsonMap,
}

/// The route that a request belongs to, and what that route asks of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RouteMatch {
    /// Its place among the policy's routes.
    pub position: usize,
    /// Set for a route that needs no permission.
    pub allow: Option<Allow>,
    /// Set for any other.
    pub target: Option<RouteTarget>,
    /// The audience that a ticket token must have, if not the default one.
    pub audience: Option<Audience>,
    /// False if a subject who lacks the permission is let through all the same.
    pub is_enforced: bool,
    /// The route names a header of MCP.
    pub is_mcp: bool,
    /// Those of the target's objects that an MCP header spells like `042`, each with the object that a server would act on
    /// if its tool takes a number.
    pub respelt: Vec<(ObjectRef, ObjectRef)>,
}

/// Who may use a route that needs no permission.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Allow {
    /// Also without a credential.
    Anyone,
    /// Any active subject with a live credential.
    SignedIn,
}

impl Allow {
    /// As a policy writes it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Anyone => "anyone",
            Self::SignedIn => "signed_in",
        }
    }
}

/// Why a request asks for nothing that could be allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RouteMiss {
    /// A gateway and a back end could read the request differently.
    #[error("the request can be read in two ways: {0}")]
    Ambiguous(&'static str),
    /// No route fits.
    #[error("no route matches the request")]
    Unmatched,
    /// A wide route fits, but the request is nearly one for a more specific route.
    #[error("routes[{wider}] matches, but routes[{narrower}] is more specific and nearly matches")]
    #[non_exhaustive]
    NearlyNarrower {
        /// The place of the route that fits.
        wider: usize,
        /// The place of the one that nearly does.
        narrower: usize,
    },
}

/// Maps requests of one shape to an operation on an object, or lets them through.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Route {
    /// One HTTP method, a list of them, or `*` for all.
    #[serde(deserialize_with = "one_or_many")]
    #[schemars(extend("type" = ["string", "array"]))]
    pub method: Vec<Method>,
    /// Limits the route to one host name.
    pub host: Option<Host>,
    /// Such as `/deals/{id}`, `/deals/{id}.pdf`, `/deals/{id}/files/*` or `/report?do=show&deal={id}`.
    pub path: UrlTemplate,
    /// Headers that must come exactly once, each with a fixed value or a `{name}`.
    pub headers: Option<IndexMap<HeaderName, HeaderTemplate>>,
    /// In place of an operation and an object: who may use the route.
    pub allow: Option<Allow>,
    /// The operation that such a request amounts to.
    pub operation: Option<Operation>,
    /// The object, such as `sales_deal:{id}`.
    pub object: Option<ObjectTemplate>,
    /// Where an object that is not stored yet belongs.
    pub parent: Option<ObjectTemplate>,
    /// Only ticket tokens issued for this audience are accepted. The default is `hallpass`.
    pub audience: Option<Audience>,
    /// With `false`, a signed-in subject is let through without the permission, and the denial is only recorded.
    pub enforce: Option<bool>,
}

fn one_or_many<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<Method>, D::Error> {
    let written = serde_json::Value::deserialize(deserializer)?;
    let list = if written.is_array() { written } else { vec![written].into() };
    serde_json::from_value(list).map_err(serde::de::Error::custom)
}

impl Route {
    pub(crate) fn headers(&self) -> impl Iterator<Item = (&HeaderName, &HeaderTemplate)> {
        self.headers.iter().flatten()
    }

    pub(crate) fn placeholders(&self) -> impl Iterator<Item = &str> {
        self.path.placeholders().chain(self.headers().filter_map(|(_, value)| value.placeholder()))
    }

    /// Whether the first release could read it.
    pub(crate) fn is_of_first_format(&self) -> bool {
        (self.headers.is_none() && self.allow.is_none() && self.enforce.is_none())
            && !self.method.iter().any(Method::is_any)
            && self.path.is_of_first_format()
    }

    /// What a request that the route matches asks for.
    fn read(&self, position: usize, request: &ParsedRequest<'_>) -> Result<RouteMatch, RouteMiss> {
        // With a `parent` the object may not be stored yet, and only the parent's id is known to be a real one. Where
        // nothing is enforced, no id is.
        let (is_enforced, audience) = (self.enforce != Some(false), self.audience.clone());
        let stored = self.parent.as_ref().or(self.object.as_ref()).filter(|_| is_enforced);
        self.check_mcp_version(request)?;
        let mut values = self.path.capture(&request.uri, stored)?;
        for (name, template) in self.headers() {
            if let Some(placeholder) = template.placeholder() {
                values.push((placeholder, name.value_in(request.headers)?));
            }
        }
        let fill = |template: &ObjectTemplate| template.fill(&values).ok_or(RouteMiss::Unmatched);
        let target = match self.operation.clone().zip(self.object.as_ref()) {
            Some((operation, object)) => Some(RouteTarget {
                operation,
                object: fill(object)?,
                parent: self.parent.as_ref().map(fill).transpose()?,
                audience: audience.clone(),
                context: JsonMap::new(),
            }),
            None => None,
        };
        let respelt = self.respelt_objects(&values);
        Ok(RouteMatch { position, allow: self.allow, target, audience, is_enforced, is_mcp: self.is_mcp(), respelt })
    }
}
