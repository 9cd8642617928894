//! `hallpass route`.

mod from_openapi;
mod mcp;
mod tool_list;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Subcommand};
use hallpass_metadata::{Allow, HttpRequest, Policy, RouteMatch};
use serde_json::{Value, json};

use super::client::Connection;
use super::{Failure, output, policy};

#[derive(Subcommand)]
pub(super) enum Command {
    /// Show which route a request matches, or why none does; exits 1 if none does
    Test(Test),
    /// Hold the routes against an MCP server's tools; exits 1 if an argument is judged but not bound
    Mcp(mcp::Options),
    /// Print a draft of types and routes for an API
    FromOpenapi {
        /// An OpenAPI 3 or Swagger 2 document, as YAML or JSON; - for standard input
        file: PathBuf,
    },
}

#[derive(Args)]
pub(super) struct Test {
    /// Such as GET
    method: String,
    /// A path with its query, or a whole URL
    url: String,
    /// The request's host, unless the URL has one
    #[arg(long, default_value = "localhost")]
    host: String,
    /// A header of the request, as 'Name: value'; may be repeated
    #[arg(long, short = 'H', value_name = "HEADER", value_parser = header)]
    header: Vec<(String, String)>,
    #[command(flatten)]
    source: PolicySource,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
struct PolicySource {
    /// The policy [default: policy.yaml; with --server or without that file, the policy in force]
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

fn header(text: &str) -> Result<(String, String), &'static str> {
    text.split_once(':').map(|(name, value)| (name.trim().into(), value.trim().into())).ok_or("expected 'Name: value'")
}

pub(super) fn run(command: Command) -> Result<ExitCode, Failure> {
    match command {
        Command::Test(test) => test.run(),
        Command::Mcp(options) => options.run(),
        Command::FromOpenapi { file } => from_openapi::run(&file),
    }
}

impl PolicySource {
    /// With where it is from.
    fn read(&self) -> Result<(Policy, String), Failure> {
        let default = Some(Path::new(policy::DEFAULT_FILE)).filter(|file| file.exists() && !self.connection.is_given());
        match self.policy.as_deref().or(default) {
            Some(file) => Ok((policy::read(file)?, file.display().to_string())),
            None => {
                let in_force = Policy::from_stored(self.connection.open()?.get("/v1/policy", &[])?)?;
                Ok((in_force, "the policy in force".into()))
            }
        }
    }
}

impl Test {
    /// The URL is split by hand, since a parser would tidy the path that a gateway sends as it is.
    fn host_and_uri(&self) -> (&str, String) {
        let url = self.url.split('#').next().unwrap_or_default();
        let Some(rest) = url.strip_prefix("https://").or(url.strip_prefix("http://")) else {
            return (&self.host, url.into());
        };
        let (host, uri) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        (host, if uri.starts_with('/') { uri.into() } else { format!("/{uri}") })
    }

    fn run(&self) -> Result<ExitCode, Failure> {
        let ((policy, source), (host, uri), method) =
            (self.source.read()?, self.host_and_uri(), self.method.to_uppercase());
        let headers: Vec<_> = self.header.iter().map(|(name, value)| (name.as_str(), value.as_bytes())).collect();
        let request = HttpRequest::new(&method, Some(host), &uri);
        let (found, written) = (policy.match_route(&request, &headers), &policy.as_json()["routes"]);
        let near = if found.is_ok() { Vec::new() } else { policy.near_routes(&request, &headers) };
        let shown = |position: usize| format!("routes[{position}] {}", written[position]);
        match &found {
            Ok(route) if self.json => output::json(&as_json(route, &written[route.position]))?,
            Err(miss) if self.json => {
                let near: Vec<_> =
                    near.iter().map(|(position, cause)| json!({"position": position, "but_for": cause})).collect();
                output::json(&json!({"matches": false, "cause": miss.to_string(), "near": near}))?;
            }
            Ok(route) => {
                output::print_line(format!("In {source}, it matches {}", shown(route.position)))?;
                output::print_line(requirement(route))?;
            }
            Err(miss) => {
                output::print_line(format!("In {source}, it is denied: {miss}."))?;
                for (position, cause) in near {
                    output::print_line(format!("  But for {cause}, it would match {}", shown(position)))?;
                }
            }
        }
        Ok(ExitCode::from(u8::from(found.is_err())))
    }
}

fn as_json(route: &RouteMatch, written: &Value) -> Value {
    let target = route.target.as_ref();
    json!({
        "matches": true, "position": route.position, "route": written, "allow": route.allow.map(Allow::as_str),
        "operation": target.map(|it| &it.operation), "object": target.map(|it| &it.object),
        "parent": target.map(|it| &it.parent), "enforced": route.is_enforced,
    })
}

fn requirement(route: &RouteMatch) -> String {
    let Some(target) = &route.target else {
        let who = if route.allow == Some(Allow::Anyone) { "Anyone" } else { "Anyone who is signed in" };
        return format!("{who} may send it.");
    };
    let parent = target.parent.as_ref().map_or(String::new(), |parent| format!(" under {parent}"));
    let watched = if route.is_enforced { "" } else { ", which is not enforced" };
    format!("It needs {} on {}{parent}{watched}.", target.operation, target.object)
}
