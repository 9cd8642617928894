//! Finds the parts of an expression that fail whatever the inputs are.
//!
//! Types are worked out as far as literals, functions and the known variables tell. What is not known passes.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cel::Program;
use cel::common::ast::{CallExpr, Expr, IdedExpr, LiteralValue, operators};

use super::signatures::{self, Signature};
use super::syntax::{function_name, literal_text, operands, receiver};
use super::{ROOT_CONTEXT, functions, rewrite};
use crate::suggest::UnknownName;

/// As [`signatures`] names them, or one of the two below.
type Type = &'static str;

const ANY: Type = "any";
/// A value of an input, which is never a time, a duration or an address.
const JSON: Type = "JSON";
const JSON_TYPES: [Type; 8] = ["bool", "int", "uint", "double", "string", "list", "map", "null"];

/// The variables that have fixed fields: those that are text, and the others.
const FIELDS: [(&str, &str, &str); 6] = [
    ("subject", "type id", "properties"),
    ("resource", "type id", "properties"),
    ("action", "name", "properties"),
    (
        "ticket",
        "id action object assignee requester process task case deputy_for role starts_at assigned_at expires_at",
        "context",
    ),
    ("role", "name since", "authority"),
    ("case", "", "id process history"),
];

/// Why an expression can never work.
#[derive(Clone, Debug)]
pub(crate) struct Flaw {
    pub message: String,
    pub suggestion: Option<String>,
}

impl Flaw {
    pub(super) fn new(message: String) -> Self {
        Self { message, suggestion: None }
    }
}

/// The type of the result.
pub(super) struct Checked(Result<Type, Flaw>);

impl Checked {
    pub(super) fn flaw(&self, is_condition: bool) -> Option<Flaw> {
        match &self.0 {
            Ok(found) if is_condition && !fits(found, "bool") => {
                Some(Flaw::new(format!("it gives {}, and not true or false", in_words(found))))
            }
            other => other.clone().err(),
        }
    }
}

pub(super) fn check(program: &Program) -> Checked {
    Checked(Checker { program, locals: Vec::new() }.type_of(program.expression()))
}

fn is_number(found: Type) -> bool {
    matches!(found, "int" | "uint" | "double")
}

/// Whether a value that was `found` can be of one of the `wanted` types.
fn fits(found: Type, wanted: &str) -> bool {
    found == ANY
        || wanted.split('|').any(|one| one == ANY || one == found || (found == JSON && JSON_TYPES.contains(&one)))
}

fn can_compare(left: Type, right: Type) -> bool {
    fits(left, right) || fits(right, left) || (is_number(left) && is_number(right))
}

fn in_words(found: Type) -> String {
    match found {
        JSON => "a value from JSON".into(),
        ANY => "a value".into(),
        "null" => found.into(),
        _ => format!("{} {found}", if found.starts_with(['i', 'o']) { "an" } else { "a" }),
    }
}

/// The result of `+`, `-`, `*`, `/` or `%`, if it can have one.
fn calculated(operator: &str, left: Type, right: Type) -> Option<Type> {
    const NUMBER: &str = "int|uint|double";
    let others: &[_] = match operator {
        operators::ADD => &[
            ("string", "string", "string"),
            ("bytes", "bytes", "bytes"),
            ("list", "list", "list"),
            ("timestamp", "duration", "timestamp"),
            ("duration", "timestamp", "timestamp"),
            ("duration", "duration", "duration"),
        ],
        operators::SUBSTRACT => &[
            ("timestamp", "duration", "timestamp"),
            ("timestamp", "timestamp", "duration"),
            ("duration", "duration", "duration"),
        ],
        _ => &[],
    };
    let all = others.iter().chain(&[(NUMBER, NUMBER, JSON)]);
    let results = all.filter(|(one, other, _)| fits(left, one) && fits(right, other)).map(|(.., result)| *result);
    results.reduce(|one, other| if one == other { one } else { ANY })
}

fn is_constant(node: &IdedExpr) -> bool {
    !matches!(node.expr, Expr::Ident(_) | Expr::Comprehension(_)) && operands(&node.expr).into_iter().all(is_constant)
}

