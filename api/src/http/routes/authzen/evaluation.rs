//! Single decisions and batches.

use std::time::Duration;

use actix_web::HttpResponse;
use hallpass_broker::{ErrorKind, Fresh};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::{Instant, timeout_at};

use super::check::Check;
use super::wire::{AnyQuery, Question};
use crate::http::answer;
use crate::http::body::{DeclaredJson, Object};
use crate::http::decision_log::Line;
use crate::http::endpoint::{ApiCall, HttpResult, Incoming};
use crate::http::metrics::Via;
use crate::http::problem::Problem;

const MAX_BATCH: usize = 1_000;
/// How long a batch goes on asking databases once one has failed, since each item could wait for its own time-out.
const OUTAGE_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a batch keeps its thread before other requests get a turn.
const TIME_SLICE: Duration = Duration::from_micros(500);

/// The answer to one request.
#[derive(Serialize, JsonSchema)]
pub(super) struct Verdict {
    /// True if it is allowed.
    decision: bool,
    /// Holds `error` if the request could not be decided, which counts as a denial.
    #[serde(skip_serializing_if = "Option::is_none")]
    context: Option<Value>,
}

async fn decide_question(call: &ApiCall, question: Question) -> HttpResult<Verdict> {
    decide(call, &Check(question.into_request()?)).await
}

async fn decide(call: &ApiCall, Check(request): &Check) -> HttpResult<Verdict> {
    let record = |is_allowed, line: &dyn Fn() -> Line| {
        call.worker.record_decision(&call.request_id, Via::AuthZen, is_allowed, line)
    };
    let Ok(request) = request else {
        record(false, &|| Line::refused("impossible_name"));
        return Ok(Verdict { decision: false, context: None });
    };
    let decided = call.fresh.decide(request).await.map_err(Problem::from);
    let decision = decided.inspect_err(|problem| record(false, &|| Line::refused(problem.code)))?;
    record(decision.is_allowed(), &|| Line::decided(call.fresh.now(), request, &decision));
    Ok(Verdict { decision: decision.is_allowed(), context: None })
}

pub(super) async fn evaluate(incoming: Incoming) -> HttpResult<HttpResponse> {
    let (call, AnyQuery {}, check) = incoming.authenticate_and_parse().await?;
    match decide(&call, &check).await.or_else(deny_without_database)? {
        Verdict { decision: true, context: None } => Ok(answer::json_text(r#"{"decision":true}"#)),
        Verdict { decision: false, context: None } => Ok(answer::json_text(r#"{"decision":false}"#)),
        with_error => answer::json(with_error).await,
    }
}

impl From<Problem> for Verdict {
    fn from(problem: Problem) -> Self {
        let error = json!({"status": problem.status, "code": problem.code, "message": problem.detail});
        Self { decision: false, context: Some(json!({"error": error})) }
    }
}

fn is_database_outage(problem: &Problem) -> bool {
    problem.error_kind == Some(ErrorKind::DatabaseUnavailable)
}

/// One view's database is not the whole service, so a caller's circuit breaker should not trip over it.
fn deny_without_database(problem: Problem) -> HttpResult<Verdict> {
    if is_database_outage(&problem) { Ok(problem.into()) } else { Err(problem) }
}

/// When a batch stops.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Semantic {
    #[default]
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

#[derive(Deserialize, JsonSchema)]
struct BatchOptions {
    evaluations_semantic: Option<Semantic>,
}

/// Several requests, with defaults.
#[derive(Deserialize, JsonSchema)]
pub(super) struct Batch {
    #[serde(flatten)]
    defaults: Question,
    /// Without any, the defaults are the one request.
    #[schemars(length(max = 1_000))]
    evaluations: Option<Vec<Object<Question>>>,
    options: Option<Object<BatchOptions>>,
}

/// The answers to a batch.
#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub(super) enum Verdicts {
    One(Verdict),
    Several { evaluations: Vec<Verdict> },
}

/// Asks each object view once for the whole batch.
async fn with_rows(call: &ApiCall, questions: &[Object<Question>], defaults: &Question) -> HttpResult<Fresh> {
    let (questions, defaults) = (questions.to_vec(), defaults.clone());
    let requests = move || {
        questions.clone().into_iter().filter_map({
            let defaults = defaults.clone();
            move |Object(question)| question.or(&defaults).into_request().ok()?.ok()
        })
    };
    Ok(call.fresh.with_rows_for(requests).await?)
}

pub(super) async fn evaluate_batch(
    mut call: ApiCall,
    _: AnyQuery,
    DeclaredJson(batch): DeclaredJson<Batch>,
) -> HttpResult<Verdicts> {
    let questions = batch.evaluations.unwrap_or_default();
    if questions.is_empty() {
        return decide_question(&call, batch.defaults).await.or_else(deny_without_database).map(Verdicts::One);
    }
    if questions.len() > MAX_BATCH {
        return Err(ErrorKind::InvalidRequest.because(format!("a batch may have {MAX_BATCH} evaluations")).into());
    }
    let stops_on = match batch.options.and_then(|Object(options)| options.evaluations_semantic).unwrap_or_default() {
        Semantic::ExecuteAll => None,
        Semantic::DenyOnFirstDeny => Some(false),
        Semantic::PermitOnFirstPermit => Some(true),
    };
    // All items share the one pass of the read barrier that the request made. They are decided in order, since the
    // semantics that stop early depend on it.
    let (mut evaluations, mut deadline) = (Vec::with_capacity(questions.len()), None);
    if call.fresh.policy()?.has_object_views() {
        call.fresh = with_rows(&call, &questions, &batch.defaults).await?;
    }
    let mut turn_started = Instant::now();
    for Object(question) in questions {
        let deciding = decide_question(&call, question.or(&batch.defaults));
        let timed_out =
            |_| Err(ErrorKind::DatabaseUnavailable.because("a batch gave up waiting for a database").into());
        let decided = match deadline {
            Some(deadline) => timeout_at(deadline, deciding).await.unwrap_or_else(timed_out),
            None => deciding.await,
        };
        if decided.as_ref().is_err_and(is_database_outage) {
            deadline.get_or_insert(Instant::now() + OUTAGE_TIMEOUT);
        }
        // An item that fails is a denial with its error, and the others are still answered.
        let verdict = decided.unwrap_or_else(Verdict::from);
        let is_last = stops_on == Some(verdict.decision);
        evaluations.push(verdict);
        if is_last {
            break;
        }
        if turn_started.elapsed() > TIME_SLICE {
            tokio::task::yield_now().await;
            turn_started = Instant::now();
        }
    }
    Ok(Verdicts::Several { evaluations })
}
