//! Evaluates a condition as far as that goes without the resource, and leaves a condition on its row.
//!
//! The interpreter works out all that is known, a null or a boolean in a column included. Only the logical operators
//! and the comparisons have a second implementation here.

mod comparison;
mod reads;
#[cfg(test)]
mod tests;

use std::cell::Cell;

use cel::common::ast::{Expr, IdedExpr, operators};
use serde_json::Value;

use self::reads::Read;
use super::{Expression, Input, Variables, cost, resolve, rewrite};
use crate::json::JsonMap;
use crate::row_condition::{RowCondition, RowField};
use crate::text_type::excerpt;

/// Each `?:` uses its test twice, so nested ones would double the result with every level.
const MAX_LEAVES: usize = 2_000;
/// Each doubles or triples the cases that are worked out.
const MAX_FIELDS_IN_A_COMPARISON: usize = 3;

/// What a column holds where it is not null.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ColumnKind {
    /// True or false.
    Bool,
    /// Whole numbers or fractions.
    Number,
    /// Text, which its database may sort by the rules of some language.
    Text,
    /// Text that is sorted by code point, as conditions do.
    PlainText,
    /// Days such as `2026-03-01`.
    Day,
    /// RFC 3339 times, to the microsecond.
    Time,
    /// Numbers or text, whichever it is compared with.
    Untyped,
    /// Numbers, text or booleans, whichever it is compared with.
    Any,
    /// Anything else, such as lists.
    Other,
}

/// The resource of a filter, which stands for every row.
pub trait AnyRow {
    /// Nothing for an attribute that is the same in all rows, or that none has.
    fn column(&self, name: &str) -> Option<ColumnKind>;

    /// The `resource` of a row with these values, whose other columns are null.
    fn describe(&self, values: &JsonMap) -> Value;
}

/// The rows for which a condition is true, and those for which it is false. For all others it fails.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Residual {
    /// Where a grant counts.
    pub when_true: RowCondition,
    /// Where a prohibition does not.
    pub when_false: RowCondition,
}

impl Residual {
    fn constant(truth: Option<bool>) -> Self {
        let is = |wanted| RowCondition::Constant(truth == Some(wanted));
        Self { when_true: is(true), when_false: is(false) }
    }

    /// For a comparison, which never fails of a row that has the values.
    fn of(comparison: RowCondition) -> Self {
        Self { when_false: comparison.clone().opposite(), when_true: comparison }
    }

    fn inexpressible(reason: impl Into<String>) -> Self {
        Self::of(RowCondition::Inexpressible(reason.into()))
    }

    fn not(self) -> Self {
        Self { when_true: self.when_false, when_false: self.when_true }
    }

    /// As in CEL, one false side settles it even if the other fails.
    fn and(self, other: Self) -> Self {
        Self {
            when_true: RowCondition::all([self.when_true, other.when_true]),
            when_false: RowCondition::any([self.when_false, other.when_false]),
        }
    }

    /// Each case comes with the rows that it is about.
    fn by_cases(cases: Vec<(RowCondition, Self)>) -> Self {
        let side = |pick: fn(&Self) -> &RowCondition| {
            RowCondition::any(cases.iter().map(|(rows, it)| RowCondition::all([rows.clone(), pick(it).clone()])))
        };
        Self { when_true: side(|it| &it.when_true), when_false: side(|it| &it.when_false) }
    }
}

struct Evaluator<'a> {
    known: Variables<'a>,
    row: &'a dyn AnyRow,
    is_too_large: Cell<bool>,
}

/// One case of a row, as far as one comparison reads it.
#[derive(Clone, Default)]
struct Case {
    /// The booleans, and a sample for each of `open`. The other columns are null.
    values: JsonMap,
    /// The fields that have some value.
    open: Vec<(RowField, ColumnKind)>,
}

impl Expression {
    /// What is left of a condition once all but `resource` is known.
    pub fn residual<'a>(&self, input: impl Fn(&str) -> Option<Input<'a>>, row: &dyn AnyRow) -> Residual {
        let inputs = self
            .inputs(|name| if name == "resource" { Some(row.describe(&JsonMap::new()).into()) } else { input(name) });
        let root = self.0.program.expression();
        if self.0.analysis.needs_cost_check && cost::exceeds_limit(root, &inputs) {
            return Residual::constant(None);
        }
        let evaluator = Evaluator { known: Variables::new(&inputs), row, is_too_large: Cell::new(false) };
        let Residual { when_true, when_false } = evaluator.condition(root);
        let source = format!("its condition `{}`", excerpt(self.source()));
        Residual { when_true: when_true.of_rule(&source), when_false: when_false.of_rule(&source) }
    }
}

