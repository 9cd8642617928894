//! CEL expressions, bounded in size, depth and cost.

mod check;
mod comparisons;
mod cost;
mod functions;
mod parser_threads;
pub(crate) mod partial;
mod patterns;
mod rewrite;
pub(crate) mod selection;
mod signatures;
mod syntax;
mod values;
mod warnings;

use std::borrow::Cow;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::str::FromStr;
use std::sync::{Arc, LazyLock, OnceLock};

use cel::{Context, Env, ExecutionError, IdedExpr, Program};
use jiff::Timestamp;
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use serde_json::Value;

pub(crate) use self::check::Flaw;
pub use self::rewrite::mark_null_column;
use crate::suggest::UnknownName;
use crate::text_type::{SyntaxError, excerpt};

const MAX_BYTES: usize = 4_096;
/// In bytes of source, which a syntax tree's size follows: 1,000 of the longest expressions, or 14,000 short ones.
const CACHE_CAPACITY: u64 = 4 << 20;
/// Added to each entry's weight, for what even the shortest expression allocates.
const CACHE_ENTRY_OVERHEAD: u64 = 256;
const EXPECTED_CACHE_ENTRIES: usize = 4_096;

static ENVIRONMENT: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(functions::environment()));
/// What the first release parsed with.
static PLAIN_ENVIRONMENT: LazyLock<Env> = LazyLock::new(Env::stdlib);
static ROOT_CONTEXT: LazyLock<Context<'static, 'static>> = LazyLock::new(|| {
    let mut root = Context::with_env(Arc::clone(&ENVIRONMENT));
    // If the name were taken, the tests of `matches` would fail.
    let _ = root.add_function("matches", patterns::matches);
    root
});
/// Thousands of relations tend to share a few conditions, and parsing is slow.
static CACHE: LazyLock<Cache<String, Expression, SourceWeighter>> =
    LazyLock::new(|| Cache::with_weighter(EXPECTED_CACHE_ENTRIES, CACHE_CAPACITY, SourceWeighter));

#[derive(Clone)]
struct SourceWeighter;

impl Weighter<String, Expression> for SourceWeighter {
    fn weight(&self, source: &String, _: &Expression) -> u64 {
        CACHE_ENTRY_OVERHEAD + source.len() as u64
    }
}

/// The value of one variable.
#[derive(Clone, Debug)]
pub enum Input<'a> {
    /// Any JSON value.
    Json(Cow<'a, Value>),
    /// A JSON object.
    Map(&'a crate::JsonMap),
    /// A CEL timestamp.
    Time(Timestamp),
}

impl From<Value> for Input<'_> {
    fn from(value: Value) -> Self {
        Self::Json(Cow::Owned(value))
    }
}

/// Inputs, converted once for any number of expressions.
pub struct Variables<'a> {
    inputs: &'a [(&'a str, Input<'a>)],
    scope: Context<'a, 'a>,
}

impl<'a> Variables<'a> {
    /// An expression that needs a variable which is not among these fails.
    pub fn new(inputs: &'a [(&'a str, Input<'a>)]) -> Self {
        let mut scope = ROOT_CONTEXT.new_inner_scope();
        inputs.iter().for_each(|(name, value)| scope.add_variable_as_val(*name, values::from_input(value)));
        Self { inputs, scope }
    }
}

/// Why an expression has no value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct EvaluationError {
    message: String,
    is_missing_value: bool,
}

impl EvaluationError {
    fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_missing_value: false }
    }

    /// Whether the expression read a key that its input does not have.
    pub fn is_missing_value(&self) -> bool {
        self.is_missing_value
    }
}

/// A parsed CEL expression. Cloning is cheap.
#[derive(Clone)]
pub struct Expression(Arc<Compiled>);

struct Compiled {
    source: String,
    /// As it was written.
    program: Program,
    /// What is run.
    rewritten: IdedExpr,
    analysis: syntax::Analysis,
    /// Why only the first release's parser takes it.
    parse_failure: Option<String>,
    checked: OnceLock<check::Checked>,
}

impl Expression {
    /// The text as it was written.
    pub fn source(&self) -> &str {
        &self.0.source
    }

    /// Whether the expression mentions the variable.
    pub fn reads(&self, variable: &str) -> bool {
        self.0.analysis.variables.iter().any(|name| name == variable)
    }

    /// Fails if the expression mentions a variable that its place does not offer.
    pub fn check_variables(&self, offered: &[&str]) -> Result<(), UnknownName> {
        match self.0.analysis.variables.iter().find(|name| !offered.contains(&name.as_str())) {
            Some(name) => Err(UnknownName::new("variable", name, offered)),
            None => Ok(()),
        }
    }

    /// Fails if the expression can never come to true or false, as with an unknown function. Parsing takes such an
    /// expression, since it may have been stored.
    pub fn check_can_work(&self) -> Result<(), SyntaxError> {
        self.flaw(true).map_or(Ok(()), |flaw| Err(SyntaxError(flaw.message)))
    }

    pub(crate) fn flaw(&self, is_condition: bool) -> Option<Flaw> {
        let flaw = match &self.0.parse_failure {
            Some(cause) => Flaw::new(cause.clone()),
            None => self.checked().flaw(is_condition)?,
        };
        Some(Flaw { message: format!("`{}` can never work: {}", excerpt(self.source()), flaw.message), ..flaw })
    }

