//! `hallpass check`, `explain`, `who` and `permissions`.

use std::collections::BTreeSet;
use std::process::ExitCode;

use clap::Args;
use hallpass_broker::{Explanation, Finding, Tuple};
use hallpass_metadata::{JsonMap, ObjectRef, Operation, Policy, TypeName};
use jiff::Timestamp;
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{Client, Connection, is_not_found, path_segment};
use super::{Failure, output};
use crate::input::json::{cell_text, parse_json_object};
use crate::input::time;

/// What is to be done, and how to ask.
#[derive(Args)]
struct AccessOptions {
    /// Such as edit
    operation: Operation,
    /// Such as product:crane
    object: ObjectRef,
    /// Laid over the object's attributes; `parent` places one that is not stored
    #[arg(long, value_parser = parse_json_object, value_name = "JSON")]
    properties: Option<JsonMap>,
    #[command(flatten)]
    asking: AskingOptions,
}

#[derive(Args)]
pub(super) struct AskingOptions {
    /// What conditions see as `context`
    #[arg(long, value_parser = parse_json_object, value_name = "JSON")]
    pub context: Option<JsonMap>,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub connection: Connection,
}

impl AccessOptions {
    fn request_for(&self, kind: &str, id: Option<&str>) -> Value {
        json!({
            "subject": {"type": kind, "id": id},
            "action": {"name": self.operation},
            "resource": {"type": self.object.kind(), "id": self.object.id(), "properties": self.properties},
            "context": self.asking.context,
        })
    }
}

#[derive(Args)]
pub(super) struct Check {
    /// Such as user:maya
    subject: ObjectRef,
    #[command(flatten)]
    access: AccessOptions,
}

#[derive(Args)]
pub(super) struct Explain {
    #[command(flatten)]
    check: Check,
    /// Explain it for this day or time
    #[arg(long, value_parser = time::parse_argument, value_name = "TIME")]
    at: Option<Timestamp>,
}

#[derive(Args)]
pub(super) struct Who {
    #[command(flatten)]
    access: AccessOptions,
    /// The type of the subjects
    #[arg(long = "type", default_value = "user", value_name = "TYPE")]
    kind: TypeName,
    /// List who could at this past day or time; needs the scope audit
    #[arg(long, value_parser = time::parse_argument, value_name = "TIME")]
    at: Option<Timestamp>,
}