impl Evaluator<'_> {
    fn condition(&self, node: &IdedExpr) -> Residual {
        let too_large = || Residual::inexpressible(format!("it comes to more than {MAX_LEAVES} comparisons"));
        if self.is_too_large.get() {
            return too_large();
        }
        let Expr::Call(call) = &node.expr else { return self.leaf(node) };
        let residual = match (call.func_name.as_str(), &call.args[..]) {
            (operators::LOGICAL_NOT, [inner]) => self.condition(inner).not(),
            (operators::LOGICAL_AND, [left, right]) => self.condition(left).and(self.condition(right)),
            (operators::LOGICAL_OR, [left, right]) => self.condition(left).not().and(self.condition(right).not()).not(),
            (operators::CONDITIONAL, [test, then, otherwise]) => {
                let Residual { when_true, when_false } = self.condition(test);
                Residual::by_cases(vec![(when_true, self.condition(then)), (when_false, self.condition(otherwise))])
            }
            _ => self.leaf(node),
        };
        self.is_too_large.set(residual.when_true.leaves().len() + residual.when_false.leaves().len() > MAX_LEAVES);
        if self.is_too_large.get() { too_large() } else { residual }
    }

    fn leaf(&self, node: &IdedExpr) -> Residual {
        let mut fields = Vec::new();
        for read in reads::within(node) {
            match read {
                Read::Whole => return Residual::inexpressible("it reads the resource other than by a fixed name"),
                Read::Id => fields.push((RowField::Id, ColumnKind::Text)),
                Read::Attribute(name) => {
                    fields.extend(self.row.column(name).map(|kind| (RowField::Attribute(name.to_owned()), kind)))
                }
                Read::Type => {}
            }
        }
        fields.sort_unstable();
        fields.dedup();
        match fields.len() {
            ..=MAX_FIELDS_IN_A_COMPARISON => self.by_cases(node, &fields, Case::default()),
            _ => Residual::inexpressible(comparison::ONLY_COMPARISONS),
        }
    }

    /// Tells null from not null, and true from false, for each of the fields in turn.
    fn by_cases(&self, node: &IdedExpr, fields: &[(RowField, ColumnKind)], case: Case) -> Residual {
        let [(field, kind), rest @ ..] = fields else {
            return if case.open.is_empty() { self.by_sample(node, &case) } else { self.comparison(node, &case) };
        };
        let with = |value: Value| {
            let mut case = case.clone();
            case.open.extend((!value.is_boolean()).then(|| (field.clone(), *kind)));
            if let RowField::Attribute(name) = field {
                case.values.insert(name.clone(), value);
            }
            self.by_cases(node, rest, case)
        };
        let some = match kind {
            _ if *field == RowField::Id => return with("".into()),
            ColumnKind::Bool => {
                let is = |truth: bool| RowCondition::Compare(field.clone(), crate::RowOperator::Equal, truth.into());
                match [true, false].map(|truth| with(truth.into())) {
                    [yes, no] if yes == no => yes,
                    [yes, no] => Residual::by_cases(vec![(is(true), yes), (is(false), no)]),
                }
            }
            ColumnKind::Number | ColumnKind::Untyped | ColumnKind::Any | ColumnKind::Other => with(1.into()),
            ColumnKind::Text | ColumnKind::PlainText | ColumnKind::Day | ColumnKind::Time => with("2000-01-01".into()),
        };
        let none = self.by_cases(node, rest, case.clone());
        let [is_null, is_not_null] = [RowCondition::IsNull, RowCondition::IsNotNull].map(|test| test(field.clone()));
        // `null or (not null and x)` is `null or x`.
        let side = |none: RowCondition, some: RowCondition| match none {
            RowCondition::TRUE => RowCondition::any([is_null.clone(), some]),
            _ => RowCondition::any(
                [(&is_null, none), (&is_not_null, some)].map(|(rows, it)| RowCondition::all([rows.clone(), it])),
            ),
        };
        Residual { when_true: side(none.when_true, some.when_true), when_false: side(none.when_false, some.when_false) }
    }

    /// Nothing, if it fails.
    fn value(&self, node: &IdedExpr, case: &Case) -> Option<cel::Value> {
        let resource = Input::from(self.row.describe(&case.values));
        let mut scope = self.known.scope.new_inner_scope();
        scope.add_variable_as_val("resource", super::values::from_input(&resource));
        resolve(&scope, &rewrite::rewritten(node))?.ok()
    }

    /// For a node that comes to the same whichever values the open fields have.
    fn by_sample(&self, node: &IdedExpr, case: &Case) -> Residual {
        Residual::constant(if let Some(cel::Value::Bool(truth)) = self.value(node, case) { Some(truth) } else { None })
    }
}
