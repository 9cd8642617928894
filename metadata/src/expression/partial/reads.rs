//! What a part of a condition reads of `resource`.

use cel::common::ast::{Expr, IdedExpr, operators};

use crate::expression::syntax::{literal_text, operands};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Read<'a> {
    Type,
    Id,
    Attribute(&'a str),
    /// The resource or its properties as a whole, as in a loop or under a computed key.
    Whole,
}

/// What is made of the field that a node names.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// `a.b`, `a['b']`
    Value,
    /// `a.?b`, `a[?'b']`
    Optional,
    /// `has(a.b)`, `'b' in a`
    Presence,
}

fn selection(node: &IdedExpr) -> Option<(&IdedExpr, &str, Form)> {
    match &node.expr {
        Expr::Select(it) => Some((&it.operand, &it.field, if it.test { Form::Presence } else { Form::Value })),
        Expr::Call(call) => match (call.func_name.as_str(), &call.args[..]) {
            (operators::INDEX, [owner, key]) => Some((owner, literal_text(key)?, Form::Value)),
            (operators::OPT_SELECT | operators::OPT_INDEX, [owner, key]) => {
                Some((owner, literal_text(key)?, Form::Optional))
            }
            (operators::IN, [key, owner]) => Some((owner, literal_text(key)?, Form::Presence)),
            _ => None,
        },
        _ => None,
    }
}

fn is_resource(node: &IdedExpr) -> bool {
    matches!(&node.expr, Expr::Ident(name) if name == "resource")
}

/// The field of the resource that the node itself names.
pub(super) fn field(node: &IdedExpr) -> Option<(Read<'_>, Form)> {
    match selection(node)? {
        (owner, "id", form) if is_resource(owner) => Some((Read::Id, form)),
        (owner, "type", form) | (owner, "properties", form @ Form::Presence) if is_resource(owner) => {
            Some((Read::Type, form))
        }
        (owner, name, form) => match selection(owner)? {
            (root, "properties", Form::Value) if is_resource(root) => Some((Read::Attribute(name), form)),
            (root, "properties", Form::Optional) if is_resource(root) && form != Form::Presence => {
                Some((Read::Attribute(name), Form::Optional))
            }
            _ => None,
        },
    }
}

/// With repeats.
pub(super) fn within(node: &IdedExpr) -> Vec<Read<'_>> {
    match (field(node), &node.expr) {
        (Some((read, _)), _) => vec![read],
        _ if is_resource(node) => vec![Read::Whole],
        (_, Expr::Comprehension(it)) => {
            let parts = [&it.iter_range, &it.accu_init, &it.loop_cond, &it.loop_step, &it.result];
            parts.into_iter().flat_map(within).collect()
        }
        (_, other) => operands(other).into_iter().flat_map(within).collect(),
    }
}
