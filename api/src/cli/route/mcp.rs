//! `hallpass route mcp`. A gateway sees headers, and a server acts on the body. Only the tools' schemas tie the two.

use std::collections::{BTreeMap, BTreeSet};
use std::process::ExitCode;

use clap::Args;
use hallpass_metadata::{HttpRequest, Policy};
use serde::Serialize;
use serde_json::{Value, json};

use super::PolicySource;
use super::tool_list::{self, Tool, VERSION};
use crate::cli::{Failure, output};

const CALL: &str = "tools/call";
const PARAMETER: &str = "mcp-param-";

#[derive(Args)]
pub(in crate::cli) struct Options {
    /// The server's URL, or a file with its answer to `tools/list`; a token comes from HALLPASS_MCP_TOKEN
    tools: String,
    /// Only the routes with this path, if the policy has several servers
    #[arg(long)]
    path: Option<String>,
    /// Only the routes for this host
    #[arg(long)]
    host: Option<String>,
    /// Exit with 1 for a warning too
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    source: PolicySource,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// A route as the policy writes it.
struct McpRoute<'a> {
    position: usize,
    written: &'a Value,
    /// By their names in lower case.
    headers: BTreeMap<String, &'a str>,
}

impl<'a> McpRoute<'a> {
    fn of((position, written): (usize, &'a Value)) -> Self {
        let headers = written["headers"].as_object().into_iter().flatten();
        let headers = headers.filter_map(|(name, value)| Some((name.to_ascii_lowercase(), value.as_str()?))).collect();
        Self { position, written, headers }
    }

    fn text(&self, key: &str) -> &'a str {
        self.written[key].as_str().unwrap_or_default()
    }

    fn tool(&self) -> Option<&'a str> {
        let name = self.headers.get("mcp-name").filter(|name| !name.starts_with('{'));
        name.copied().filter(|_| self.headers.get("mcp-method") == Some(&CALL))
    }

    /// Whether the header's value has a bearing on the decision.
    fn judges(&self, header: &str) -> bool {
        let is_used = |value: &str| ["object", "parent"].iter().any(|key| self.text(key).contains(value));
        self.headers.get(&format!("{PARAMETER}{header}")).is_some_and(|value| !value.starts_with('{') || is_used(value))
    }
}

/// A path that both templates match, with the other's query. Nothing if their fixed segments differ.
fn common_path(own: &str, other: &str) -> Option<String> {
    let [(own, _), (other, query)] = [own, other].map(|path| path.split_once('?').unwrap_or((path, "")));
    let (own, other) = (Vec::from_iter(own.split('/')), Vec::from_iter(other.split('/')));
    let segment = |(own, other): (&&str, &&str)| match (own.contains(['{', '*']), other.contains(['{', '*'])) {
        (true, false) => Some(other.to_string()),
        (false, false) if own != other => None,
        _ => Some(own.replace('*', "x")),
    };
    let segments: Option<Vec<_>> = own.iter().zip(&other).map(segment).collect();
    let path = segments.filter(|_| own.len() == other.len())?.join("/");
    Some(if query.is_empty() { path } else { format!("{path}?{query}") }.replace(['{', '}'], ""))
}

#[derive(Default, Serialize)]
struct Report {
    /// A caller can get more than the routes say.
    errors: BTreeSet<String>,
    warnings: BTreeSet<String>,
    /// Arguments that the routes judge and the server compares.
    bound: BTreeSet<String>,
}

impl Report {
    fn check_route(&mut self, route: &McpRoute<'_>, Tool { name: tool, arguments }: &Tool) {
        let place = format!("routes[{}]", route.position);
        for header in route.headers.keys().filter_map(|name| name.strip_prefix(PARAMETER)) {
            if arguments.iter().all(|argument| argument.header.as_deref() != Some(header)) {
                self.errors.insert(format!(
                    "{tool}: {place} reads `{PARAMETER}{header}`, which is not bound: no argument has a valid \
                     `x-mcp-header` of that name, so the body can say something else"
                ));
            }
        }
        for argument in arguments {
            let name = &argument.name;
            match argument.header.as_deref().filter(|header| route.judges(header)) {
                Some(header) => _ = self.bound.insert(format!("{tool}: `{name}` by `{PARAMETER}{header}` in {place}")),
                None => {
                    let text = format!("{tool}: `{name}` is not bound by {place}, so a caller may give it any value");
                    self.warnings.insert(text);
                    continue;
                }
            }
            if argument.is_integer {
                self.warnings.insert(format!("{tool}: `{name}` is a number, so the server takes `042` for `42`"));
            }
        }
        if route.written["enforce"] == false {
            self.warnings.insert(format!("{tool}: {place} is not enforced"));
        }
    }

