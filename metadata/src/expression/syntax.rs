//! What an expression mentions, read from its syntax tree.

use std::borrow::Cow;

use cel::common::ast::{CallExpr, EntryExpr, Expr, IdedExpr, LiteralValue, operators};

use super::{Input, signatures};

/// Every other pass over the tree recurses without a limit of its own, and relies on this one.
const MAX_DEPTH: usize = 64;
/// Type names and namespaces, which look like variables in the tree.
const BUILT_IN_NAMES: [&str; 12] =
    ["bool", "bytes", "double", "google", "int", "list", "map", "null_type", "optional", "string", "type", "uint"];

#[derive(Default)]
pub(super) struct Analysis {
    pub variables: Vec<String>,
    /// Each `variable.field.field` that it reads.
    paths: Vec<Vec<String>>,
    /// It loops, concatenates or matches, so its cost is not bounded by its length.
    pub needs_cost_check: bool,
    pub uses_extensions: bool,
}

pub(super) fn is_built_in(name: &str) -> bool {
    BUILT_IN_NAMES.contains(&name)
}

pub(super) fn analyse(root: &IdedExpr) -> Result<Analysis, String> {
    let mut analysis = Analysis::default();
    analysis.visit(root, &mut Vec::new(), 0)?;
    Ok(analysis)
}

/// The operands of a call, a selection, a list or a map.
pub(super) fn operands(expression: &Expr) -> Vec<&IdedExpr> {
    match expression {
        Expr::Call(call) => receiver(call).into_iter().chain(&call.args).collect(),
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

/// The `sets` of `sets.contains(a, b)`.
pub(super) fn namespace(call: &CallExpr) -> Option<&str> {
    let Expr::Ident(name) = &call.target.as_ref()?.expr else { return None };
    signatures::exists(&format!("{name}.{}", call.func_name)).then_some(name)
}

/// The value that a function is called on.
pub(super) fn receiver(call: &CallExpr) -> Option<&IdedExpr> {
    call.target.as_deref().filter(|_| namespace(call).is_none())
}

/// With its namespace, if it has one.
pub(super) fn function_name(call: &CallExpr) -> Cow<'_, str> {
    namespace(call).map_or(Cow::Borrowed(&call.func_name), |space| format!("{space}.{}", call.func_name).into())
}

/// The variable and the fields of `variable.field['field']`.
pub(super) fn field_path(node: &IdedExpr) -> Option<Vec<String>> {
    let (owner, field) = match &node.expr {
        Expr::Ident(name) => return Some(vec![name.clone()]),
        Expr::Select(select) if !select.test => (&*select.operand, select.field.as_str()),
        Expr::Call(CallExpr { func_name, args, .. }) if func_name == operators::INDEX => {
            (args.first()?, literal_text(args.get(1)?)?)
        }
        _ => return None,
    };
    Some([field_path(owner)?, vec![field.to_owned()]].concat())
}

pub(super) fn literal_text(node: &IdedExpr) -> Option<&str> {
    match &node.expr {
        Expr::Literal(LiteralValue::String(text)) => Some(text.inner()),
        _ => None,
    }
}

/// The pattern of a call to `matches`, if it is written out.
pub(super) fn literal_pattern(call: &CallExpr) -> Option<&str> {
    literal_text(call.args.last()?).filter(|_| call.func_name == "matches")
}

impl Analysis {
    /// The whole name of the value whose last `key` the interpreter did not find.
    pub(super) fn missing_value(&self, key: &str, inputs: &[(&str, Input<'_>)]) -> String {
        let is_missing = |path: &&Vec<String>| {
            let [variable, fields @ .., last] = &path[..] else { return false };
            let root = inputs.iter().find(|(name, _)| name == variable).and_then(|(_, input)| match input {
                Input::Json(value) => value.as_object(),
                Input::Map(map) => Some(*map),
                Input::Time(_) => None,
            });
            let owner = || fields.iter().try_fold(root?, |map, field| map.get(field)?.as_object());
            last == key && owner().is_some_and(|owner| !owner.contains_key(key))
        };
        self.paths.iter().find(is_missing).map_or_else(|| key.to_owned(), |path| path.join("."))
    }

    fn visit<'a>(&mut self, node: &'a IdedExpr, locals: &mut Vec<&'a str>, depth: usize) -> Result<(), String> {
        if depth > MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        }
        match &node.expr {
            Expr::Unspecified | Expr::Struct(_) => return Err("it uses a construct that is not supported".into()),
            Expr::Ident(name) => {
                let is_input = !locals.contains(&name.as_str()) && !is_built_in(name);
                if is_input && !self.variables.contains(name) {
                    self.variables.push(name.clone());
                }
            }
            Expr::Comprehension(comprehension) => {
                self.needs_cost_check = true;
                // The range and the start value are evaluated outside the loop, where its variables are not bound yet.
                self.visit(&comprehension.iter_range, locals, depth + 1)?;
                self.visit(&comprehension.accu_init, locals, depth + 1)?;
                let outer = locals.len();
                locals.extend([comprehension.iter_var.as_str(), comprehension.accu_var.as_str()]);
                locals.extend(comprehension.iter_var2.as_deref());
                for part in [&comprehension.loop_cond, &comprehension.loop_step, &comprehension.result] {
                    self.visit(part, locals, depth + 1)?;
                }
                locals.truncate(outer);
            }
            other => {
                let mut operands = operands(other);
                if let Expr::Call(call) = other {
                    let name = function_name(call);
                    let is_number = |it: &IdedExpr| {
                        matches!(it.expr, Expr::Literal(LiteralValue::Int(_) | LiteralValue::Double(_)))
                    };
                    let may_concatenate = name == operators::ADD && !call.args.iter().any(is_number);
                    self.needs_cost_check |= may_concatenate || super::cost::can_be_costly(&name);
                    self.uses_extensions |= signatures::is_extension(&name);
                    // In `sets.contain(a, b)` it is the function that is unknown, and not a variable.
                    if let Some(Expr::Ident(space)) = receiver(call).map(|target| &target.expr)
                        && signatures::is_namespace(space)
                        && !locals.contains(&space.as_str())
                        && !call.args.is_empty()
                    {
                        operands.remove(0);
                    }
                    if let Some(pattern) = literal_pattern(call) {
                        // Compiled now, so that a bad pattern refuses the policy instead of failing each decision.
                        super::patterns::compile(pattern).map_err(|_| "a pattern in it is not valid or too large")?;
                    }
                }
                operands.into_iter().try_for_each(|operand| self.visit(operand, locals, depth + 1))?;
                self.paths.extend(field_path(node));
            }
        }
        Ok(())
    }
}
