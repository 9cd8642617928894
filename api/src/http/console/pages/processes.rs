//! Processes: those in force, a case's way through one, and a draft with its violations.

use std::sync::Arc;

use actix_web::http::Method;
use askama::Template;
use hallpass_broker::{Case, Error, ErrorKind, Scope, TicketState};
use hallpass_metadata::{BpmnImport, Label, Policy, Process, Violation};
use serde_json::Value;

use super::PROCESSES;
use crate::http::console::context::PageContext;
use crate::http::console::drawing::{Arrangement, Drawing, Node, Picture};
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::off_thread;
use crate::http::problem::Problem;

/// The API names a draft's violations only to those who may replace the policy.
const CHECK: &[Scope] = &[Scope::Admin];
const DRAFT: &str = "/console/draft";
const MAX_DRAWN: usize = 10;
const MAX_VIOLATIONS: usize = 50;
/// No task can have a name with a tab in it.
const START: &str = "\tstart";

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        PROCESSES.page(PROCESSES.path, in_force),
        PROCESSES.serve(Method::GET, DRAFT, CHECK, new_draft),
        PROCESSES.serve(Method::POST, DRAFT, CHECK, check_draft),
    ]
}

#[derive(Template)]
#[template(path = "console/process.html")]
struct ProcessDiagram {
    name: Label,
    picture: Picture,
    controls: Vec<String>,
    violations: Vec<Violation>,
}

impl askama::filters::HtmlSafe for ProcessDiagram {}

#[derive(Template)]
#[template(path = "console/processes.html")]
struct ProcessesPage<'a> {
    context: &'a PageContext,
    policy: &'a Policy,
    chosen: Option<ProcessDiagram>,
    case: Option<&'a Case>,
}

/// A policy with a violation is refused, so the one in force has none.
async fn in_force(context: &PageContext) -> HttpResult<HtmlPage> {
    let (fields, policy) = (&context.fields, context.fresh.policy()?);
    let name = fields.optional::<Label>("name")?.or_else(|| policy.processes().next().map(|(name, _)| name.clone()));
    let case: HttpResult<_> = async {
        let Some((name, id)) = name.as_ref().zip(fields.optional("case")?) else { return Ok(None) };
        Ok(Some(context.fresh.case(name, &id).await?))
    }
    .await;
    let found = case.iter().flatten().next();
    let chosen = name.map(|name| {
        let process = policy.known_process(&name).map_err(|unknown| ErrorKind::NotFound.because(unknown))?;
        Ok::<_, Error>(ProcessDiagram::of(&policy, (&name, process), &[], found))
    });
    Ok(HtmlPage::new(
        "Processes",
        &ProcessesPage { context, policy: &policy, chosen: chosen.transpose()?, case: found },
    )?
    .with_error(case))
}

#[derive(Template)]
#[template(path = "console/draft.html")]
struct Draft<'a> {
    context: &'a PageContext,
    source: &'a str,
    report: Option<&'a DraftReport>,
}

struct DraftReport {
    /// Those with violations first.
    diagrams: Vec<ProcessDiagram>,
    processes: usize,
    violations: usize,
    approximations: Vec<String>,
}

async fn new_draft(context: &PageContext) -> HttpResult<HtmlPage> {
    let policy: Arc<Policy> = context.fresh.policy()?;
    let source = off_thread::run(move || serde_saphyr::to_string(policy.as_json())).await?.map_err(Problem::invalid)?;
    HtmlPage::new("Check a draft", &Draft { context, source: &source, report: None })
}

async fn check_draft(context: &PageContext) -> HttpResult<HtmlPage> {
    let source = context.fields.text("source");
    let (text, controls) = (source.to_owned(), context.fields.optional::<String>("controls")?);
    let report = off_thread::run(move || check(&text, controls.as_deref())).await?;
    Ok(HtmlPage::new("Check a draft", &Draft { context, source, report: report.as_ref().ok() })?.with_error(report))
}