    /// What reaches the server past the tools' own routes.
    fn check_wider_routes(
        &mut self,
        policy: &Policy,
        (host, path): (&str, &str),
        tools: &[Tool],
        own: &[McpRoute<'_>],
    ) {
        let request = HttpRequest::new("POST", Some(host), path);
        let passes = |headers: &[(&str, &[u8])]| policy.match_route(&request, headers).ok().map(|found| found.position);
        if let Some(position) = passes(&[]) {
            self.errors
                .insert(format!("routes[{position}] takes a POST to {path} without MCP's headers, and so any call"));
        }
        for Tool { name, .. } in tools {
            let call = [("mcp-protocol-version", VERSION), ("mcp-method", CALL), ("mcp-name", name)];
            let own = Vec::from_iter(own.iter().filter(|route| route.tool() == Some(name)).map(|route| route.position));
            match passes(&call.map(|(header, value)| (header, value.as_bytes()))).filter(|found| !own.contains(found)) {
                Some(wider) if own.is_empty() => self
                    .warnings
                    .insert(format!("{name}: no argument is bound by routes[{wider}], which takes its calls")),
                Some(wider) => {
                    self.errors.insert(format!("{name}: a call without its headers passes by routes[{wider}]"))
                }
                None => {
                    own.is_empty() && self.warnings.insert(format!("{name}: it has no route, so every call is denied"))
                }
            };
        }
    }
}

impl Options {
    pub(super) fn run(&self) -> Result<ExitCode, Failure> {
        let ((policy, source), tools) = (self.source.read()?, tool_list::read(&self.tools)?);
        let report = self.compare(&policy, &tools).map_err(|cause| format!("{source} {cause}"))?;
        if self.json {
            output::json(&json!(report))?;
        } else {
            for (kind, lines) in [("bound", &report.bound), ("warning", &report.warnings), ("ERROR", &report.errors)] {
                lines.iter().try_for_each(|line| output::print_line(format!("{kind:8} {line}")))?;
            }
        }
        Ok(ExitCode::from(u8::from(!report.errors.is_empty() || (self.strict && !report.warnings.is_empty()))))
    }

    fn compare(&self, policy: &Policy, tools: &[Tool]) -> Result<Report, &'static str> {
        let is_chosen = |route: &McpRoute<'_>| {
            route.headers.contains_key("mcp-method")
                && self.path.as_deref().is_none_or(|path| path == route.text("path"))
                && self.host.as_deref().is_none_or(|host| ["", host].contains(&route.text("host")))
        };
        let written = || policy.as_json()["routes"].as_array().into_iter().flatten().enumerate().map(McpRoute::of);
        let (all, routes) = (Vec::from_iter(written()), Vec::from_iter(written().filter(is_chosen)));
        let mut report = Report::default();
        if routes.is_empty() {
            return Err("has no such route with the header `Mcp-Method`");
        }
        let mut endpoints = BTreeSet::new();
        for route in &routes {
            // A route without a host, or with a placeholder, also takes the hosts and paths that other routes name.
            let hosts = match Some(route.text("host")).filter(|host| !host.is_empty()).or(self.host.as_deref()) {
                Some(host) => vec![host],
                None => Vec::from_iter(
                    all.iter().map(|it| it.text("host")).filter(|it| !it.is_empty()).chain(["localhost"]),
                ),
            };
            let paths = all.iter().filter_map(|other| common_path(route.text("path"), other.text("path")));
            endpoints.extend(paths.flat_map(|path| hosts.iter().map(move |host| (*host, path.clone()))));
            let place = format!("routes[{}]", route.position);
            if policy.protected_resources().iter().all(|it| it.url().as_str() != route.text("audience")) {
                report
                    .warnings
                    .insert(format!("{place} has no URL as its `audience`, so it takes other services' tokens"));
            }
            let Some(name) = route.tool() else { continue };
            match tools.iter().find(|tool| tool.name == name) {
                Some(tool) => report.check_route(route, tool),
                None => {
                    _ = report.warnings.insert(format!("{name}: {place} names it, and the server does not list it"))
                }
            }
        }
        // No probe would match a route that goes by headers of its own.
        for wider in all
            .iter()
            .filter(|it| !it.headers.is_empty() && it.headers.get("mcp-method").is_none_or(|it| it.starts_with('{')))
        {
            let takes_posts =
                ["post", "*"].iter().any(|it| wider.written["method"].to_string().to_lowercase().contains(it));
            if takes_posts && routes.iter().any(|route| common_path(route.text("path"), wider.text("path")).is_some()) {
                report
                    .errors
                    .insert(format!("routes[{}] names no `Mcp-Method`, and so can take any call", wider.position));
            }
        }
        endpoints.iter().for_each(|(host, path)| report.check_wider_routes(policy, (host, path), tools, &routes));
        Ok(report)
    }
}
