//! Lists, page by page. A cursor is the sort key of the last item, so it stays valid while the list changes.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use schemars::JsonSchema;
use serde::Serialize;

use super::error::{Error, ErrorKind};

const DEFAULT_LIMIT: usize = 1_000;
const MAX_LIMIT: usize = 10_000;
/// Tells a cursor from other text that happens to be base64.
const CURSOR_MARK: char = '>';

/// Which page of a list is wanted.
#[derive(Clone, Debug)]
pub struct PageRequest {
    pub(crate) limit: usize,
    pub(crate) after: Option<String>,
}

impl Default for PageRequest {
    fn default() -> Self {
        Self { limit: DEFAULT_LIMIT, after: None }
    }
}

impl PageRequest {
    /// A limit above the largest page gives the largest page, with a cursor for the rest.
    pub fn new(limit: Option<usize>, cursor: Option<&str>) -> Result<Self, Error> {
        if limit == Some(0) {
            return Err(ErrorKind::InvalidRequest.because("`limit` must be at least 1"));
        }
        let decode = |cursor| {
            let text = String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?).ok()?;
            text.strip_prefix(CURSOR_MARK).map(str::to_owned)
        };
        let after = cursor.filter(|cursor| !cursor.is_empty()).map(|cursor| decode(cursor).ok_or_else(invalid_cursor));
        Ok(Self { limit: limit.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT), after: after.transpose()? })
    }

    pub(crate) fn wants(&self, key: &str) -> bool {
        self.after.as_deref().is_none_or(|after| key > after)
    }

    /// Picks the page from items in any order. Keys must be distinct.
    pub(crate) fn select<K: AsRef<str>, T>(&self, items: impl IntoIterator<Item = (K, T)>) -> Page<T> {
        let by_key = |one: &(K, T), other: &(K, T)| one.0.as_ref().cmp(other.0.as_ref());
        let mut items: Vec<_> = items.into_iter().filter(|(key, _)| self.wants(key.as_ref())).collect();
        let has_more = items.len() > self.limit;
        if has_more {
            items.select_nth_unstable_by(self.limit, by_key);
            items.truncate(self.limit);
        }
        items.sort_unstable_by(by_key);
        let next = items.last().filter(|_| has_more).map(|(key, _)| cursor(key.as_ref()));
        Page { items: items.into_iter().map(|(_, item)| item).collect(), next }
    }
}

pub(crate) fn cursor(key: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(format!("{CURSOR_MARK}{key}"))
}

pub(crate) fn invalid_cursor() -> Error {
    ErrorKind::InvalidRequest.because("the cursor is not one that this list gave out")
}

/// One page of a list.
#[derive(Clone, Debug, Serialize, JsonSchema)]
#[schemars(rename = "{T}Page")]
#[non_exhaustive]
pub struct Page<T> {
    /// There can be fewer than the limit although a page follows.
    pub items: Vec<T>,
    /// The cursor of the next page, or null on the last.
    pub next: Option<String>,
}

impl<T> Page<T> {
    pub(crate) fn empty() -> Self {
        Self { items: Vec::new(), next: None }
    }

    /// The same page, with each item changed.
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next }
    }
}
