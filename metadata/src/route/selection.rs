//! Choosing a request's route: the most specific wins, and nothing falls through to a wider one.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::host::Host;
use super::index::RouteIndex;
use super::request::{HttpRequest, ParsedRequest};
use super::template::Method;
use super::{Route, RouteMatch, RouteMiss};

/// Whether a parameter or a header has this value. One that is missing has not.
fn has_value(found: Result<Cow<'_, str>, RouteMiss>, wanted: &str) -> Result<bool, RouteMiss> {
    match found {
        Err(RouteMiss::Unmatched) => Ok(false),
        found => Ok(found? == wanted),
    }
}

impl Route {
    fn takes(&self, method: &str) -> bool {
        self.method.iter().any(|own| own.is_any() || own.as_str() == method)
    }

    fn is_for_preflights(&self) -> bool {
        self.method.iter().all(|method| method.as_str() == "OPTIONS")
    }

    fn host_name(&self) -> Option<&str> {
        self.host.as_ref().map(Host::name)
    }

    /// Whether some request would match both routes by its method, host and path.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        (self.method.iter().any(Method::is_any) || self.method.iter().any(|method| other.takes(method.as_str())))
            && (self.host.is_none() || other.host.is_none() || self.host_name() == other.host_name())
            && self.path.overlaps(&other.path)
    }

    pub(super) fn ties_with(&self, other: &Self) -> bool {
        let queries_differ = || {
            let (own, others) = (&self.path.fixed_parameters, &other.path.fixed_parameters);
            own.iter().any(|(name, value)| others.iter().any(|other| other.0 == *name && other.1 != *value))
        };
        let headers_differ = || {
            self.headers().any(|(name, own)| {
                let other = other.headers.as_ref().and_then(|headers| headers.get(name)?.fixed());
                own.fixed().zip(other).is_some_and(|(own, other)| own != other)
            })
        };
        // Hosts are compared as they are written, since the first release took `a.` and `a` for two.
        self.host == other.host
            && self.overlaps(other)
            && self.path.specificity().eq(other.path.specificity())
            && !queries_differ()
            && !headers_differ()
    }

    /// The greater wins a request that both match.
    fn precedence(&self, other: &Self) -> Ordering {
        self.path.specificity().cmp(other.path.specificity()).then(self.host.is_some().cmp(&other.host.is_some()))
    }

    /// What keeps the route from matching, if anything does.
    fn obstacle(&self, request: &ParsedRequest<'_>) -> Result<Option<&'static str>, RouteMiss> {
        if !self.path.matches(&request.uri.segments) {
            return Ok(Some("letter case or a trailing slash"));
        }
        if !self.takes(request.method) {
            return Ok(Some("the method"));
        }
        if self.host.is_some() && self.host_name() != request.host.as_deref() {
            return Ok(Some("the host"));
        }
        for (name, wanted) in &self.path.fixed_parameters {
            if !has_value(request.uri.parameter(name), wanted)? {
                return Ok(Some("a value in the query"));
            }
        }
        for (name, wanted) in self.headers().filter_map(|(name, value)| Some((name, value.fixed()?))) {
            if !has_value(name.value_in(request.headers), wanted)? {
                return Ok(Some(match name.as_str() {
                    "mcp-method" => "`Mcp-Method`",
                    "mcp-name" => "`Mcp-Name`",
                    _ => "a header",
                }));
            }
        }
        Ok(None)
    }

    /// Whether this route keeps a request from the `wider` one, which matches it.
    fn keeps_from(&self, wider: &Self, request: &ParsedRequest<'_>) -> bool {
        let is_narrower = match self.path.specificity().cmp(wider.path.specificity()) {
            // The route without a host is there for the other hosts. A malformed one may be any.
            Ordering::Equal => {
                self.precedence(wider).is_gt()
                    && request.host.as_deref().is_none_or(|host| self.host_name() == Some(host))
            }
            order => order.is_gt(),
        };
        // Where the wider route has no `allow` and the two never meet, the first release let the request through.
        is_narrower
            && !self.is_for_preflights()
            && self.path.nearly_matches(&request.uri)
            && (wider.allow.is_some() || self.overlaps(wider))
    }
}

impl RouteIndex {
    pub(crate) fn resolve(
        &self,
        routes: &[Route],
        request: &HttpRequest<'_>,
        headers: &[(&str, &[u8])],
    ) -> Result<RouteMatch, RouteMiss> {
        let request = ParsedRequest::parse(request, headers)?;
        let (ends, mut best, mut is_tied) = (self.ends_near(&request.uri), None::<usize>, false);
        for position in ends.iter().flat_map(|end| end.routes_for(routes, request.host.as_deref())) {
            if routes[position].obstacle(&request)?.is_none() {
                match best.map_or(Ordering::Greater, |best| routes[position].precedence(&routes[best])) {
                    Ordering::Greater => (best, is_tied) = (Some(position), false),
                    Ordering::Equal => is_tied = true,
                    Ordering::Less => {}
                }
            }
        }
        let wider = best.ok_or(RouteMiss::Unmatched)?;
        if is_tied {
            return Err(RouteMiss::Ambiguous("two routes match it equally well"));
        }
        let route = &routes[wider];
        let keeps_it = |other: &usize| *other != wider && routes[*other].keeps_from(route, &request);
        match ends.iter().filter_map(|end| end.first_beside(routes, route, keeps_it)).min() {
            Some(narrower) if !route.is_for_preflights() => Err(RouteMiss::NearlyNarrower { wider, narrower }),
            _ => route.read(wider, &request),
        }
    }

    /// The routes that nearly match, in order, each with what keeps it from matching.
    pub(crate) fn near_misses(
        &self,
        routes: &[Route],
        request: &HttpRequest<'_>,
        headers: &[(&str, &[u8])],
    ) -> Vec<(usize, &'static str)> {
        let Ok(request) = ParsedRequest::parse(request, headers) else { return Vec::new() };
        let obstacle = |position: usize| match routes[position].obstacle(&request).ok()? {
            None if routes[position].read(position, &request) == Err(RouteMiss::Unmatched) => {
                Some("a value that is missing, or is no id")
            }
            found => found,
        };
        let near = self.ends_near(&request.uri).into_iter().flat_map(|end| end.all_routes());
        let near = near.filter(|position| routes[*position].path.nearly_matches(&request.uri));
        let mut misses: Vec<_> = near.filter_map(|position| Some((position, obstacle(position)?))).collect();
        misses.sort_unstable();
        misses
    }
}