#[derive(Args)]
pub(super) struct Permissions {
    /// Such as user:maya
    subject: ObjectRef,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

fn word_and_exit_code(is_allowed: bool) -> (&'static str, ExitCode) {
    if is_allowed { ("allow", ExitCode::SUCCESS) } else { ("deny", ExitCode::FAILURE) }
}

pub(super) fn check(Check { subject, access }: &Check) -> Result<ExitCode, Failure> {
    let request = access.request_for(subject.kind(), Some(subject.id()));
    let answer: Value = access.asking.connection.open()?.call(Method::POST, "/access/v1/evaluation", &request)?;
    // AuthZEN reports a request that could not be decided as a denial. A script must be able to tell the two apart.
    if let Some(cause) = answer["context"]["error"]["message"].as_str() {
        return Err(cause.into());
    }
    let (word, exit) = word_and_exit_code(answer["decision"] == true);
    if access.asking.json {
        output::json(&answer)?
    } else {
        output::print_line(word)?
    }
    Ok(exit)
}

pub(super) fn explain(Explain { check: Check { subject, access }, at }: &Explain) -> Result<ExitCode, Failure> {
    let mut request = access.request_for(subject.kind(), Some(subject.id()));
    request["at"] = json!(at);
    let explanation: Explanation = access.asking.connection.open()?.call(Method::POST, "/v1/explain", &request)?;
    let (word, exit) = match explanation.unknown {
        true => ("unknown", ExitCode::from(2)),
        false => word_and_exit_code(explanation.decision),
    };
    if access.asking.json {
        output::json(&explanation)?;
        return Ok(exit);
    }
    explanation.warnings.iter().for_each(|warning| output::warn(warning));
    output::print_line(word)?;
    explanation.allowed_by.iter().chain(&explanation.closest).try_for_each(show_finding)?;
    if explanation.omitted > 0 {
        output::print_line(format!("  and {} more", explanation.omitted))?;
    }
    Ok(exit)
}

fn show_finding(finding: &Finding) -> std::io::Result<()> {
    output::print_line(format!("  {}", finding.message))?;
    let help = finding.rule.iter().filter_map(|rule| rule.help.clone());
    let chain = finding.chain.iter().map(|link| format!("{} --{}--> {}", link.from, link.relation, link.to));
    help.chain(chain).try_for_each(|line| output::print_line(format!("    {line}")))
}

/// In a review, a typo must not read as "nobody". Only a key that may read the policy can tell.
pub(super) fn check_names(
    client: &Client,
    subject_type: &str,
    object_type: &str,
    operation: &Operation,
) -> Result<(), Failure> {
    let Some(policy) = client.get("/v1/policy", &[]).ok().and_then(|written| Policy::from_stored(written).ok()) else {
        return Ok(());
    };
    policy.check_type(subject_type)?;
    Ok(policy.check_operation(object_type, operation.as_str())?)
}

/// The spans of access name the candidates. Only an explanation judges their conditions and prohibitions.
fn who_could(access: &AccessOptions, kind: &TypeName, at: Timestamp) -> Result<ExitCode, Failure> {
    const MAX_CANDIDATES: usize = 1_000;
    let (client, object) = (access.asking.connection.open()?, &access.object);
    if at >= Timestamp::now() {
        return Err("--at must be in the past".into());
    }
    let until = at.checked_add(jiff::SignedDuration::from_micros(1))?;
    let query = [
        ("object", object.to_string()),
        ("roles", "true".into()),
        ("from", at.to_string()),
        ("until", until.to_string()),
    ];
    let (mut candidates, mut gaps) = (BTreeSet::new(), BTreeSet::new());
    for span in client.all("/v1/audit/access", &query)? {
        match span["subject"].as_str().map(str::parse::<ObjectRef>).transpose()? {
            Some(subject) => candidates.extend((subject.kind() == kind.as_str()).then_some(subject)),
            None => {
                _ = gaps.insert(
                    span["unknown"]
                        .as_str()
                        .map_or_else(|| format!("anyone may have had the role {}", span["role"]), Into::into),
                )
            }
        }
    }
    if client.get::<Value>("/v1/policy", &[])?["object_views"].get(object.kind()).is_some() {
        gaps.insert("where a row was in the past is not known".into());
    }
    if candidates.len() > MAX_CANDIDATES {
        return Err(format!("over {MAX_CANDIDATES} subjects come into question; use `audit access --roles`").into());
    }
    let mut found = Vec::new();
    for subject in candidates {
        let mut request = access.request_for(subject.kind(), Some(subject.id()));
        request["at"] = json!(at);
        let Explanation { decision, unknown, .. } = client.call(Method::POST, "/v1/explain", &request)?;
        found.extend(
            (decision || unknown)
                .then(|| json!({"subject": subject, "answer": if unknown { "unknown" } else { "allow" }})),
        );
    }
    if found.is_empty() && check_names(&client, kind.as_str(), object.kind(), &access.operation).is_err() {
        output::warn("today's policy has no such type or operation");
    }
    output::list(access.asking.json, &["subject", "answer"], &found)?;
    gaps.iter().for_each(|gap| output::warn(&format!("others may be missing: {gap}")));
    Ok(ExitCode::from(if gaps.is_empty() { 0 } else { 2 }))
}

pub(super) fn who(Who { access, kind, at }: &Who) -> Result<ExitCode, Failure> {
    if let Some(at) = at {
        return who_could(access, kind, *at);
    }
    let (client, mut request, mut found) =
        (access.asking.connection.open()?, access.request_for(kind.as_str(), None), Vec::new());
    loop {
        let page: Value = client.call(Method::POST, "/access/v1/search/subject", &request)?;
        let ids = page["results"].as_array().into_iter().flatten().filter_map(|result| result["id"].as_str());
        found.extend(ids.map(|id| json!({"subject": format!("{kind}:{id}")})));
        let Some(token) = page["page"]["next_token"].as_str().filter(|token| !token.is_empty()) else { break };
        request["page"] = json!({"token": token});
    }
    if found.is_empty() {
        check_names(&client, kind.as_str(), access.object.kind(), &access.operation)?;
    }
    output::list(access.asking.json, &["subject"], &found)?;
    Ok(ExitCode::SUCCESS)
}

pub(super) fn permissions(Permissions { subject, json, connection }: &Permissions) -> Result<ExitCode, Failure> {
    let client = connection.open()?;
    let mut items = client.all("/v1/permissions", &[("subject", subject.to_string())])?;
    // A misspelt subject must not read as "no permissions". A key that may not read the graph cannot tell.
    if items.is_empty() {
        let stored = client.get::<Value>(&format!("/v1/objects/{}", path_segment(subject)), &[]);
        stored.err().filter(is_not_found).map_or(Ok(()), Err)?;
    }
    for item in items.iter_mut().filter(|_| !json) {
        let sources = item["sources"].as_array().into_iter().flatten().filter_map(Value::as_object).flatten();
        let sources: Vec<_> = sources.map(|(kind, name)| format!("{kind} {}", cell_text(name))).collect();
        *item = json!({"permission": serde_json::from_value::<Tuple>(item.take())?.to_string(), "from": sources});
    }
    output::list(*json, &["permission", "from"], &items)?;
    Ok(ExitCode::SUCCESS)
}
