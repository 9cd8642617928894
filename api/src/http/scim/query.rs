//! Which resources a client wants, and which of their attributes.

use hallpass_metadata::JsonMap;
use hallpass_metadata::scim::{Kind, Path, ScimError};
use serde_json::Value;

pub(super) const MAX_COUNT: usize = 1_000;
const DEFAULT_COUNT: usize = 100;
const MAX_NAMED_ATTRIBUTES: usize = 100;

pub(super) struct Query {
    base: String,
    pub filter: Option<String>,
    /// Counted from 1.
    pub start: usize,
    pub count: usize,
    /// For Users and for Groups, each attribute as its names. Nothing stands for all.
    wanted: Option<[Vec<Vec<String>>; 2]>,
    excluded: Option<[Vec<Vec<String>>; 2]>,
}

/// Keeps what the paths lead to, or all else.
fn select(value: &mut Value, paths: &[&[String]], keeps_named: bool) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| select(item, paths, keeps_named)),
        Value::Object(map) => map.retain(|key, inner| {
            let within = paths.iter().filter_map(|path| path.split_first());
            let rest = Vec::from_iter(within.filter(|(name, _)| name.eq_ignore_ascii_case(key)).map(|(_, rest)| rest));
            if rest.is_empty() || rest.iter().any(|path| path.is_empty()) {
                return rest.is_empty() != keeps_named;
            }
            select(inner, &rest, keeps_named);
            inner.as_object().is_none_or(|parts| !parts.is_empty())
        }),
        _ => {}
    }
}

impl Query {
    /// From a URL's parameters, or the body of a `.search`.
    pub(super) fn new(base: String, given: &JsonMap) -> Result<Self, ScimError> {
        let get = |name: &str| {
            given.iter().find(|(key, it)| key.eq_ignore_ascii_case(name) && !it.is_null()).map(|(_, it)| it)
        };
        let number = |name: &str, default: usize| {
            let Some(value) = get(name) else { return Ok(default) };
            let number = value.as_i64().or_else(|| value.as_str()?.parse().ok());
            let number = number.ok_or_else(|| ScimError::invalid_value(format!("`{name}` must be a whole number")))?;
            Ok(usize::try_from(number).unwrap_or(0))
        };
        let paths = |name: &str| {
            let given = get(name).map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice));
            let texts = given.into_iter().flatten().filter_map(Value::as_str).flat_map(|text| text.split(','));
            let texts = Vec::from_iter(texts.filter(|text| !text.trim().is_empty()).take(MAX_NAMED_ATTRIBUTES + 1));
            if texts.len() > MAX_NAMED_ATTRIBUTES {
                return Err(ScimError::invalid_value(format!("`{name}` may name {MAX_NAMED_ATTRIBUTES} attributes")));
            }
            let of_kind = |kind| {
                let known = texts.iter().filter_map(|text| Path::parse(kind, text).ok());
                known.map(|path| path.names().map(str::to_owned).collect()).collect()
            };
            Ok((!texts.is_empty()).then(|| Kind::ALL.map(of_kind)))
        };
        let filter =
            get("filter").map(|it| it.as_str().ok_or_else(|| ScimError::new("invalidFilter", "`filter` must be text")));
        Ok(Self {
            base,
            filter: filter.transpose()?.map(str::to_owned),
            start: number("startIndex", 1)?.max(1),
            count: number("count", DEFAULT_COUNT)?.min(MAX_COUNT),
            wanted: paths("attributes")?,
            excluded: paths("excludedAttributes")?,
        })
    }

    pub(super) fn names_attributes(&self) -> bool {
        self.wanted.is_some()
    }

    pub(super) fn shows_members(&self) -> bool {
        let of_groups = Kind::Group as usize;
        self.wanted
            .iter()
            .all(|wanted| wanted[of_groups].iter().any(|path| path.first().is_some_and(|it| it == "members")))
            && self.excluded.iter().all(|excluded| excluded[of_groups].iter().all(|path| *path != ["members"]))
    }

    pub(super) fn location(&self, kind: Kind, id: &str) -> String {
        format!("{}/{}s/{id}", self.base, kind.name())
    }

    pub(super) fn present(&self, kind: Kind, resource: JsonMap) -> Value {
        let mut shown = Value::Object(resource);
        let id = shown["id"].clone();
        shown["meta"]["location"] = self.location(kind, id.as_str().unwrap_or_default()).into();
        for member in shown.get_mut("members").and_then(Value::as_array_mut).into_iter().flatten() {
            let kind = if member["type"] == Kind::User.name() { Kind::User } else { Kind::Group };
            member["$ref"] = self.location(kind, member["value"].as_str().unwrap_or_default()).into();
        }
        for (paths, keeps_named) in [(&self.wanted, true), (&self.excluded, false)] {
            if let Some(paths) = paths {
                select(&mut shown, &Vec::from_iter(paths[kind as usize].iter().map(Vec::as_slice)), keeps_named);
            }
        }
        let extensions = shown.as_object().into_iter().flat_map(JsonMap::keys).filter(|key| key.contains(':'));
        let schemas = [kind.urn()].into_iter().chain(extensions.map(String::as_str)).collect();
        (shown["schemas"], shown["id"]) = (schemas, id);
        shown
    }
}
