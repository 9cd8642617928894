//! Routes for an MCP server. They judge a call by its headers, which is sound only where the server compares those with
//! the body.

use std::borrow::Cow;

use super::headers::HeaderName;
use super::request::ParsedRequest;
use super::{Route, RouteMiss};
use crate::ids::ObjectRef;

/// The first revision that binds headers to the body. Revisions are days, and so sort as text.
const BOUND_VERSION: &str = "2026-07-28";
const VERSION: &str = "mcp-protocol-version";

fn is_bound_version(text: &str) -> bool {
    text.len() == BOUND_VERSION.len() && crate::parse_day(text).is_some() && text >= BOUND_VERSION
}

/// The usual spelling of a whole number that is spelt in another way, such as `042`, `42.0`, `4.2e1` or `0x2a`.
fn respelt_number(text: &str) -> Option<String> {
    let trimmed = text.trim();
    let in_base = |(prefix, base)| i128::from_str_radix(trimmed.to_ascii_lowercase().strip_prefix(prefix)?, base).ok();
    let whole = || trimmed.parse::<f64>().ok().filter(|it| it.fract() == 0.0 && it.abs() < 1e19).map(|it| it as i128);
    let number = trimmed.parse().ok().or_else(whole);
    let number = number.or_else(|| [("0x", 16), ("0o", 8), ("0b", 2)].into_iter().find_map(in_base))?;
    Some(number.to_string()).filter(|usual| usual != text)
}

impl Route {
    /// A server compares a header with a numeric argument as a number.
    pub(super) fn respelt_objects(&self, values: &[(&str, Cow<'_, str>)]) -> Vec<(ObjectRef, ObjectRef)> {
        let is_argument = |wanted: &str| {
            self.headers().any(|(name, it)| name.as_str().starts_with("mcp-param-") && it.placeholder() == Some(wanted))
        };
        let mut found = Vec::new();
        for (position, (_, value)) in values.iter().enumerate().filter(|(_, (name, _))| is_argument(name)) {
            let Some(number) = respelt_number(value) else { continue };
            let mut as_number = values.to_vec();
            as_number[position].1 = number.into();
            let pairs =
                self.object.iter().chain(&self.parent).filter_map(|it| it.fill(values).zip(it.fill(&as_number)));
            found.extend(pairs.filter(|(spelt, read)| spelt != read));
        }
        found
    }

    /// Whether it goes by MCP's version, or by a header that repeats a part of the body.
    pub(crate) fn is_mcp(&self) -> bool {
        self.headers().any(|(name, _)| ["mcp-method", VERSION].contains(&name.as_str()) || name.may_be_encoded())
    }

    fn stated_version(&self) -> Option<&str> {
        self.headers().find(|(name, _)| name.as_str() == VERSION)?.1.fixed()
    }

    /// A server may treat a revision that it does not know as an old one. So a later revision counts only on a route that
    /// names it.
    pub(super) fn check_mcp_version(&self, request: &ParsedRequest<'_>) -> Result<(), RouteMiss> {
        if !self.is_mcp() {
            return Ok(());
        }
        let wanted = self.stated_version().filter(|version| is_bound_version(version)).unwrap_or(BOUND_VERSION);
        match HeaderName::of(VERSION).value_in(request.headers) {
            Ok(version) if version == wanted => Ok(()),
            _ => Err(RouteMiss::Ambiguous("its MCP version does not bind the headers to the body")),
        }
    }

    /// What is wrong with it as a route for MCP.
    pub(crate) fn mcp_mistake(&self) -> Option<&'static str> {
        let fixes =
            |wanted: &str| self.headers().any(|(name, value)| name.as_str() == wanted && value.fixed().is_some());
        let names = |start: &str| self.headers().any(|(name, _)| name.as_str().starts_with(start));
        if self.is_mcp() && self.stated_version().is_some_and(|version| !is_bound_version(version)) {
            Some("only MCP versions from 2026-07-28 on bind their headers to the body")
        } else if (names("mcp-name") || names("mcp-param-")) && !fixes("mcp-method") {
            Some("name the `Mcp-Method` too: a server compares `Mcp-Name` and `Mcp-Param-*` only for some methods")
        } else if names("mcp-param-") && !fixes("mcp-name") {
            Some("name the tool in `Mcp-Name` too: another tool may not compare this `Mcp-Param-*`")
        } else {
            None
        }
    }
}