    /// Whether it calls a function that the first release does not have.
    pub fn uses_extensions(&self) -> bool {
        self.0.analysis.uses_extensions
    }

    fn checked(&self) -> &check::Checked {
        self.0.checked.get_or_init(|| check::check(&self.0.program))
    }

    /// Evaluates a condition. `input` is asked only for the variables that the expression mentions.
    pub fn test<'a>(&self, input: impl Fn(&str) -> Option<Input<'a>>) -> Result<bool, EvaluationError> {
        self.test_with(&Variables::new(&self.inputs(input)))
    }

    /// Evaluates a condition with variables that several share.
    pub fn test_with(&self, variables: &Variables<'_>) -> Result<bool, EvaluationError> {
        match self.run(variables)? {
            cel::Value::Bool(truth) => Ok(truth),
            other => Err(EvaluationError::new(format!("the result is of type {}, not true or false", other.type_of()))),
        }
    }

    /// Evaluates to JSON. A timestamp becomes RFC 3339 text.
    pub fn evaluate<'a>(&self, input: impl Fn(&str) -> Option<Input<'a>>) -> Result<Value, EvaluationError> {
        let value = self.run(&Variables::new(&self.inputs(input)))?;
        values::to_json(&value).ok_or_else(|| EvaluationError::new("the result has no JSON form"))
    }

    fn inputs<'a>(&self, input: impl Fn(&str) -> Option<Input<'a>>) -> Vec<(&str, Input<'a>)> {
        self.0.analysis.variables.iter().filter_map(|name| Some((name.as_str(), input(name)?))).collect()
    }

    fn run(&self, Variables { inputs, scope }: &Variables<'_>) -> Result<cel::Value, EvaluationError> {
        let Compiled { program, rewritten, analysis, .. } = &*self.0;
        // The cost depends on the inputs' sizes, so passing the check at parse time does not settle it.
        if analysis.needs_cost_check && cost::exceeds_limit(program.expression(), inputs) {
            return Err(EvaluationError::new(cost::over_limit_message()));
        }
        match resolve(scope, rewritten) {
            Some(Ok(value)) => Ok(value),
            Some(Err(ExecutionError::NoSuchKey(key))) => {
                let name = excerpt(&analysis.missing_value(&key, inputs));
                Err(EvaluationError { message: format!("`{name}` is missing"), is_missing_value: true })
            }
            Some(Err(error)) => Err(EvaluationError::new(functions::describe(&error))),
            None => Err(EvaluationError::new("the expression could not be evaluated")),
        }
    }

    /// What the first release took must go on parsing, since it may be stored.
    fn compile(source: &str) -> Result<Self, String> {
        let compiled = Compiled::new(source, &ENVIRONMENT, |root| cost::exceeds_limit(root, &[])).or_else(|cause| {
            let plain = Compiled::new(source, &PLAIN_ENVIRONMENT, cost::exceeds_limit_without_extensions);
            plain.map(|plain| Compiled { parse_failure: Some(cause.clone()), ..plain }).map_err(|_| cause)
        });
        compiled.map(Arc::new).map(Self)
    }
}

/// A panic in the interpreter gives nothing, which never allows, instead of ending the caller's thread.
fn resolve(scope: &Context<'_, '_>, node: &IdedExpr) -> Option<Result<cel::Value, ExecutionError>> {
    catch_unwind(AssertUnwindSafe(|| scope.resolve(node))).ok()
}

impl Compiled {
    /// `is_too_costly` judges by the literals alone.
    fn new(source: &str, environment: &Env, is_too_costly: impl Fn(&IdedExpr) -> bool) -> Result<Self, String> {
        let program = environment.compile(source).map_err(|failure| match failure.errors.first() {
            Some(error) => format!("{} at character {}", excerpt(&error.msg), error.pos.1),
            None => "it is not CEL".to_owned(),
        })?;
        let analysis = syntax::analyse(program.expression())?;
        if is_too_costly(program.expression()) {
            return Err(cost::over_limit_message());
        }
        let (rewritten, checked) = (rewrite::rewritten(program.expression()), OnceLock::new());
        Ok(Self { source: source.to_owned(), program, rewritten, analysis, parse_failure: None, checked })
    }
}

impl FromStr for Expression {
    type Err = SyntaxError;

    fn from_str(source: &str) -> Result<Self, SyntaxError> {
        if source.len() > MAX_BYTES {
            let length = source.len();
            return Err(SyntaxError(format!("an expression may have {MAX_BYTES} bytes, and this one has {length}")));
        }
        if let Some(cached) = CACHE.get(source) {
            return Ok(cached);
        }
        // No lock is held while parsing. Two threads may parse one source at once, and either result will do.
        let expression = parser_threads::parse(source)
            .map_err(|cause| SyntaxError(format!("cannot use the expression `{}`: {cause}", excerpt(source))))?;
        CACHE.insert(source.to_owned(), expression.clone());
        Ok(expression)
    }
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.source() == other.source()
    }
}

impl Eq for Expression {}

impl fmt::Display for Expression {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.source())
    }
}

impl fmt::Debug for Expression {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:?}", self.source())
    }
}

impl_string_serde!(Expression, "a CEL expression", {"minLength": 1, "maxLength": MAX_BYTES, "examples": ["true"]});

#[cfg(test)]
mod tests;
