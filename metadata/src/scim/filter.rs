//! Paths into a resource, and filters over it.

use std::cmp::Ordering;

use serde_json::Value;

use super::schema::{Attribute, Type};
use crate::json::JsonMap;
use crate::time::parse_time;

/// Such as `name.givenName` or `emails[type eq "work"].value`.
#[derive(Clone, Debug)]
pub struct Path {
    /// As the schema spells them, up to the first list. An extension's URN is a name too.
    pub(super) names: Vec<String>,
    /// Selects among the list's items.
    pub(super) filter: Option<Box<Filter>>,
    /// Within those items.
    pub(super) part: Option<String>,
    /// What `names` leads to. Nothing within an extension that has no schema here.
    pub(super) attribute: Option<&'static Attribute>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operator {
    Equal,
    Contains,
    StartsWith,
    EndsWith,
    /// The order, and whether equal values pass too.
    Ordered(Ordering, bool),
}

#[derive(Clone, Debug)]
pub struct Filter(pub(super) Node);

#[derive(Clone, Debug)]
pub(super) enum Node {
    All(Vec<Node>),
    Any(Vec<Node>),
    Not(Box<Node>),
    Present(Path),
    Compare(Path, Operator, Value),
}

pub(super) fn field<'a>(map: &'a JsonMap, name: &str) -> Option<&'a Value> {
    map.get(name).or_else(|| map.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| value))
}

impl Path {
    /// The names, with that within a list's items.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().chain(&self.part).map(String::as_str)
    }

    /// Of a list, the primary item comes first.
    pub fn values<'a>(&self, resource: &'a JsonMap) -> Vec<&'a Value> {
        let first = self.names.first().and_then(|name| field(resource, name));
        let mut values = match self.names.iter().skip(1).fold(first, |value, name| field(value?.as_object()?, name)) {
            Some(Value::Array(items)) => items.iter().collect(),
            other => Vec::from_iter(other),
        };
        values.retain(|item| self.selects(item));
        values.sort_by_key(|item| item["primary"] != true);
        match &self.part {
            Some(part) => values.into_iter().filter_map(|item| field(item.as_object()?, part)).collect(),
            None => values,
        }
    }

    pub(super) fn selects(&self, item: &Value) -> bool {
        self.filter.as_ref().is_none_or(|filter| item.as_object().is_some_and(|item| filter.matches(item)))
    }

    /// What the whole path leads to.
    pub(super) fn leaf(&self) -> Option<&'static Attribute> {
        self.part.as_ref().map_or(self.attribute, |part| super::schema::find(self.attribute?.parts(), part))
    }
}

fn compares(own: &Value, kind: Option<Type>, operator: Operator, other: &Value) -> bool {
    let order = match (own, other) {
        (Value::String(own), Value::String(other)) if kind == Some(Type::Time) => {
            parse_time(own).zip(parse_time(other)).map(|(own, other)| own.cmp(&other))
        }
        (Value::String(own), Value::String(other)) => {
            let fold = |text: &String| if kind == Some(Type::ExactText) { text.clone() } else { text.to_lowercase() };
            let (own, other) = (fold(own), fold(other));
            match operator {
                Operator::Contains => return own.contains(&other),
                Operator::StartsWith => return own.starts_with(&other),
                Operator::EndsWith => return own.ends_with(&other),
                Operator::Equal | Operator::Ordered(..) => Some(own.cmp(&other)),
            }
        }
        (Value::Number(own), Value::Number(other)) => own.as_f64().partial_cmp(&other.as_f64()),
        _ => (own == other).then_some(Ordering::Equal),
    };
    match operator {
        Operator::Ordered(wanted, or_equal) => order.is_some_and(|it| it == wanted || (or_equal && it.is_eq())),
        _ => order.is_some_and(Ordering::is_eq),
    }
}

impl Node {
    fn matches(&self, resource: &JsonMap) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.matches(resource)),
            Self::Any(parts) => parts.iter().any(|part| part.matches(resource)),
            Self::Not(inner) => !inner.matches(resource),
            Self::Present(path) => path.values(resource).into_iter().any(|value| value != ""),
            Self::Compare(path, operator, other) => {
                let kind = path.leaf().map(|attribute| attribute.kind);
                path.values(resource).into_iter().any(|own| compares(own, kind, *operator, other))
            }
        }
    }

    /// The equalities that every match meets.
    pub(super) fn equalities(&self) -> Vec<(&Path, &Value)> {
        match self {
            Self::All(parts) => parts.iter().flat_map(Self::equalities).collect(),
            Self::Compare(path, Operator::Equal, value) => vec![(path, value)],
            _ => Vec::new(),
        }
    }

    fn reads(&self, name: &str) -> bool {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.reads(name)),
            Self::Not(inner) => inner.reads(name),
            Self::Present(path) | Self::Compare(path, ..) => path.names().next() == Some(name),
        }
    }
}

impl Filter {
    pub fn matches(&self, resource: &JsonMap) -> bool {
        self.0.matches(resource)
    }

    pub fn reads(&self, attribute: &str) -> bool {
        self.0.reads(attribute)
    }

    /// The text that every match has under a name such as `emails.value`, apart from its letter case.
    pub fn required_text(&self, name: &str) -> Option<&str> {
        self.0.equalities().into_iter().find(|(path, _)| path.names().eq(name.split('.')))?.1.as_str()
    }
}
