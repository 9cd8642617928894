//! A filter as SQL, word for word, as an app would write it.

use serde_json::Value;

use crate::rules::database::Database;

pub(crate) fn literal(value: &Value) -> String {
    match value {
        Value::String(text) => format!("'{}'", text.replace('\'', "''")),
        Value::Array(items) => format!("({})", Vec::from_iter(items.iter().map(literal)).join(", ")),
        other => other.to_string(),
    }
}

fn sql(operand: &Value, column: &dyn Fn(&str) -> String) -> String {
    if let Some(variable) = operand["variable"].as_str() {
        return column(variable.strip_prefix("request.resource.").unwrap());
    }
    let Some(expression) = operand.get("expression") else { return literal(&operand["value"]) };
    let operands = Vec::from_iter(expression["operands"].as_array().unwrap().iter().map(|it| sql(it, column)));
    let sign = match (expression["operator"].as_str().unwrap(), &operands[..]) {
        ("not", [inner]) => return format!("(NOT {inner})"),
        (word @ ("and" | "or"), [_, _, ..]) => return format!("({})", operands.join(&format!(" {word} "))),
        ("eq", [_, null]) if null == "null" => "IS",
        ("eq", [_, _]) => "=",
        ("ne", [_, _]) => "<>",
        ("lt", [_, _]) => "<",
        ("le", [_, _]) => "<=",
        ("gt", [_, _]) => ">",
        ("ge", [_, _]) => ">=",
        ("in", [_, list]) if list != "()" => "IN",
        _ => panic!("{expression} is no part of a filter"),
    };
    assert!(expression["operands"][0].get("variable").is_some(), "{expression}");
    format!("({} {sign} {})", operands[0], operands[1])
}

/// `column` is given a variable without its `request.resource.`.
pub(crate) fn condition(filter: &Value, column: &dyn Fn(&str) -> String) -> String {
    match (filter["kind"].as_str().unwrap(), filter.get("condition")) {
        ("KIND_ALWAYS_ALLOWED", None) => "TRUE".into(),
        ("KIND_ALWAYS_DENIED", None) => "FALSE".into(),
        ("KIND_CONDITIONAL", Some(condition)) => sql(condition, column),
        _ => panic!("{filter} is no filter"),
    }
}

/// The `id` of each row that passes, in order.
pub(crate) fn selected(
    database: &Database,
    table: &str,
    filter: &Value,
    column: &dyn Fn(&str) -> String,
) -> Vec<String> {
    let ids = database.run(&format!("SELECT id FROM {table} WHERE {} ORDER BY id;", condition(filter, column)));
    ids.lines().map(str::to_owned).collect()
}
