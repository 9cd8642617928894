//! What an expression mentions, read from its syntax tree.

use cel::common::ast::{CallExpr, EntryExpr, Expr, IdedExpr, LiteralValue, operators};

const MAX_DEPTH: usize = 64;
const BUILT_IN_NAMES: [&str; 12] =
    ["bool", "bytes", "double", "google", "int", "list", "map", "null_type", "optional", "string", "type", "uint"];

#[derive(Default)]
pub(super) struct Outline {
    pub variables: Vec<String>,
    /// It loops, concatenates or matches, so its cost is not bounded by its length.
    pub can_grow: bool,
}

pub(super) fn outline(root: &IdedExpr) -> Result<Outline, String> {
    let mut outline = Outline::default();
    outline.visit(root, &mut Vec::new(), 0)?;
    Ok(outline)
}

/// The operands of a call, a selection, a list or a map.
pub(super) fn operands(expression: &Expr) -> Vec<&IdedExpr> {
    match expression {
        Expr::Call(call) => call.target.as_deref().into_iter().chain(&call.args).collect(),
        Expr::List(list) => list.elements.iter().collect(),
        Expr::Select(select) => vec![&select.operand],
        Expr::Map(map) => (map.entries.iter())
            .flat_map(|entry| match &entry.expr {
                EntryExpr::MapEntry(entry) => vec![&entry.key, &entry.value],
                EntryExpr::StructField(field) => vec![&field.value],
            })
            .collect(),
        _ => Vec::new(),
    }
}

/// The pattern of a call to `matches`, if it is written out.
pub(super) fn fixed_pattern(call: &CallExpr) -> Option<&str> {
    match &call.args.last()?.expr {
        Expr::Literal(LiteralValue::String(pattern)) if call.func_name == "matches" => Some(pattern.inner()),
        _ => None,
    }
}

impl Outline {
    fn visit<'a>(&mut self, node: &'a IdedExpr, bound: &mut Vec<&'a str>, depth: usize) -> Result<(), String> {
        if depth > MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        }
        match &node.expr {
            Expr::Unspecified | Expr::Struct(_) => return Err("it uses a construct that is not supported".into()),
            Expr::Ident(name) => {
                let is_input = !bound.contains(&name.as_str()) && !BUILT_IN_NAMES.contains(&name.as_str());
                if is_input && !self.variables.contains(name) {
                    self.variables.push(name.clone());
                }
            }
            Expr::Comprehension(each) => {
                self.can_grow = true;
                self.visit(&each.iter_range, bound, depth + 1)?;
                self.visit(&each.accu_init, bound, depth + 1)?;
                let outer = bound.len();
                bound.extend([each.iter_var.as_str(), each.accu_var.as_str()]);
                bound.extend(each.iter_var2.as_deref());
                for part in [&each.loop_cond, &each.loop_step, &each.result] {
                    self.visit(part, bound, depth + 1)?;
                }
                bound.truncate(outer);
            }
            other => {
                if let Expr::Call(call) = other {
                    self.can_grow |= call.func_name == operators::ADD || call.func_name == "matches";
                    if let Some(pattern) = fixed_pattern(call) {
                        super::patterns::compile(pattern).map_err(|_| "a pattern in it is not valid or too large")?;
                    }
                }
                operands(other).into_iter().try_for_each(|operand| self.visit(operand, bound, depth + 1))?;
            }
        }
        Ok(())
    }
}
