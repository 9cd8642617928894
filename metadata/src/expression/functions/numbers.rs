//! Arithmetic that takes whole numbers and fractions together. CEL's own wants both sides of one type.

use cel::common::functions::Function;
use cel::common::types::{CelDouble, CelInt, CelUInt, DYN_TYPE};
use cel::common::value::{CowVal, Val};
use cel::{DeclarationError, Env, ExecutionError};

use super::{Outcome, arguments, failure, own};

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// Division that keeps the fraction even of two whole numbers.
    Ratio,
    Remainder,
}

pub(super) fn add(environment: &mut Env) -> Result<(), DeclarationError> {
    let all: [(_, Function); 6] = [
        (own::ADD, |operands| calculate(Operator::Add, operands)),
        (own::SUBTRACT, |operands| calculate(Operator::Subtract, operands)),
        (own::MULTIPLY, |operands| calculate(Operator::Multiply, operands)),
        (own::DIVIDE, |operands| calculate(Operator::Divide, operands)),
        (own::RATIO, |operands| calculate(Operator::Ratio, operands)),
        (own::REMAINDER, |operands| calculate(Operator::Remainder, operands)),
    ];
    all.into_iter().try_for_each(|(name, run)| environment.add_overload(name, name, vec![DYN_TYPE, DYN_TYPE], run))
}

fn as_int(value: &dyn Val) -> Option<i64> {
    let unsigned = || i64::try_from(*value.downcast_ref::<CelUInt>()?.inner()).ok();
    value.downcast_ref::<CelInt>().map(|number| *number.inner()).or_else(unsigned)
}

pub(super) fn as_double(value: &dyn Val) -> Option<f64> {
    (value.downcast_ref::<CelDouble>().map(|number| *number.inner()))
        .or_else(|| value.downcast_ref::<CelInt>().map(|number| *number.inner() as f64))
        .or_else(|| value.downcast_ref::<CelUInt>().map(|number| *number.inner() as f64))
}

fn calculate<'b, 'v>(operator: Operator, operands: Vec<CowVal<'b, 'v>>) -> Outcome<'b, 'v> {
    let [left, right] = arguments(operands)?;
    let Some((one, other)) = as_double(&*left).zip(as_double(&*right)) else { return apply(operator, &*left, &*right) };
    // Infinity would pass every lower limit.
    if other == 0.0 && matches!(operator, Operator::Divide | Operator::Ratio | Operator::Remainder) {
        return Err(failure("division by zero"));
    }
    let is_unsigned = |value: &dyn Val| value.downcast_ref::<CelUInt>().is_some();
    match as_int(&*left).zip(as_int(&*right)) {
        _ if is_unsigned(&*left) && is_unsigned(&*right) && operator != Operator::Ratio => {
            apply(operator, &*left, &*right)
        }
        Some((left, right)) if operator != Operator::Ratio || left.checked_rem(right) == Some(0) => {
            apply(operator, &CelInt::from(left), &CelInt::from(right))
        }
        _ if operator == Operator::Remainder => Ok(CowVal::owned(CelDouble::from(one % other))),
        _ => match apply(operator, &CelDouble::from(one), &CelDouble::from(other))? {
            result if as_double(&*result).is_some_and(f64::is_finite) => Ok(result),
            _ => Err(failure("a result is out of range")),
        },
    }
}

/// As the interpreter would.
fn apply<'b, 'v>(operator: Operator, left: &(dyn Val + 'v), right: &(dyn Val + 'v)) -> Outcome<'b, 'v> {
    let result = match operator {
        Operator::Add => left.as_adder().map(|it| it.add(right)),
        Operator::Subtract => left.as_subtractor().map(|it| it.sub(right)),
        Operator::Multiply => left.as_multiplier().map(|it| it.mul(right)),
        Operator::Divide | Operator::Ratio => left.as_divider().map(|it| it.div(right)),
        Operator::Remainder => left.as_modder().map(|it| it.modulo(right)),
    };
    match result {
        Some(Ok(value)) => Ok(CowVal::Owned(value.into_owned())),
        Some(Err(ExecutionError::Overflow(..))) => Err(failure("a result is out of range")),
        _ => Err(failure(format!("cannot calculate with {} and {}", left.get_type().name(), right.get_type().name()))),
    }
}
