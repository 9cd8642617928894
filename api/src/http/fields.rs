//! What a browser sends in a query or a form. An empty field counts as left out.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use actix_web::http::Method;
use hallpass_broker::PageRequest;
use hallpass_metadata::Period;
use jiff::Timestamp;
use serde::de::DeserializeOwned;
use url::form_urlencoded;

use crate::http::endpoint::{HttpResult, Incoming};
use crate::http::problem::Problem;
use crate::input::time;

pub(super) const PAGE_SIZE: usize = 50;
/// Far more than any form has.
const MAX_FIELDS: usize = 32;

pub(super) struct Fields(BTreeMap<String, String>);

fn invalid(name: &str, cause: impl Display) -> Problem {
    Problem::invalid(format!("`{name}`: {cause}"))
}

impl Fields {
    pub(super) fn parse(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().take(MAX_FIELDS).collect())
    }

    /// The form of a `POST`, and otherwise the query.
    pub(super) async fn read(incoming: &mut Incoming) -> HttpResult<Self> {
        Ok(match incoming.request.method() == Method::POST {
            true => Self::parse(&incoming.bytes().await?),
            false => Self::parse(incoming.request.query_string().as_bytes()),
        })
    }

    pub(super) fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub(super) fn given(&self, name: &str) -> Option<&str> {
        Some(self.text(name)).filter(|text| !text.is_empty())
    }

    pub(super) fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> HttpResult<Option<T>> {
        self.given(name).map(str::parse).transpose().map_err(|cause| invalid(name, cause))
    }

    pub(super) fn required<T: FromStr<Err: Display>>(&self, name: &str) -> HttpResult<T> {
        self.optional(name)?.ok_or_else(|| invalid(name, "this is required"))
    }

    /// A duration as people type it on a phone, such as `30 m` or `8H`.
    pub(super) fn period(&self, name: &str) -> HttpResult<Option<Period>> {
        let text = self.text(name).replace(char::is_whitespace, "").to_ascii_lowercase();
        (!text.is_empty()).then(|| text.parse()).transpose().map_err(|cause| invalid(name, cause))
    }

    pub(super) fn json<T: DeserializeOwned>(&self, name: &str) -> HttpResult<Option<T>> {
        let parsed = self.given(name).map(serde_json::from_str).transpose();
        parsed.map_err(|cause| invalid(name, format_args!("this is not the JSON that is expected: {cause}")))
    }

    /// An RFC 3339 time, or a day or a time of day in UTC.
    pub(super) fn time(&self, name: &str) -> HttpResult<Option<Timestamp>> {
        self.given(name)
            .map(|text| time::parse_form_field(text.trim()))
            .transpose()
            .map_err(|cause| invalid(name, cause))
    }

    pub(super) fn page(&self, size: usize) -> HttpResult<PageRequest> {
        self.page_at("cursor", size)
    }

    /// For a page with several lists, each of which has its cursor under its own name.
    pub(super) fn page_at(&self, name: &str, size: usize) -> HttpResult<PageRequest> {
        Ok(PageRequest::new(Some(size), self.given(name))?)
    }

    /// A link to the same page, at another place in its list.
    pub(super) fn at_cursor(&self, cursor: &str) -> String {
        // `done` shows a confirmation, which belongs only to the page right after a form.
        let kept = self.0.iter().filter(|(name, _)| !["cursor", "done"].contains(&name.as_str()));
        let mut query = form_urlencoded::Serializer::new(String::new());
        format!("?{}", query.extend_pairs(kept).append_pair("cursor", cursor).finish())
    }
}
