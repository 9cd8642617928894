//! The kinds of values that an expression compares attributes with.

use cel::common::ast::{Expr, IdedExpr, LiteralValue, operators};

use super::Expression;
use super::partial::ColumnKind;
use super::rewrite::arithmetic;
use super::syntax::literal_text;

const ORDERINGS: [&str; 4] = [operators::LESS, operators::LESS_EQUALS, operators::GREATER, operators::GREATER_EQUALS];

fn selection(node: &IdedExpr) -> Option<(&IdedExpr, &str)> {
    match &node.expr {
        Expr::Select(select) if !select.test => Some((&select.operand, &select.field)),
        Expr::Call(call) => match (call.func_name.as_str(), &call.args[..]) {
            (operators::INDEX | operators::OPT_SELECT | operators::OPT_INDEX, [owner, key]) => {
                Some((owner, literal_text(key)?))
            }
            _ => None,
        },
        _ => None,
    }
}

/// The attributes whose value the node has, or computes with.
fn attributes(node: &IdedExpr) -> Vec<&str> {
    match (selection(node), &node.expr) {
        (Some((owner, name)), _) if matches!(selection(owner), Some((_, "properties"))) => vec![name],
        (_, Expr::Call(call)) if matches!(call.func_name.as_str(), "orValue" | "value") => {
            call.target.as_deref().map(attributes).unwrap_or_default()
        }
        (_, Expr::Call(call)) if arithmetic(&call.func_name).is_some() => {
            call.args.iter().flat_map(attributes).collect()
        }
        _ => Vec::new(),
    }
}

fn kind_of(node: &IdedExpr) -> Option<ColumnKind> {
    match &node.expr {
        Expr::Literal(LiteralValue::Int(_) | LiteralValue::UInt(_) | LiteralValue::Double(_)) => {
            Some(ColumnKind::Number)
        }
        Expr::Literal(LiteralValue::Boolean(_)) => Some(ColumnKind::Bool),
        Expr::Literal(LiteralValue::String(_)) => Some(ColumnKind::Text),
        Expr::List(list) => list.elements.iter().find_map(kind_of),
        Expr::Call(call) if arithmetic(&call.func_name).is_some() => call.args.iter().find_map(kind_of),
        _ => None,
    }
}

impl Expression {
    /// Attributes, each with the kind of a literal beside it. `Any` is for an ordering with no literal to tell.
    pub(crate) fn compared_attributes(&self) -> impl Iterator<Item = (&str, ColumnKind)> {
        self.calls().flat_map(|call| {
            let name = call.func_name.as_str();
            let sides = Vec::from_iter(call.target.as_deref().into_iter().chain(&call.args));
            let kind = match name {
                operators::EQUALS | operators::NOT_EQUALS | operators::IN | "orValue" => {
                    sides.iter().find_map(|side| kind_of(side))
                }
                operators::LOGICAL_NOT | operators::LOGICAL_AND | operators::LOGICAL_OR => Some(ColumnKind::Bool),
                _ if ORDERINGS.contains(&name) => sides.iter().find_map(|side| kind_of(side)).or(Some(ColumnKind::Any)),
                _ => None,
            };
            // What is searched with `in` is a list, whatever its items are.
            let compared = if name == operators::IN { &sides[..1] } else { &sides[..] };
            Vec::from_iter(compared.iter().flat_map(|side| attributes(side)).filter_map(|name| Some((name, kind?))))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_literal_tells_the_kind() {
        use ColumnKind::{Any, Bool, Number, Text};
        for (source, expected) in [
            ("resource.properties.a <= 500", &[("a", Number)][..]),
            ("1.5 > resource.properties['a'] * 2", &[("a", Number)]),
            ("resource.properties.a < subject.properties.b", &[("a", Any), ("b", Any)]),
            ("resource.properties.?a.orValue(false)", &[("a", Bool)]),
            ("!resource.properties.a", &[("a", Bool)]),
            ("resource.properties.a in ['x']", &[("a", Text)]),
            ("7 in resource.properties.a", &[]),
            ("resource.properties.a == subject.properties.b", &[]),
        ] {
            let expression: Expression = source.parse().unwrap();
            assert_eq!(Vec::from_iter(expression.compared_attributes()), expected, "{source}");
        }
    }
}