/// The call, in a form that can be tried now. Whether a zone or an address can be read does not depend on the receiver.
fn trial(node: &IdedExpr, call: &CallExpr) -> Option<IdedExpr> {
    if is_constant(node) {
        return Some(node.clone());
    }
    let (function, text) = match signatures::of(&call.func_name).last()?.receiver? {
        "timestamp" => ("timestamp", "2000-01-01"),
        "cidr" => ("cidr", "0.0.0.0/0"),
        _ => return None,
    };
    let literal = IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::String(text.to_owned().into())) };
    let target = Some(Box::new(rewrite::call(function, vec![literal])));
    call.args.iter().all(is_constant).then(|| IdedExpr { id: 0, expr: Expr::Call(CallExpr { target, ..call.clone() }) })
}

struct Checker<'a> {
    program: &'a Program,
    locals: Vec<&'a str>,
}

impl<'a> Checker<'a> {
    /// The parser places a call at its `(`, so the position goes back to the `name`.
    fn flaw(&self, node: &IdedExpr, name: &str, message: impl std::fmt::Display) -> Flaw {
        let info = self.program.source_info();
        let before = info.offset_for(node.id).and_then(|(start, _)| info.source.get(..start as usize)).unwrap_or("");
        let position =
            before.trim_end().strip_suffix(name).filter(|_| !name.is_empty()).unwrap_or(before).chars().count() + 1;
        Flaw::new(format!("{message} (at character {position})"))
    }

    fn unknown(&self, node: &IdedExpr, name: &str, unknown: &UnknownName) -> Flaw {
        Flaw { suggestion: unknown.nearest().map(str::to_owned), ..self.flaw(node, name, unknown) }
    }

    fn mismatch(&self, node: &IdedExpr, name: &str, verb: &str, found: &[Type]) -> Flaw {
        let has_text = found.iter().any(|it| matches!(*it, JSON | "string"));
        let advice = ["timestamp", "duration"].into_iter().find(|it| has_text && found.contains(it));
        let advice = advice.map(|_| "; read text with `timestamp(...)` or `duration(...)`").unwrap_or_default();
        let found = Vec::from_iter(found.iter().copied().map(in_words)).join(" and ");
        self.flaw(node, name, format!("{verb} {found}{advice}"))
    }

    fn type_of(&mut self, node: &'a IdedExpr) -> Result<Type, Flaw> {
        Ok(match &node.expr {
            Expr::Literal(literal) => match literal {
                LiteralValue::Boolean(_) => "bool",
                LiteralValue::Bytes(_) => "bytes",
                LiteralValue::Double(_) => "double",
                LiteralValue::Int(_) => "int",
                LiteralValue::Null => "null",
                LiteralValue::String(_) => "string",
                LiteralValue::UInt(_) => "uint",
            },
            Expr::Ident(name) if self.locals.contains(&name.as_str()) || super::syntax::is_built_in(name) => ANY,
            Expr::Ident(name) if name == "now" => "timestamp",
            Expr::Ident(_) => JSON,
            Expr::Select(select) => {
                let field = self.type_of_field(node, &select.operand, &select.field)?;
                if select.test { "bool" } else { field }
            }
            Expr::Comprehension(it) => {
                let range = self.type_of(&it.iter_range)?;
                if !fits(range, "list|map") {
                    return Err(self.mismatch(node, "", "cannot go through", &[range]));
                }
                self.type_of(&it.accu_init)?;
                let outer = self.locals.len();
                self.locals.extend([&it.iter_var, &it.accu_var].into_iter().chain(&it.iter_var2).map(String::as_str));
                [&it.loop_step, &it.result].into_iter().try_for_each(|part| self.type_of(part).map(drop))?;
                self.locals.truncate(outer);
                ANY
            }
            Expr::Call(call) => {
                let result = self.type_of_call(node, call)?;
                self.try_out(node, call)?;
                result
            }
            other => {
                operands(other).into_iter().try_for_each(|operand| self.type_of(operand).map(drop))?;
                if matches!(other, Expr::List(_)) { "list" } else { "map" }
            }
        })
    }

