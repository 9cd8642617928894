//! A condition for an app's own query, in the shape of a Cerbos query plan.

use hallpass_metadata::{RowCondition, RowField, RowOperator};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use super::error::{Error, ErrorKind};

const MAX_VALUES: usize = 100_000;

/// Which rows a subject may do something to.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Filter {
    /// All rows, none, or those that meet the condition.
    pub kind: FilterKind,
    /// Only with `KIND_CONDITIONAL`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub condition: Option<FilterOperand>,
}

/// Whether the rows need to be looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub enum FilterKind {
    /// Every row passes.
    #[serde(rename = "KIND_ALWAYS_ALLOWED")]
    AlwaysAllowed,
    /// No row passes.
    #[serde(rename = "KIND_ALWAYS_DENIED")]
    AlwaysDenied,
    /// A row passes if the condition is true of it, under SQL's rules for null.
    #[serde(rename = "KIND_CONDITIONAL")]
    Conditional,
}

/// A part of a filter's condition.
#[derive(Clone, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FilterOperand {
    /// An operator and what it applies to.
    #[non_exhaustive]
    Expression {
        /// `and`, `or`, `not`, `in`, `eq`, `ne`, `lt`, `le`, `gt` or `ge`.
        operator: &'static str,
        /// At least one. A comparison has a variable first.
        operands: Vec<FilterOperand>,
    },
    /// `request.resource.id`, `request.resource.attr.parent.TYPE` or `request.resource.attr.NAME`.
    Variable(String),
    /// Text, a number or a boolean. It is a list for `in`, and null for the `eq` that tests for null.
    Value(Value),
}

impl Filter {
    pub(crate) fn of(condition: RowCondition) -> Result<Self, Error> {
        let count = |leaf: &RowCondition| match leaf {
            RowCondition::In(_, values) | RowCondition::NotIn(_, values) => values.len(),
            _ => 1,
        };
        let values: usize = condition.leaves().into_iter().map(count).sum();
        let (kind, condition) = match condition {
            RowCondition::TRUE => (FilterKind::AlwaysAllowed, None),
            RowCondition::FALSE => (FilterKind::AlwaysDenied, None),
            other => (FilterKind::Conditional, Some(operand(other)?)),
        };
        if values > MAX_VALUES {
            return Err(ErrorKind::LimitExceeded
                .because(format!("a filter may have {MAX_VALUES} values, and this one would have {values}")));
        }
        Ok(Self { kind, condition })
    }
}

fn inexpressible(reason: &str) -> Error {
    ErrorKind::InexpressibleRule.because(format!("no filter can stand for {reason}"))
}

fn variable(field: RowField) -> FilterOperand {
    FilterOperand::Variable(match field {
        RowField::Id => "request.resource.id".into(),
        RowField::Parent(kind) => format!("request.resource.attr.parent.{kind}"),
        RowField::Attribute(name) => format!("request.resource.attr.{name}"),
    })
}

fn name_of(operator: RowOperator) -> &'static str {
    match operator {
        RowOperator::Equal => "eq",
        RowOperator::NotEqual => "ne",
        RowOperator::Less => "lt",
        RowOperator::LessOrEqual => "le",
        RowOperator::Greater => "gt",
        RowOperator::GreaterOrEqual => "ge",
    }
}

fn operand(condition: RowCondition) -> Result<FilterOperand, Error> {
    let each = |parts: Vec<RowCondition>| parts.into_iter().map(operand).collect::<Result<Vec<_>, _>>();
    let with = |field, value| vec![variable(field), FilterOperand::Value(value)];
    let (operator, operands) = match condition {
        RowCondition::All(parts) => ("and", each(parts)?),
        RowCondition::Any(parts) => ("or", each(parts)?),
        RowCondition::IsNull(field) => ("eq", with(field, Value::Null)),
        RowCondition::IsNotNull(field) => ("not", each(vec![RowCondition::IsNull(field)])?),
        RowCondition::Compare(field, operator, value) => (name_of(operator), with(field, value)),
        RowCondition::CompareFields(one, operator, other) => (name_of(operator), vec![variable(one), variable(other)]),
        RowCondition::In(field, values) => ("in", with(field, values.into())),
        RowCondition::NotIn(field, values) => ("not", each(vec![RowCondition::In(field, values)])?),
        RowCondition::Inexpressible(reason) => return Err(inexpressible(&reason)),
        RowCondition::Constant(_) => return Err(inexpressible("a constant within a condition")),
    };
    Ok(FilterOperand::Expression { operator, operands })
}