fn check(source: &str, controls: Option<&str>) -> HttpResult<DraftReport> {
    let (policy, approximations) = match source.trim_start().starts_with('<') {
        true => BpmnImport::read(source.trim_start(), controls)
            .map(|read| (read.policy, read.approximations))
            .map_err(Problem::invalid)?,
        false => (Policy::parse_draft(source).map_err(Error::from)?, Vec::new()),
    };
    let (violations, mut processes) = (policy.violations(), policy.processes().collect::<Vec<_>>());
    processes.sort_by_cached_key(|(name, _)| violations.iter().all(|violation| violation.process != **name));
    Ok(DraftReport {
        diagrams: processes
            .iter()
            .take(MAX_DRAWN)
            .map(|named| ProcessDiagram::of(&policy, *named, &violations, None))
            .collect(),
        processes: processes.len(),
        violations: violations.len(),
        approximations: approximations
            .iter()
            .map(|one| format!("Line {}, `{}`: {}", one.line, one.element, one.message))
            .collect(),
    })
}

impl ProcessDiagram {
    fn of(policy: &Policy, (name, process): (&Label, &Process), all: &[Violation], case: Option<&Case>) -> Self {
        let violations: Vec<_> = all.iter().filter(|violation| violation.process == *name).cloned().collect();
        let picture = draw(process, &violations, case).finish(Arrangement::Flow, format!("The flow of {name}"));
        Self {
            name: name.clone(),
            picture,
            controls: controls(&policy.as_json()["processes"][name.as_str()]),
            violations,
        }
    }
}

/// The patterns and constraints as they are written, those of subprocesses included.
fn controls(scope: &Value) -> Vec<String> {
    let own = ["patterns", "constraints"].into_iter().filter_map(|key| scope[key].as_array()).flatten();
    let inner = scope["subprocesses"]
        .as_object()
        .into_iter()
        .flatten()
        .flat_map(|(name, inner)| controls(inner).into_iter().map(move |control| format!("{name} / {control}")));
    let written = |control: &Value| match control.as_object().and_then(|control| control.iter().next()) {
        Some((name, terms)) => format!("{name}: {}", terms.as_str().map_or_else(|| terms.to_string(), str::to_owned)),
        None => control.as_str().unwrap_or_default().to_owned(),
    };
    own.map(written).chain(inner).collect()
}

fn draw(process: &Process, violations: &[Violation], case: Option<&Case>) -> Drawing {
    let mut drawing = Drawing::default();
    drawing.add(Node { key: START.into(), title: "Start".into(), class: "source", ..Node::default() });
    for (id, task) in &process.tasks {
        let step = case.and_then(|case| case.steps.iter().rfind(|step| step.task == *id));
        let class = match step.map(|step| step.state) {
            _ if violations.iter().any(|violation| violation.tasks.contains(id)) => "faulty",
            Some(TicketState::Completed) => "granted",
            Some(TicketState::Open | TicketState::Assigned) => "focus",
            _ => "",
        };
        drawing.add(Node {
            key: id.to_string(),
            kind: task.category.map(display::variant).unwrap_or_default(),
            title: task.name.clone().unwrap_or_else(|| id.to_string()),
            note: step.map_or_else(|| display::list(&task.roles), |step| step.state.as_str().into()),
            link: step.map(|step| links::ticket(&step.ticket)),
            class,
        });
    }
    for id in process.gateways.keys() {
        drawing.add(Node {
            key: id.to_string(),
            kind: "gateway".into(),
            title: id.to_string(),
            class: "source",
            ..Node::default()
        });
    }
    process.flow().start().for_each(|first| drawing.connect(START, first.as_str(), String::new(), ""));
    for id in process.tasks.keys().chain(process.gateways.keys()) {
        for (outcome, targets) in process.next_of(id).into_iter().flat_map(|next| next.options()) {
            let label = outcome.map(ToString::to_string).unwrap_or_default();
            targets.iter().for_each(|target| drawing.connect(id.as_str(), target.as_str(), label.clone(), ""));
            if targets.is_empty() {
                let end = format!("\tend after {id}");
                drawing.add(Node { key: end.clone(), title: "End".into(), class: "source", ..Node::default() });
                drawing.connect(id.as_str(), &end, label, "");
            }
        }
    }
    drawing
}
