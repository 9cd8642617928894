//! What someone may do, and why.

use askama::Template;
use hallpass_broker::{AccessRequest, Explanation, Finding, FindingKind, Page, Permission, Source};
use hallpass_metadata::ObjectRef;
use jiff::Timestamp;

use super::{PERMISSIONS, WHY};
use crate::http::console::context::PageContext;
use crate::http::console::drawing::{Arrangement, Drawing, Node, Picture};
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult, accepted_languages};
use crate::http::fields::PAGE_SIZE;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![PERMISSIONS.page(PERMISSIONS.path, permissions), WHY.page(WHY.path, why)]
}

#[derive(Template)]
#[template(path = "console/permissions.html")]
struct Permissions<'a> {
    context: &'a PageContext,
    found: Option<&'a Page<Permission>>,
}

async fn permissions(context: &PageContext) -> HttpResult<HtmlPage> {
    let found: HttpResult<_> = async {
        let Some(subject) = context.fields.optional("subject")? else { return Ok(None) };
        Ok(Some(context.fresh.permissions(subject, context.fields.page(PAGE_SIZE)?).await?))
    }
    .await;
    Ok(HtmlPage::new("Permissions", &Permissions { context, found: found.iter().flatten().next() })?.with_error(found))
}

#[derive(Template)]
#[template(path = "console/why.html")]
struct Why<'a> {
    context: &'a PageContext,
    verdict: Option<&'a Verdict>,
}

struct Verdict {
    is_allowed: bool,
    is_unknown: bool,
    findings: Vec<(Finding, Option<Picture>)>,
    omitted: usize,
    warnings: Vec<String>,
}

async fn why(context: &PageContext) -> HttpResult<HtmlPage> {
    let verdict = explain(context).await;
    Ok(HtmlPage::new("Why?", &Why { context, verdict: verdict.iter().flatten().next() })?.with_error(verdict))
}

async fn explain(context: &PageContext) -> HttpResult<Option<Verdict>> {
    let fields = &context.fields;
    let (Some(subject), Some(operation), Some(resource)) = (
        fields.optional::<ObjectRef>("subject")?,
        fields.optional("operation")?,
        fields.optional::<ObjectRef>("resource")?,
    ) else {
        return Ok(None);
    };
    let mut request = AccessRequest::new(subject.clone(), operation, resource.clone());
    request.context = fields.json("context")?.unwrap_or_default();
    let (at, languages) = (fields.time("at")?, accepted_languages(&context.request));
    let Explanation { decision, unknown, allowed_by, closest, omitted, warnings, .. } =
        context.fresh.explain(request, at, languages).await?;
    let drawn = |finding| {
        let picture = chain(&finding, &subject, &resource, at.unwrap_or(context.fresh.now()));
        (finding, picture)
    };
    Ok(Some(Verdict {
        is_allowed: decision,
        is_unknown: unknown,
        findings: allowed_by.into_iter().chain(closest).map(drawn).collect(),
        omitted,
        warnings,
    }))
}

/// Where a chain begins, found by following it back from the resource.
fn origin<'a>(finding: &'a Finding, resource: &'a ObjectRef) -> &'a ObjectRef {
    finding.chain.iter().rev().fold(resource, |end, link| if link.to == *end { &link.from } else { &link.to })
}

fn chain(finding: &Finding, subject: &ObjectRef, resource: &ObjectRef, now: Timestamp) -> Option<Picture> {
    let is_allowed = finding.kind == FindingKind::Allowed;
    if finding.chain.is_empty() && !is_allowed {
        return None;
    }
    let (mut drawing, origin) = (Drawing::default(), origin(finding, resource));
    drawing.add(Node { class: "focus", ..Node::object(subject) });
    let note = finding.grant.as_ref().map(|grant| display::list(&grant.operations)).unwrap_or_default();
    drawing.add(Node { note, class: if is_allowed { "granted" } else { "faulty" }, ..Node::object(resource) });
    drawing.add(Node::object(origin));
    let source = match (&finding.ticket, &finding.role) {
        (Some(ticket), _) => Some(("ticket", ticket.to_string(), Some(links::ticket(ticket)))),
        (_, Some(role)) if origin != subject || finding.chain.is_empty() => Some(("role", role.to_string(), None)),
        _ => None,
    };
    if let Some((kind, title, link)) = source {
        let key = format!("{kind} {title}");
        drawing.add(Node { key: key.clone(), kind: kind.into(), title, link, class: "source", ..Node::default() });
        let verb = if finding.kind == FindingKind::TicketEnded { "held" } else { "holds" };
        drawing.connect(subject.as_str(), &key, verb.into(), "");
        drawing.connect(&key, origin.as_str(), "on".into(), "");
    }
    finding.chain.iter().for_each(|relation| drawing.add_relation(relation, now));
    Some(drawing.finish(Arrangement::Outwards, format!("The chain from {subject} to {resource}")))
}
