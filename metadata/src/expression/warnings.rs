//! The parts of an expression that work, but probably not as they were meant to.

use cel::common::ast::{CallExpr, Expr, IdedExpr, LiteralValue, operators};

use super::Expression;
use super::rewrite::{arithmetic, is_input};
use super::syntax::{field_path, literal_text, operands};

fn parts(node: &IdedExpr) -> Vec<&IdedExpr> {
    match &node.expr {
        Expr::Comprehension(it) => vec![&it.iter_range, &it.loop_step],
        other => operands(other),
    }
}

/// Whether it is whole as long as its inputs are.
fn may_be_whole(node: &IdedExpr) -> bool {
    match &node.expr {
        Expr::Literal(literal) => matches!(literal, LiteralValue::Int(_)),
        Expr::Call(call) if arithmetic(&call.func_name).is_some() => call.args.iter().all(may_be_whole),
        Expr::Call(call) if matches!(call.func_name.as_str(), "size" | "int") => true,
        _ => is_input(node),
    }
}

fn may_have_fraction(node: &IdedExpr) -> bool {
    match &node.expr {
        Expr::Call(call) if arithmetic(&call.func_name).is_some() => call.args.iter().any(may_have_fraction),
        _ => is_input(node),
    }
}

impl Expression {
    pub(super) fn calls(&self) -> impl Iterator<Item = &CallExpr> {
        let mut pending = vec![self.0.program.expression()];
        let nodes = std::iter::from_fn(move || pending.pop().inspect(|node| pending.extend(parts(node))));
        nodes.filter_map(|node| if let Expr::Call(call) = &node.expr { Some(call) } else { None })
    }

    /// Whether a division drops the remainder for some inputs, and keeps it for others.
    pub(crate) fn may_drop_remainder(&self) -> bool {
        let mut divisions = self.calls().filter(|call| call.func_name == operators::DIVIDE).map(|call| &call.args);
        divisions.any(|sides| {
            sides.iter().all(may_be_whole) && sides.iter().any(may_have_fraction) && !sides.iter().all(is_input)
        })
    }

    /// The literal texts that a field such as `resource.type` is compared with.
    pub(crate) fn texts_compared_with(&self, field: &str) -> Vec<&str> {
        let is_field = |node: &IdedExpr| field_path(node).is_some_and(|path| path.join(".") == field);
        let comparisons = [operators::EQUALS, operators::NOT_EQUALS, operators::IN];
        let calls = self.calls().filter(|call| comparisons.contains(&call.func_name.as_str()));
        let sides = calls.filter(|call| call.args.iter().any(is_field)).flat_map(|call| &call.args);
        let listed = sides.flat_map(|side| match &side.expr {
            Expr::List(list) => &list.elements[..],
            _ => std::slice::from_ref(side),
        });
        listed.filter_map(literal_text).collect()
    }
}
