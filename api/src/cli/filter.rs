//! `hallpass filter`.

use std::process::ExitCode;

use clap::Args;
use hallpass_metadata::{ObjectRef, Operation, TypeName};
use reqwest::Method;
use serde_json::{Value, json};

use super::decisions::AskingOptions;
use super::decisions::check_names;
use super::{Failure, output};

#[derive(Args)]
pub(super) struct Options {
    /// Such as user:maya
    subject: ObjectRef,
    /// Such as refund
    operation: Operation,
    /// Such as order
    #[arg(value_name = "TYPE")]
    kind: TypeName,
    #[command(flatten)]
    asking: AskingOptions,
}

/// For people to read. Values are in JSON, so it is no SQL to be pasted.
fn in_words(operand: &Value, is_nested: bool) -> String {
    if let Some(variable) = operand["variable"].as_str() {
        let name = variable.strip_prefix("request.resource.").unwrap_or(variable);
        return name.strip_prefix("attr.").unwrap_or(name).to_owned();
    }
    let Some(expression) = operand.get("expression") else { return operand["value"].to_string() };
    let (operator, operands) = (expression["operator"].as_str().unwrap_or_default(), &expression["operands"]);
    let each = |is_nested| Vec::from_iter(operands.as_array().into_iter().flatten().map(|it| in_words(it, is_nested)));
    let signs = [("eq", "=="), ("ne", "!="), ("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")];
    let sign = signs.into_iter().find(|(name, _)| *name == operator).map_or(operator, |(_, sign)| sign);
    match operator {
        "not" => format!("not ({})", each(false).concat()),
        "and" | "or" if is_nested => format!("({})", in_words(operand, false)),
        _ => each(true).join(&format!(" {sign} ")),
    }
}

pub(super) fn run(
    Options { subject, operation, kind, asking: AskingOptions { context, json, connection } }: &Options,
) -> Result<ExitCode, Failure> {
    let request = json!({
        "subject": {"type": subject.kind(), "id": subject.id()},
        "action": {"name": operation},
        "resource": {"type": kind},
        "context": context,
    });
    let client = connection.open()?;
    let plan: Value = client.call(Method::POST, "/v1/filter", &request)?;
    let words = match plan["filter"]["kind"].as_str() {
        Some("KIND_ALWAYS_ALLOWED") => "every row".into(),
        Some("KIND_CONDITIONAL") => in_words(&plan["filter"]["condition"], false),
        _ => check_names(&client, subject.kind(), kind.as_str(), operation).map(|()| "no row".into())?,
    };
    if *json {
        output::json(&plan)?
    } else {
        output::print_line(words)?
    }
    Ok(ExitCode::SUCCESS)
}
