//! The console: pages that are rendered here and need no script.

mod context;
mod cookies;
mod drawing;
mod html;
mod links;
mod pages;
mod visitor;

use super::endpoint::Endpoint;

pub(super) fn routes() -> Vec<Endpoint> {
    super::html::assets("/console/style.css", "/console/icon.svg").into_iter().chain(pages::routes()).collect()
}
