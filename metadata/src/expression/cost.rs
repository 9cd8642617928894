//! An upper bound on the work of one evaluation. The interpreter has no budget of its own, so this is worked out
//! beforehand from the expression and the sizes of its inputs.

use cel::common::ast::{CallExpr, ComprehensionExpr, Expr, IdedExpr, LiteralValue, operators};
use serde_json::Value;

use super::Input;
use super::functions::MAX_RANGE;
use super::syntax::{function_name, literal_pattern, operands};

/// One step is about one value visited.
const MAX_STEPS: f64 = 1_000_000.0;
const BYTES_PER_STEP: f64 = 16.0;
/// Compiling a pattern that is only known at run time.
const PATTERN_STEPS: f64 = 20_000.0;
/// The longest text of a number.
const NUMBER_TEXT_STEPS: f64 = 32.0;

pub(super) fn over_limit_message() -> String {
    format!("its cost is over the limit of {MAX_STEPS} steps")
}

pub(super) fn exceeds_limit(root: &IdedExpr, inputs: &[(&str, Input<'_>)]) -> bool {
    Estimator { inputs, locals: Vec::new(), knows_extensions: true }.exceeds_limit(root)
}

/// By its literals alone, as the first release judged it.
pub(super) fn exceeds_limit_without_extensions(root: &IdedExpr) -> bool {
    Estimator { inputs: &[], locals: Vec::new(), knows_extensions: false }.exceeds_limit(root)
}

/// Whether the function can take longer than reading its operands once, or give more than it was given.
pub(super) fn can_be_costly(function: &str) -> bool {
    function == "matches" || extension_cost(function, &[], 0.0).is_some()
}

/// The steps of such a function of the extensions, and the size of its result. `count` is for `lists.range`.
fn extension_cost(function: &str, sizes: &[Size], count: f64) -> Option<(f64, Size)> {
    let [first, second, third] = [0, 1, 2].map(|index| sizes.get(index).copied().unwrap_or(Size::SCALAR));
    let text = |weight| (weight, Size { weight, ..Size::SCALAR });
    Some(match function {
        "sets.contains" | "sets.intersects" | "sets.equivalent" => {
            (first.weight * second.length + first.length * second.weight, Size::SCALAR)
        }
        "distinct" => (first.weight * first.length, first),
        "sort" | "@sortByAssociatedKeys" => ((first.weight + second.weight) * first.length.max(2.0).log2(), first),
        "flatten" => (first.weight, Size { length: first.weight, ..first }),
        "lists.range" => (count, Size { length: count, weight: count + 1.0, element: 1.0 }),
        "indexOf" | "lastIndexOf" => ((first.bytes() + 1.0) * second.weight, Size::SCALAR),
        "split" => {
            let (length, weight) = (first.bytes() + 1.0, first.bytes() + 1.0 + first.weight);
            (weight, Size { length, weight, element: first.weight })
        }
        "replace" => text(first.weight + (first.bytes() + 1.0) * (third.weight - 1.0)),
        "join" => text(first.weight + first.length * second.weight),
        "format" => text((first.weight + second.weight) * NUMBER_TEXT_STEPS),
        "strings.quote" => text(2.0 * first.weight + 1.0),
        _ => return None,
    })
}

/// Upper bounds on a value.
#[derive(Clone, Copy)]
struct Size {
    /// Of the longest list or map in it.
    length: f64,
    /// The steps that it takes to visit all of it.
    weight: f64,
    /// The weight of its heaviest element.
    element: f64,
}

impl Size {
    const SCALAR: Self = Self { length: 0.0, weight: 1.0, element: 1.0 };

    fn of_text(bytes: usize) -> Self {
        Self { weight: 1.0 + bytes as f64 / BYTES_PER_STEP, ..Self::SCALAR }
    }

    fn of_collection(elements: impl Iterator<Item = Self>) -> Self {
        let (mut size, mut count) = (Self::SCALAR, 0.0);
        for element in elements {
            count += 1.0;
            size.length = size.length.max(element.length).max(count);
            size.weight += element.weight;
            size.element = size.element.max(element.weight);
        }
        size
    }

    fn of_map(map: &crate::JsonMap) -> Self {
        Self::of_collection(map.iter().map(|(key, value)| Self::of_json(value).joined(Self::of_text(key.len()))))
    }

    fn of_json(value: &Value) -> Self {
        match value {
            Value::String(text) => Self::of_text(text.len()),
            Value::Array(items) => Self::of_collection(items.iter().map(Self::of_json)),
            Value::Object(map) => Self::of_map(map),
            _ => Self::SCALAR,
        }
    }

    /// If it is text.
    fn bytes(self) -> f64 {
        (self.weight - 1.0) * BYTES_PER_STEP
    }

    fn of_element(self) -> Self {
        Self { weight: self.element, ..self }
    }

    fn joined(self, other: Self) -> Self {
        let element = self.element.max(other.element);
        Self { length: self.length + other.length, weight: self.weight + other.weight, element }
    }
}

struct Estimator<'a> {
    inputs: &'a [(&'a str, Input<'a>)],
    locals: Vec<(&'a str, Size)>,
    knows_extensions: bool,
}

/// How many numbers a call to `lists.range` can give.
fn range_count(call: &CallExpr) -> f64 {
    match call.args.first().map(|argument| &argument.expr) {
        Some(Expr::Literal(LiteralValue::Int(count))) => (*count.inner()).clamp(0, MAX_RANGE) as f64,
        _ => MAX_RANGE as f64,
    }
}

impl<'a> Estimator<'a> {
    fn exceeds_limit(mut self, root: &'a IdedExpr) -> bool {
        let (steps, _) = self.estimate(root);
        // Sizes are floats, so nested loops overflow to infinity instead of wrapping. Infinity minus itself is NaN.
        steps.is_nan() || steps > MAX_STEPS
    }

    /// The steps that evaluating the node can take, and how large its value can be.
    fn estimate(&mut self, node: &'a IdedExpr) -> (f64, Size) {
        if let Some(size) = self.size_of_name(node, &mut Vec::new()) {
            return (1.0, size);
        }
        if let Expr::Comprehension(comprehension) = &node.expr {
            return self.estimate_loop(comprehension);
        }
        let (steps, sizes): (Vec<f64>, Vec<Size>) =
            operands(&node.expr).into_iter().map(|operand| self.estimate(operand)).unzip();
        let first = sizes.first().copied().unwrap_or(Size::SCALAR);
        let all = sizes.iter().copied().reduce(Size::joined).unwrap_or(Size::SCALAR);
        let (own_steps, size) = match &node.expr {
            Expr::Literal(LiteralValue::String(text)) => (0.0, Size::of_text(text.inner().len())),
            Expr::Literal(LiteralValue::Bytes(bytes)) => (0.0, Size::of_text(bytes.inner().len())),
            Expr::List(_) | Expr::Map(_) => (all.weight, Size::of_collection(sizes.into_iter())),
            Expr::Select(_) => (0.0, first.of_element()),
            Expr::Call(call) => match call.func_name.as_str() {
                operators::INDEX => (0.0, first.of_element()),
                // Which branch is taken is not known, so both are paid for.
                operators::CONDITIONAL => (0.0, all),
                // A comparison ends with the smaller side.
                operators::EQUALS | operators::NOT_EQUALS => {
                    (first.weight.min(all.weight - first.weight), Size::SCALAR)
                }
                "size" => (0.0, Size::SCALAR),
                // Matching is paid by the byte. A literal pattern was compiled when the expression was parsed.
                "matches" => {
                    (literal_pattern(call).map_or(PATTERN_STEPS, |_| 0.0) + all.weight * BYTES_PER_STEP, Size::SCALAR)
                }
                operators::IN | operators::LOGICAL_AND | operators::LOGICAL_OR => (all.weight, Size::SCALAR),
                _ if !self.knows_extensions => (all.weight, all),
                "string" => (all.weight, Size { weight: all.weight.max(NUMBER_TEXT_STEPS), ..all }),
                // Anything else may read all its operands, and return something as large as all of them together.
                _ => extension_cost(&function_name(call), &sizes, range_count(call)).unwrap_or((all.weight, all)),
            },
            _ => (0.0, Size::SCALAR),
        };
        (1.0 + own_steps + steps.iter().sum::<f64>(), size)
    }

    /// A macro's accumulator is a scalar or a list that grows in place, so each round is costed as the first.
    fn estimate_loop(&mut self, comprehension: &'a ComprehensionExpr) -> (f64, Size) {
        let (range_steps, range) = self.estimate(&comprehension.iter_range);
        let (start_steps, start) = self.estimate(&comprehension.accu_init);
        let outer = self.locals.len();
        self.locals
            .extend([(comprehension.iter_var.as_str(), range.of_element()), (comprehension.accu_var.as_str(), start)]);
        self.locals.extend(comprehension.iter_var2.as_deref().map(|name| (name, range.of_element())));
        let (test_steps, _) = self.estimate(&comprehension.loop_cond);
        let (round_steps, round) = self.estimate(&comprehension.loop_step);
        let rounds = range.length.max(1.0);
        let built = Size { length: rounds.max(round.length), weight: rounds * round.weight, element: round.element };
        self.locals.push((comprehension.accu_var.as_str(), built));
        let (result_steps, result) = self.estimate(&comprehension.result);
        self.locals.truncate(outer);
        let per_round = test_steps + round_steps + range.element;
        (range_steps + start_steps + rounds * per_round + result_steps, result)
    }

    /// The exact size of `input.field.field`, or the bound on a loop variable.
    fn size_of_name(&self, node: &'a IdedExpr, fields: &mut Vec<&'a str>) -> Option<Size> {
        let name = match &node.expr {
            Expr::Select(select) if !select.test => {
                fields.push(&select.field);
                return self.size_of_name(&select.operand, fields);
            }
            Expr::Ident(name) => name.as_str(),
            _ => return None,
        };
        // Searched from the end, since an inner loop's variable hides an outer one and any input.
        if let Some((_, size)) = self.locals.iter().rfind(|(locals, _)| *locals == name) {
            return Some(if fields.is_empty() { *size } else { size.of_element() });
        }
        let root = match self.inputs.iter().find(|(input, _)| *input == name) {
            Some((_, Input::Json(value))) => Some(&**value),
            Some((_, Input::Map(map))) => match fields.pop() {
                Some(field) => map.get(field),
                None => return Some(Size::of_map(map)),
            },
            _ => None,
        };
        let value = root.and_then(|root| fields.iter().rev().try_fold(root, |value, field| value.get(field)));
        Some(value.map_or(Size::SCALAR, Size::of_json))
    }
}