    fn type_of_field(&mut self, node: &IdedExpr, owner: &'a IdedExpr, field: &str) -> Result<Type, Flaw> {
        let found = self.type_of(owner)?;
        let is_owner = |name: &str| found == JSON && matches!(&owner.expr, Expr::Ident(own) if own == name);
        match (FIELDS.iter().find(|(name, ..)| is_owner(name)), found) {
            (Some((_, texts, _)), _) if texts.split(' ').any(|known| known == field) => Ok("string"),
            (Some((_, texts, others)), _) if others.split(' ').all(|known| known != field) => {
                let known = [texts, others].into_iter().flat_map(|names| names.split_whitespace());
                let unknown = UnknownName::new("field", field, known);
                let mut flaw = self.unknown(node, "", &unknown);
                if *others == "properties" && unknown.nearest().is_none() {
                    flaw.message.push_str("; attributes are under `properties`");
                }
                Err(flaw)
            }
            (_, JSON) => Ok(JSON),
            (_, ANY | "map" | "optional") => Ok(ANY),
            _ => Err(self.mismatch(node, "", "there are no fields in", &[found])),
        }
    }

    fn type_of_call(&mut self, node: &IdedExpr, call: &'a CallExpr) -> Result<Type, Flaw> {
        let (name, target) = (function_name(call), receiver(call));
        let is_named = name.starts_with(char::is_alphabetic);
        // As the analysis reads it.
        let space = target.and_then(|target| match &target.expr {
            Expr::Ident(space) if signatures::is_namespace(space) && !self.locals.contains(&space.as_str()) => {
                Some(space)
            }
            _ => None,
        });
        let name = space.map_or(name, |space| format!("{space}.{}", call.func_name).into());
        if is_named && !signatures::exists(&name) {
            return Err(self.unknown(node, &name, &UnknownName::new("function", &name, signatures::names())));
        }
        if let (operators::INDEX, [owner @ IdedExpr { expr: Expr::Ident(_), .. }, key]) = (&*name, &call.args[..])
            && let Some(field) = literal_text(key)
        {
            return self.type_of_field(node, owner, field);
        }
        let target = target.map(|target| self.type_of(target)).transpose()?;
        let arguments = call.args.iter().map(|argument| self.type_of(argument)).collect::<Result<Vec<_>, _>>()?;
        if is_named {
            self.type_of_function(node, &name, target, &arguments)
        } else {
            self.check_right_side(node, call, &arguments)?;
            self.type_of_operator(node, &name, &arguments)
        }
    }

    /// A list that is written out must have something that the left side can equal, and a divisor must not be zero.
    fn check_right_side(&mut self, node: &IdedExpr, call: &'a CallExpr, found: &[Type]) -> Result<(), Flaw> {
        let (&[left, _], [_, right]) = (found, &call.args[..]) else { return Ok(()) };
        let is_zero = |literal: &LiteralValue| match literal {
            LiteralValue::Int(number) => *number.inner() == 0,
            LiteralValue::Double(number) => *number.inner() == 0.0,
            _ => false,
        };
        match (call.func_name.as_str(), &right.expr) {
            (operators::DIVIDE | operators::MODULO, Expr::Literal(literal)) if is_zero(literal) => {
                Err(self.flaw(node, "", "division by zero"))
            }
            // Only literals, since checking a nested list a second time would double the work at each level.
            (operators::IN, Expr::List(list)) if list.elements.iter().all(|it| matches!(it.expr, Expr::Literal(_))) => {
                let listed = list.elements.iter().map(|it| self.type_of(it)).collect::<Result<Vec<_>, _>>()?;
                match listed.first().filter(|_| !listed.iter().any(|it| *it == "null" || can_compare(left, it))) {
                    Some(first) => Err(self.mismatch(node, "", "cannot compare", &[left, first])),
                    None => Ok(()),
                }
            }
            _ => Ok(()),
        }
    }

