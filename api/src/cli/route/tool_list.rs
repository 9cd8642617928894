//! An MCP server's tools, from a file or from the server.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

use crate::cli::Failure;
use crate::http::outbound;
use crate::input::text_file;

pub(super) const VERSION: &str = "2026-07-28";
/// The keywords by which a schema takes arguments beyond its `properties`.
const FURTHER_ARGUMENTS: [&str; 9] = [
    "$ref",
    "allOf",
    "anyOf",
    "oneOf",
    "then",
    "else",
    "dependentSchemas",
    "additionalProperties",
    "patternProperties",
];
const MAX_PAGES: usize = 100;
const MAX_PAGE_BYTES: u64 = 16 << 20;
const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Tool {
    pub name: String,
    pub arguments: Vec<Argument>,
}

pub(super) struct Argument {
    /// With dots, if it is within an object.
    pub name: String,
    /// What follows `Mcp-Param-`, in lower case. Nothing without a mark that a server would heed.
    pub header: Option<String>,
    pub is_integer: bool,
}

/// `source` is a URL or a file.
pub(super) fn read(source: &str) -> Result<Vec<Tool>, Failure> {
    let listed = match source.starts_with("http://") || source.starts_with("https://") {
        true => fetch(source)?,
        false => {
            let text = text_file::read(Path::new(source), None)?;
            let (tools, next) = page(&text).map_err(|cause| format!("{source}: {cause}"))?;
            next.map_or(Ok(tools), |_| Err(format!("{source}: the list has further pages; give the server's URL")))?
        }
    };
    listed.iter().map(tool).collect()
}

/// The tools, and the cursor of the next page. It takes a JSON-RPC answer, also as an event stream, its result, or a list.
fn page(text: &str) -> Result<(Vec<Value>, Option<String>), String> {
    let answer = serde_json::from_str::<Value>(text).or_else(|cause| {
        let events = text.lines().filter_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data:")?).ok());
        events.into_iter().find(|event| event.get("id").is_some()).ok_or(format!("it is not JSON: {cause}"))
    })?;
    if let Some(message) = answer["error"]["message"].as_str() {
        return Err(format!("the server refused `tools/list`: {message}"));
    }
    let result = answer.get("result").unwrap_or(&answer);
    let tools = result.get("tools").unwrap_or(result).as_array().ok_or("it has no list `tools`")?;
    Ok((tools.clone(), result["nextCursor"].as_str().filter(|next| !next.is_empty()).map(Into::into)))
}

fn fetch(url: &str) -> Result<Vec<Value>, Failure> {
    let client = reqwest::blocking::ClientBuilder::from(outbound::client_for(url)).timeout(TIMEOUT).build()?;
    let mut tools = Vec::new();
    let mut parameters = json!({"_meta": {
        "io.modelcontextprotocol/protocolVersion": VERSION,
        "io.modelcontextprotocol/clientInfo": {"name": "hallpass", "version": env!("CARGO_PKG_VERSION")},
        "io.modelcontextprotocol/clientCapabilities": {},
    }});
    for id in 1..=MAX_PAGES {
        let mut request = client.post(url).header("Accept", "application/json, text/event-stream");
        request = request.header("MCP-Protocol-Version", VERSION).header("Mcp-Method", "tools/list");
        if let Ok(token) = std::env::var("HALLPASS_MCP_TOKEN") {
            request = request.bearer_auth(token.trim());
        }
        let request = request.json(&json!({"jsonrpc": "2.0", "id": id, "method": "tools/list", "params": parameters}));
        let response =
            request.send().map_err(|error| format!("no answer from {url}: {}", outbound::describe(error)))?;
        let (status, mut text) = (response.status(), String::new());
        if matches!(status.as_u16(), 401 | 403) {
            return Err(
                format!("{url} answered {status}; set HALLPASS_MCP_TOKEN to a token that may list tools").into()
            );
        }
        response.take(MAX_PAGE_BYTES).read_to_string(&mut text)?;
        let (listed, next) = page(&text).map_err(|cause| format!("{url} answered {status}, and {cause}"))?;
        tools.extend(listed);
        let Some(next) = next else { return Ok(tools) };
        parameters["cursor"] = next.into();
    }
    Err(format!("the list of tools has over {MAX_PAGES} pages").into())
}

fn tool(listed: &Value) -> Result<Tool, Failure> {
    let name = listed["name"].as_str().ok_or("a tool has no `name`")?;
    let schema = listed.get("inputSchema").or(listed.get("input_schema"));
    let (schema, mut arguments) = (schema.ok_or(format!("the tool `{name}` has no `inputSchema`"))?, Vec::new());
    add_arguments(schema, "", &mut arguments);
    // One bad or repeated mark makes the whole tool invalid, and a server then compares none of them.
    let mut headers = Vec::from_iter(arguments.iter().filter_map(|it| it.header.clone()));
    headers.sort();
    headers.dedup();
    if headers.len() != count_marks(schema) {
        arguments.iter_mut().for_each(|argument| argument.header = None);
    }
    Ok(Tool { name: name.into(), arguments })
}

/// A mark counts only on a string, an integer or a boolean that is reached through `properties` alone.
fn add_arguments(schema: &Value, prefix: &str, found: &mut Vec<Argument>) {
    let adds_more = |key: &&str| schema.get(key).is_some_and(|value| *value != false);
    let unnamed = FURTHER_ARGUMENTS.into_iter().filter(adds_more).map(|key| format!("{prefix}(whatever {key} adds)"));
    found.extend(unnamed.map(|name| Argument { name, header: None, is_integer: false }));
    for (key, property) in schema["properties"].as_object().into_iter().flatten() {
        let name = format!("{prefix}{key}");
        if property["properties"].as_object().is_some_and(|inner| !inner.is_empty()) {
            add_arguments(property, &format!("{name}."), found);
            continue;
        }
        let is_token = |text: &&str| reqwest::header::HeaderName::from_bytes(text.as_bytes()).is_ok();
        let is_plain = matches!(property["type"].as_str(), Some("string" | "integer" | "boolean"));
        let header = property["x-mcp-header"].as_str().filter(is_token).filter(|_| is_plain);
        found.push(Argument {
            name,
            header: header.map(str::to_ascii_lowercase),
            is_integer: property["type"] == "integer",
        });
    }
}

fn count_marks(schema: &Value) -> usize {
    match schema {
        Value::Object(keys) => {
            usize::from(keys.contains_key("x-mcp-header")) + keys.values().map(count_marks).sum::<usize>()
        }
        Value::Array(items) => items.iter().map(count_marks).sum(),
        _ => 0,
    }
}
