//! One comparison, in a row that has a value in each of the case's open fields.

use cel::common::ast::{Expr, IdedExpr, operators};
use chrono::{DateTime, NaiveTime, SecondsFormat, Utc};
use serde_json::Value;

use super::reads::{self, Form, Read};
use super::{Case, ColumnKind, Evaluator, Residual};
use crate::expression::values::to_json;
use crate::row_condition::{RowCondition, RowField, RowOperator};
use crate::time::{parse_day, parse_time};

pub(super) const ONLY_COMPARISONS: &str =
    "a filter can only compare a column, as it is, with a value, a list or another column";

enum Operand<'c> {
    /// Nothing, if it fails.
    Known(Option<cel::Value>),
    Field(&'c RowField, ColumnKind),
    /// `timestamp(field)`
    Time(&'c RowField, ColumnKind),
    Computed,
}

/// Whether the database would compare a column with a value as the condition does.
enum Fit {
    Alike(Value),
    /// They are of different types, so it does not matter which value the row has.
    Apart,
    Unclear(&'static str),
}

fn operator_of(function: &str) -> Option<RowOperator> {
    Some(match function {
        operators::EQUALS => RowOperator::Equal,
        operators::NOT_EQUALS => RowOperator::NotEqual,
        operators::LESS => RowOperator::Less,
        operators::LESS_EQUALS => RowOperator::LessOrEqual,
        operators::GREATER => RowOperator::Greater,
        operators::GREATER_EQUALS => RowOperator::GreaterOrEqual,
        _ => return None,
    })
}

fn fit(kind: ColumnKind, operator: RowOperator, value: &cel::Value) -> Fit {
    use cel::Value::{Bool, Float, Int, List, Map, String, UInt};
    let alike = || to_json(value).map_or(Fit::Unclear("it compares with a number that is not finite"), Fit::Alike);
    match (kind, value) {
        (ColumnKind::Any, Bool(_)) if !operator.is_ordering() => alike(),
        (ColumnKind::Any, Bool(_) | List(_) | Map(_)) => Fit::Unclear(ONLY_COMPARISONS),
        (ColumnKind::Other, _) => Fit::Unclear("it compares a column that holds no numbers, text, booleans or times"),
        (ColumnKind::Number | ColumnKind::Untyped | ColumnKind::Any, Int(_) | UInt(_) | Float(_)) => alike(),
        (ColumnKind::PlainText | ColumnKind::Untyped, String(_)) => alike(),
        // Every collation keeps digits in their order.
        (ColumnKind::Text | ColumnKind::Any, String(text)) if !operator.is_ordering() || parse_time(text).is_some() => {
            alike()
        }
        (ColumnKind::Text | ColumnKind::Any, String(_)) => {
            Fit::Unclear("it orders text, which each database does in its own way")
        }
        (ColumnKind::Day, String(text)) if text.len() == 10 && parse_day(text).is_some() => alike(),
        (ColumnKind::Day | ColumnKind::Time, String(_)) => {
            Fit::Unclear("it compares a time as text; put `timestamp(...)` around both sides")
        }
        _ => Fit::Apart,
    }
}

fn with_time(field: &RowField, kind: ColumnKind, operator: RowOperator, time: DateTime<Utc>) -> Residual {
    use RowOperator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
    // The last value up to the time that the column can hold.
    let (text, is_exact) = match kind {
        ColumnKind::Day => (time.date_naive().to_string(), time.time() == NaiveTime::MIN),
        _ => (time.to_rfc3339_opts(SecondsFormat::Micros, true), time.timestamp_subsec_nanos().is_multiple_of(1_000)),
    };
    let operator = match operator {
        _ if is_exact => operator,
        Equal | NotEqual => return Residual::constant(Some(operator == NotEqual)),
        Less | LessOrEqual => LessOrEqual,
        Greater | GreaterOrEqual => Greater,
    };
    Residual::of(RowCondition::Compare(field.clone(), operator, text.into()))
}

impl Case {
    fn open_field(&self, read: Read<'_>) -> Option<(&RowField, ColumnKind)> {
        let found = self.open.iter().find(|(field, _)| match (field, read) {
            (RowField::Attribute(own), Read::Attribute(name)) => own == name,
            (field, read) => *field == RowField::Id && read == Read::Id,
        });
        found.map(|(field, kind)| (field, *kind))
    }

    /// Whether the node's value hangs on more than that the open fields have one.
    fn is_open(&self, node: &IdedExpr) -> bool {
        let asks_presence = match &node.expr {
            Expr::Call(call) if call.func_name == "hasValue" => call.target.as_deref().and_then(reads::field).is_some(),
            _ => matches!(reads::field(node), Some((_, Form::Presence))),
        };
        !asks_presence && reads::within(node).into_iter().any(|read| self.open_field(read).is_some())
    }

    fn named(&self, node: &IdedExpr, form: Form) -> Option<(&RowField, ColumnKind)> {
        self.open_field(reads::field(node).filter(|(_, own)| *own == form)?.0)
    }
}

impl Evaluator<'_> {
    fn operand<'c>(&self, node: &IdedExpr, case: &'c Case) -> Operand<'c> {
        if !case.is_open(node) {
            return Operand::Known(self.value(node, case));
        }
        if let Some((field, kind)) = case.named(node, Form::Value) {
            return Operand::Field(field, kind);
        }
        let Expr::Call(call) = &node.expr else { return Operand::Computed };
        match (call.func_name.as_str(), call.target.as_deref(), &call.args[..]) {
            ("orValue" | "value", Some(optional), default) if !default.iter().any(|it| case.is_open(it)) => {
                match case.named(optional, Form::Optional) {
                    Some(_) if self.value(node, case).is_none() => Operand::Known(None),
                    named => named.map_or(Operand::Computed, |(field, kind)| Operand::Field(field, kind)),
                }
            }
            ("timestamp", None, [inner]) => match self.operand(inner, case) {
                Operand::Field(field, kind @ (ColumnKind::Day | ColumnKind::Time)) => Operand::Time(field, kind),
                _ => Operand::Computed,
            },
            _ => Operand::Computed,
        }
    }

    pub(super) fn comparison(&self, node: &IdedExpr, case: &Case) -> Residual {
        if let Expr::Call(call) = &node.expr
            && let [left, right] = &call.args[..]
            && case.is_open(node)
        {
            let sides = || (self.operand(left, case), self.operand(right, case));
            match operator_of(&call.func_name) {
                Some(operator) => return self.compare(node, case, operator, sides()),
                None if call.func_name == operators::IN => return self.look_up(node, case, sides()),
                None => {}
            }
        }
        match self.operand(node, case) {
            Operand::Field(_, ColumnKind::Other) | Operand::Computed => Residual::inexpressible(ONLY_COMPARISONS),
            Operand::Field(field, ColumnKind::Any) => {
                Residual::of(RowCondition::Compare(field.clone(), RowOperator::Equal, true.into()))
            }
            _ => self.by_sample(node, case),
        }
    }

    fn compare(&self, node: &IdedExpr, case: &Case, operator: RowOperator, sides: (Operand, Operand)) -> Residual {
        use ColumnKind::{Day, Number, PlainText, Text, Time, Untyped};
        let both = |one: &RowField, other: &RowField| {
            Residual::of(RowCondition::CompareFields(one.clone(), operator, other.clone()))
        };
        match sides {
            (Operand::Known(None), _) | (_, Operand::Known(None)) => Residual::constant(None),
            (Operand::Known(_), Operand::Known(_)) => self.by_sample(node, case),
            // Adapters for query plans take the variable for the left side.
            (known @ Operand::Known(_), other) => self.compare(node, case, operator.mirrored(), (other, known)),
            (Operand::Field(field, kind), Operand::Known(Some(value))) => match fit(kind, operator, &value) {
                Fit::Alike(value) => Residual::of(RowCondition::Compare(field.clone(), operator, value)),
                Fit::Apart => self.by_sample(node, case),
                Fit::Unclear(reason) => Residual::inexpressible(reason),
            },
            (Operand::Time(field, kind), Operand::Known(Some(cel::Value::Timestamp(time)))) => {
                with_time(field, kind, operator, time.to_utc())
            }
            (Operand::Time(..), Operand::Known(_)) => self.by_sample(node, case),
            (Operand::Time(one, kind), Operand::Time(other, same)) if kind == same => both(one, other),
            (Operand::Field(one, first), Operand::Field(other, second)) => match (first, second) {
                (Number | Untyped, Number | Untyped) | (Day, Day) | (PlainText, PlainText) => both(one, other),
                (Text | PlainText, Text | PlainText) if !operator.is_ordering() => both(one, other),
                (Number, Text | PlainText | Day | Time) | (Text | PlainText | Day | Time, Number) => {
                    self.by_sample(node, case)
                }
                _ => Residual::inexpressible("it compares two columns that a database would compare in another way"),
            },
            _ => Residual::inexpressible(ONLY_COMPARISONS),
        }
    }

    fn look_up(&self, node: &IdedExpr, case: &Case, sides: (Operand, Operand)) -> Residual {
        let (field, kind, items) = match sides {
            (Operand::Known(None), _) | (_, Operand::Known(None)) => return Residual::constant(None),
            (Operand::Field(field, kind), Operand::Known(Some(cel::Value::List(items)))) => {
                (field, kind, items.to_vec())
            }
            (
                Operand::Field(field, kind @ (ColumnKind::Text | ColumnKind::PlainText)),
                Operand::Known(Some(cel::Value::Map(map))),
            ) => {
                let mut keys = Vec::from_iter(map.map.keys());
                keys.sort_unstable();
                (field, kind, keys.into_iter().map(Into::into).collect())
            }
            (Operand::Field(..), Operand::Known(Some(other))) if !matches!(other, cel::Value::Map(_)) => {
                return match self.value(node, case) {
                    None => Residual::constant(None),
                    Some(_) => Residual::inexpressible(ONLY_COMPARISONS),
                };
            }
            _ => return Residual::inexpressible(ONLY_COMPARISONS),
        };
        let mut values = Vec::new();
        for item in &items {
            match fit(kind, RowOperator::Equal, item) {
                Fit::Alike(value) => values.push(value),
                Fit::Apart => {}
                Fit::Unclear(reason) => return Residual::inexpressible(reason),
            }
        }
        Residual::of(RowCondition::among(field.clone(), values))
    }
}
