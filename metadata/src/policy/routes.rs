//! A policy's routes: checking them, and finding a request's.

use std::collections::HashSet;

use serde_json::Value;

use super::problem::{DocumentPath, MAX_PROBLEMS};
use super::{Policy, Validator};
use crate::route::{Allow, HttpRequest, ProtectedResource, Route, RouteMatch, RouteMiss, RouteTarget};
use crate::suggest::UnknownName;

const MAX_ROUTES: usize = 5_000;
const MAX_HEADERS: usize = 16;

impl Policy {
    /// The operation and the object that a request without headers amounts to. A route with `allow` has neither, and
    /// counts as no match.
    pub fn route(&self, request: &HttpRequest<'_>) -> Result<RouteTarget, RouteMiss> {
        self.match_route(request, &[])?.target.ok_or(RouteMiss::Unmatched)
    }

    /// The route of a request with these headers, each a name and a value.
    pub fn match_route(&self, request: &HttpRequest<'_>, headers: &[(&str, &[u8])]) -> Result<RouteMatch, RouteMiss> {
        self.route_index.resolve(&self.document.routes, request, headers)
    }

    /// The places of the routes that nearly match a request, each with what keeps it from matching.
    pub fn near_routes(&self, request: &HttpRequest<'_>, headers: &[(&str, &[u8])]) -> Vec<(usize, &'static str)> {
        self.route_index.near_misses(&self.document.routes, request, headers)
    }

    /// The audiences of routes that are URLs.
    pub fn protected_resources(&self) -> &[ProtectedResource] {
        &self.protected_resources
    }

    /// Whether the first release would refuse the policy's routes.
    pub fn has_newer_routes(&self) -> bool {
        let routes = &self.document.routes;
        !routes.iter().all(Route::is_of_first_format)
            || (0..routes.len()).any(|position| self.route_index.overlaps_earlier(routes, position))
    }
}

impl Validator<'_> {
    pub(super) fn check_routes(&mut self) {
        let routes = &self.policy.document.routes;
        if routes.len() > MAX_ROUTES {
            return self.refuse(DocumentPath::root("routes"), format!("a policy may have {MAX_ROUTES} routes"));
        }
        for (index, route) in routes.iter().enumerate() {
            let place = DocumentPath::root("routes").index(index);
            self.check_route(route, &self.policy.written["routes"][index], &place);
            // With no ties, the order of routes cannot decide what a request is allowed to do.
            if self.fault_count() < MAX_PROBLEMS
                && let Some(earlier) = self.policy.route_index.earlier_tie(routes, index)
            {
                let path = &routes[earlier].path;
                let cause = "one request could match both, and neither is more specific";
                self.refuse(place.key("path"), format!("this route overlaps routes[{earlier}], `{path}`: {cause}"));
            }
        }
    }

    fn check_route(&mut self, route: &Route, written: &Value, place: &DocumentPath) {
        if route.method.is_empty() {
            self.refuse(place.key("method"), "a route needs a method");
        }
        let Route { allow, operation, object, parent, audience, enforce, .. } = route;
        // Names that differ only in letter case have become one.
        let written_headers = written["headers"].as_object().map(|headers| headers.len());
        let mut seen = HashSet::new();
        let mistakes = [
            (
                allow.is_none() && (operation.is_none() || object.is_none()),
                "a route needs `operation` and `object`, or `allow`",
            ),
            (
                allow.is_some() && (operation.is_some() || object.is_some() || parent.is_some() || enforce.is_some()),
                "a route with `allow` has no `operation`, `object`, `parent` or `enforce`",
            ),
            (
                *allow == Some(Allow::Anyone) && audience.is_some(),
                "`allow: anyone` needs no token, so it has no `audience`",
            ),
            (route.headers().count() > MAX_HEADERS, "a route may name 16 headers"),
            (written_headers.is_some_and(|count| count > route.headers().count()), "the route names a header twice"),
            (!route.placeholders().all(|name| seen.insert(name)), "the route uses a placeholder twice"),
        ];
        mistakes
            .into_iter()
            .filter(|(applies, _)| *applies)
            .for_each(|(_, message)| self.refuse(place.clone(), message));
        route.mcp_mistake().into_iter().for_each(|message| self.refuse(place.key("headers"), message));
        for (key, template) in [("object", object), ("parent", parent)] {
            let Some(template) = template else { continue };
            if self.check_type_name(&template.kind, place.key(key))
                && let Some(operation) = operation.as_ref().filter(|_| key == "object")
            {
                self.check_operation(&template.kind, operation, place.key("operation"));
            }
            for name in template.placeholders().filter(|name| route.placeholders().all(|other| other != *name)) {
                self.resolve_name(place.key(key), || {
                    Err::<(), _>(UnknownName::new("placeholder", name, route.placeholders()))
                });
            }
        }
    }
}
