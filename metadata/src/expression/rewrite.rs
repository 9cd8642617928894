//! Puts our own functions in place of those of the interpreter that do not do what the manual says.

use cel::common::ast::{CallExpr, EntryExpr, Expr, IdedExpr, LiteralValue, SelectExpr, operators};

use super::functions::own;
use super::syntax::{field_path, function_name};
use crate::json::JsonMap;

pub(super) fn rewritten(root: &IdedExpr) -> IdedExpr {
    let mut root = root.clone();
    rewrite(&mut root);
    root
}

pub(super) fn call(name: &str, args: Vec<IdedExpr>) -> IdedExpr {
    IdedExpr { id: 0, expr: Expr::Call(CallExpr { func_name: name.to_owned(), target: None, args }) }
}

pub(super) fn arithmetic(operator: &str) -> Option<&'static str> {
    Some(match operator {
        operators::ADD => own::ADD,
        operators::SUBSTRACT => own::SUBTRACT,
        operators::MULTIPLY => own::MULTIPLY,
        operators::DIVIDE => own::DIVIDE,
        operators::MODULO => own::REMAINDER,
        _ => return None,
    })
}

/// Whether the inputs alone decide if the value is a whole number.
pub(super) fn is_input(node: &IdedExpr) -> bool {
    match &node.expr {
        Expr::Ident(_) | Expr::Select(_) => true,
        Expr::Call(call) => match call.func_name.as_str() {
            operators::INDEX | "orValue" | "value" => true,
            operators::CONDITIONAL => call.args.iter().skip(1).any(is_input),
            name => (name == operators::NEGATE || arithmetic(name).is_some()) && call.args.iter().all(is_input),
        },
        _ => false,
    }
}

fn replacement(call: &CallExpr) -> Option<&'static str> {
    // The interpreter appends to a macro's list in place only if it finds its own `+` there.
    let is_no_number =
        |operand: &IdedExpr| matches!(operand.expr, Expr::List(_) | Expr::Literal(LiteralValue::String(_)));
    match &*function_name(call) {
        operators::ADD if call.args.iter().any(is_no_number) => None,
        operators::DIVIDE if call.args.iter().all(is_input) => Some(own::RATIO),
        "timestamp" if call.target.is_none() => Some(own::TIMESTAMP),
        "duration" if call.target.is_none() => Some(own::DURATION),
        "lists.range" => Some(own::RANGE),
        other => arithmetic(other),
    }
}

fn null_mark(column: &str) -> String {
    format!("@null {column}")
}

/// Notes in a condition's `resource` that a column is null. Its attribute is missing, and yet `== null` is true of it.
pub fn mark_null_column(resource: &mut JsonMap, column: &str) {
    resource.insert(null_mark(column), true.into());
}

/// `resource.properties.x == null` or `!= null`, which first looks for the mark.
fn heeding_null_mark(node: &IdedExpr) -> Option<IdedExpr> {
    let Expr::Call(CallExpr { func_name, args, .. }) = &node.expr else { return None };
    let is_null = |operand: &IdedExpr| operand.expr == Expr::Literal(LiteralValue::Null);
    let path = match &args[..] {
        [null, other] | [other, null] if is_null(null) => field_path(other)?,
        _ => return None,
    };
    let [root, properties, column] = &path[..] else { return None };
    let operand = Box::new(IdedExpr { id: 0, expr: Expr::Ident(root.clone()) });
    let is_marked =
        IdedExpr { id: 0, expr: Expr::Select(SelectExpr { operand, field: null_mark(column), test: true }) };
    match (root.as_str(), properties.as_str(), func_name.as_str()) {
        ("resource", "properties", operators::EQUALS) => {
            Some(call(operators::LOGICAL_OR, vec![is_marked, node.clone()]))
        }
        ("resource", "properties", operators::NOT_EQUALS) => {
            Some(call(operators::LOGICAL_AND, vec![call(operators::LOGICAL_NOT, vec![is_marked]), node.clone()]))
        }
        _ => None,
    }
}

fn rewrite(node: &mut IdedExpr) {
    if let Some(replaced) = heeding_null_mark(node) {
        return *node = replaced;
    }
    match &mut node.expr {
        Expr::Call(called) => {
            if let Some(name) = replacement(called) {
                (called.func_name, called.target) = (name.to_owned(), None);
            }
            called.target.as_deref_mut().into_iter().chain(&mut called.args).for_each(rewrite);
            let sorted = match called.func_name.as_str() {
                "sort" => called.target.as_deref_mut(),
                "@sortByAssociatedKeys" => called.args.first_mut(),
                _ => None,
            };
            sorted.into_iter().for_each(|list| *list = call(own::SORTABLE, vec![std::mem::take(list)]));
        }
        Expr::Comprehension(it) => {
            let parts = [&mut it.iter_range, &mut it.accu_init, &mut it.loop_cond, &mut it.loop_step, &mut it.result];
            parts.into_iter().for_each(rewrite);
        }
        Expr::List(list) => list.elements.iter_mut().for_each(rewrite),
        Expr::Select(select) => rewrite(&mut select.operand),
        Expr::Map(map) => {
            for entry in &mut map.entries {
                if let EntryExpr::MapEntry(entry) = &mut entry.expr {
                    [&mut entry.key, &mut entry.value].into_iter().for_each(rewrite);
                }
            }
        }
        _ => {}
    }
}
