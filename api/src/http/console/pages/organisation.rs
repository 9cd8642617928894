//! The organisation as a tree, as search results, and around one object.

use askama::Template;
use hallpass_broker::{Branch, GraphWrite, Neighbourhood, ObjectWrite, Outline, Page, Relation, StoredObject};
use hallpass_metadata::{ObjectRef, Policy};
use jiff::Timestamp;
use serde_json::Value;

use super::editing::{ABSENT, AttributeField, ENDED};
use super::{AUDIT, ORGANISATION, PERMISSIONS, TICKETS};
use crate::http::console::context::PageContext;
use crate::http::console::drawing::{Arrangement, Drawing, Node, Picture};
use crate::http::console::html::HtmlPage;
use crate::http::console::links;
use crate::http::display;
use crate::http::endpoint::{Endpoint, HttpResult};
use crate::http::fields::PAGE_SIZE;

const MAX_DISTANCE: usize = 3;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        ORGANISATION.page(ORGANISATION.path, tree),
        ORGANISATION.page("/console/search", search),
        ORGANISATION.page("/console/object", object),
    ]
}

#[derive(Template)]
#[template(path = "console/tree.html")]
struct Tree<'a> {
    context: &'a PageContext,
    root: Option<ObjectRef>,
    found: Page<Branch>,
}

#[derive(Template)]
#[template(path = "console/branches.html")]
struct Branches<'a> {
    branches: &'a [Branch],
}

impl askama::filters::HtmlSafe for Branches<'_> {}

fn branches(branches: &[Branch]) -> Branches<'_> {
    Branches { branches }
}

async fn tree(context: &PageContext) -> HttpResult<HtmlPage> {
    let root = context.fields.optional::<ObjectRef>("root")?;
    let found = context.fresh.tree(root.clone(), context.fields.page(PAGE_SIZE)?).await?;
    HtmlPage::new("Organisation", &Tree { context, root, found })
}

#[derive(Template)]
#[template(path = "console/search.html")]
struct Search<'a> {
    context: &'a PageContext,
    found: Option<&'a Page<Outline>>,
}

async fn search(context: &PageContext) -> HttpResult<HtmlPage> {
    let (pattern, page) = (context.fields.text("pattern").trim().to_owned(), context.fields.page(PAGE_SIZE)?);
    let found = context.fresh.find_objects(pattern, page).await.map_err(Into::into);
    Ok(HtmlPage::new("Search", &Search { context, found: found.as_ref().ok() })?.with_error(found))
}

#[derive(Template)]
#[template(path = "console/object.html")]
struct Object<'a> {
    context: &'a PageContext,
    id: &'a ObjectRef,
    distance: usize,
    picture: Picture,
    attributes: Vec<AttributeField<'a>>,
    absences: Option<&'a Value>,
    relations: Page<Relation>,
    policy: &'a Policy,
    warnings: Vec<String>,
}

async fn object(context: &PageContext) -> HttpResult<HtmlPage> {
    let PageContext { fields, fresh, .. } = context;
    let StoredObject { id, attributes, .. } = &fresh.object(&fields.required("id")?)?;
    let distance = fields.optional("distance")?.unwrap_or(1).clamp(1, MAX_DISTANCE);
    let mut shown = GraphWrite::default();
    shown.objects.push(ObjectWrite::new(id.clone(), attributes.clone()));
    shown.relations.extend(fields.json::<Relation>(ENDED)?);
    let page = Object {
        context,
        id,
        distance,
        picture: draw(fresh.neighbourhood(id.clone(), distance).await?, distance, fresh.now()),
        attributes: attributes.iter().filter_map(|(name, value)| AttributeField::of(name, value)).collect(),
        absences: attributes.get(ABSENT),
        relations: fresh.relations(id.clone(), fields.page(PAGE_SIZE)?).await?,
        policy: &*fresh.policy()?,
        warnings: fresh.graph_warnings(&shown)?,
    };
    HtmlPage::new(id, &page)
}

fn status(object: &Outline) -> &'static str {
    match (object.is_active, object.is_available) {
        (false, _) => "inactive",
        (_, false) => "away",
        _ => "",
    }
}

fn draw(around: Neighbourhood, distance: usize, now: Timestamp) -> Picture {
    let mut drawing = Drawing::default();
    drawing.is_cut = around.is_cut;
    for (index, object) in around.objects.iter().enumerate() {
        let plain = Node::object(&object.id);
        // Many positions share a name, so the id is shown too.
        let differs = object.name.as_ref().is_some_and(|name| !name.eq_ignore_ascii_case(&plain.title));
        let remarks = [if differs { object.id.id() } else { "" }, status(object)];
        drawing.add(Node {
            title: object.name.clone().unwrap_or_else(|| plain.title.clone()),
            note: display::list(remarks.into_iter().filter(|remark| !remark.is_empty())),
            link: Some(format!("{}&distance={distance}", links::object(&object.id))),
            class: if index == 0 { "focus" } else { "" },
            ..plain
        });
    }
    around.relations.iter().for_each(|relation| drawing.add_relation(relation, now));
    drawing.finish(Arrangement::Centred, "The object and those related to it")
}

fn bound<'a>(absence: &'a Value, end: &str) -> &'a str {
    absence[end].as_str().map_or("any time", |time| time.trim_end_matches("T00:00:00Z"))
}