    fn type_of_function(
        &self,
        node: &IdedExpr,
        name: &str,
        target: Option<Type>,
        arguments: &[Type],
    ) -> Result<Type, Flaw> {
        let mut left =
            Vec::from_iter(signatures::of(name).iter().filter(|it| it.receiver.is_some() == target.is_some()));
        if left.is_empty() {
            let form = if target.is_some() { format!("{name}(value)") } else { format!("value.{name}(...)") };
            return Err(self.flaw(node, name, format!("`{name}` is written `{form}`")));
        }
        let counts = std::collections::BTreeSet::from_iter(left.iter().map(|it| it.parameters.len()));
        if !counts.contains(&arguments.len()) {
            let noun = if counts.last() == Some(&1) { "argument" } else { "arguments" };
            let counts = Vec::from_iter(counts.iter().map(usize::to_string)).join(" or ");
            return Err(self.flaw(node, name, format!("`{name}` takes {counts} {noun}, not {}", arguments.len())));
        }
        let wanted = left[0].receiver.unwrap_or_default();
        left.retain(|it| it.receiver.zip(target).is_none_or(|(wanted, found)| fits(found, wanted)));
        if let Some(found) = target.filter(|_| left.is_empty()) {
            let wanted = Vec::from_iter(wanted.split('|').map(in_words)).join(" or ");
            return Err(self.flaw(node, name, format!("`{name}` is for {wanted}, not for {}", in_words(found))));
        }
        let takes_them = |Signature { parameters, .. }: &&Signature| {
            parameters.len() == arguments.len()
                && arguments.iter().zip(parameters).all(|(found, wanted)| fits(found, wanted))
        };
        let results = left.into_iter().filter(takes_them).map(|it| it.result);
        let result = results.reduce(|one, other| if one == other { one } else { ANY });
        result.ok_or_else(|| self.mismatch(node, name, &format!("`{name}` does not take"), arguments))
    }

    fn type_of_operator(&self, node: &IdedExpr, operator: &str, found: &[Type]) -> Result<Type, Flaw> {
        use operators::*;
        const ORDERED: &str = "bool|int|uint|double|string|bytes|timestamp|duration";
        let (result, verb) = match (operator, found) {
            (EQUALS | NOT_EQUALS, &[left, right]) => {
                ((can_compare(left, right) || found.contains(&"null")).then_some("bool"), "cannot compare")
            }
            (LESS | LESS_EQUALS | GREATER | GREATER_EQUALS, &[left, right]) => (
                (can_compare(left, right) && fits(left, ORDERED) && fits(right, ORDERED)).then_some("bool"),
                "cannot compare",
            ),
            (LOGICAL_AND | LOGICAL_OR | LOGICAL_NOT, _) => {
                (found.iter().all(|it| fits(it, "bool")).then_some("bool"), "`&&`, `||` and `!` do not take")
            }
            (IN, &[_, within]) => (fits(within, "list|map").then_some("bool"), "`in` needs a list or a map, and has"),
            (ADD | SUBSTRACT | MULTIPLY | DIVIDE | MODULO, &[left, right]) => {
                (calculated(operator, left, right), "cannot calculate with")
            }
            (CONDITIONAL, &[test, one, other]) => (
                fits(test, "bool").then_some(if one == other { one } else { ANY }),
                "`?` needs true or false first, and has",
            ),
            (INDEX, &[JSON, _]) => (Some(JSON), ""),
            _ => (Some(ANY), ""),
        };
        result.ok_or_else(|| self.mismatch(node, "", verb, found))
    }

    fn try_out(&self, node: &IdedExpr, call: &CallExpr) -> Result<(), Flaw> {
        let Some(trial) = trial(node, call).as_ref().map(rewrite::rewritten) else { return Ok(()) };
        match catch_unwind(AssertUnwindSafe(|| cel::Value::resolve_val(&trial, &ROOT_CONTEXT).map(drop))) {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(self.flaw(node, &function_name(call), functions::describe(&error))),
            Err(_) => Err(self.flaw(node, "", "it cannot be evaluated")),
        }
    }
}
