//! Reading paths and filters.

use std::cmp::Ordering;

use serde_json::Value;

use super::ScimError;
use super::filter::{Filter, Node, Operator, Path};
use super::schema::{Attribute, ENTERPRISE, Kind, Type, find};
use crate::text_type::excerpt;

const MAX_BYTES: usize = 4_096;
const MAX_DEPTH: usize = 16;

/// What names are looked up in.
#[derive(Clone, Copy)]
enum Scope {
    Resource(Kind),
    /// The items of a list, unless it has no schema.
    Items(Option<&'static Attribute>),
}

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
}

fn strip_urn<'a>(text: &'a str, urn: &str) -> Option<&'a str> {
    let rest = text.get(urn.len()..).filter(|_| text[..urn.len()].eq_ignore_ascii_case(urn))?;
    if rest.is_empty() { Some(rest) } else { rest.strip_prefix([':', '.']) }
}

pub(super) fn is_custom_extension(name: &str) -> bool {
    strip_urn(name, "urn").is_some_and(|rest| !rest.is_empty())
        && [ENTERPRISE, Kind::User.urn(), Kind::Group.urn()].iter().all(|urn| strip_urn(name, urn).is_none())
}

fn resolve(word: &str, scope: Scope) -> Result<Path, String> {
    let unknown = || format!("there is no attribute `{}`", excerpt(word));
    let untyped = |names: Vec<&str>| match names.iter().any(|name| name.is_empty()) || names.len() > 3 {
        true => Err(unknown()),
        false => Ok(Path {
            names: names.into_iter().map(str::to_owned).collect(),
            filter: None,
            part: None,
            attribute: None,
        }),
    };
    let (mut among, names): (_, Vec<_>) = match scope {
        Scope::Items(None) => return untyped(vec![word]),
        Scope::Items(Some(list)) => (list.parts(), vec![word]),
        Scope::Resource(kind) if is_custom_extension(word) => {
            return match word.rsplit_once(':').ok_or_else(unknown)? {
                (_, last) if last == kind.name() => untyped(vec![word]),
                (urn, name) => untyped([urn].into_iter().chain(name.split('.')).collect()),
            };
        }
        Scope::Resource(kind) => {
            let plain = strip_urn(word, kind.urn()).unwrap_or(word);
            let is_core = find(kind.attributes(), plain.split('.').next().unwrap_or_default()).is_some();
            let names = match strip_urn(word, ENTERPRISE) {
                Some("") => vec![ENTERPRISE],
                None if is_core => plain.split('.').collect(),
                // Entra can name `manager` without its extension.
                within => [ENTERPRISE].into_iter().chain(within.unwrap_or(plain).split('.')).collect(),
            };
            (kind.attributes(), names)
        }
    };
    let mut path = Path { names: Vec::new(), filter: None, part: None, attribute: None };
    for name in names {
        let attribute = find(among, name).ok_or_else(unknown)?;
        among = attribute.parts();
        if path.attribute.is_some_and(|outer| outer.is_list) {
            path.part = Some(attribute.name.into());
        } else {
            path.names.push(attribute.name.into());
            path.attribute = Some(attribute);
        }
    }
    Ok(path)
}

impl<'a> Parser<'a> {
    fn whole<T>(text: &'a str, read: impl FnOnce(&mut Self) -> Result<T, String>) -> Result<T, String> {
        if text.len() > MAX_BYTES {
            return Err(format!("a path or a filter may have {MAX_BYTES} bytes"));
        }
        let mut parser = Self { rest: text, depth: 0 };
        let parsed = read(&mut parser)?;
        if parser.rest.trim().is_empty() { Ok(parsed) } else { Err(parser.expected("the end")) }
    }

    fn expected(&self, what: &str) -> String {
        format!("expected {what} at `{}`", excerpt(self.rest))
    }

    fn take(&mut self, sign: char) -> bool {
        self.rest.trim_start().strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn word(&mut self) -> &'a str {
        let rest = self.rest.trim_start();
        let word;
        (word, self.rest) =
            rest.split_at(rest.find(|c: char| c.is_whitespace() || "()[]\"".contains(c)).unwrap_or(rest.len()));
        word
    }

    fn keyword(&mut self, wanted: &str) -> bool {
        let before = self.rest;
        let is_there = self.word().eq_ignore_ascii_case(wanted);
        self.rest = if is_there { self.rest } else { before };
        is_there
    }

    fn enclosed(&mut self, scope: Scope, end: char) -> Result<Node, String> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("a filter may be nested {MAX_DEPTH} deep"));
        }
        let inner = self.any(scope)?;
        self.depth -= 1;
        if self.take(end) { Ok(inner) } else { Err(self.expected(&format!("`{end}`"))) }
    }

    fn path(&mut self, scope: Scope) -> Result<Path, String> {
        let mut path = resolve(self.word(), scope)?;
        if self.take('[') {
            if path.part.is_some() || path.attribute.is_some_and(|it| !it.is_list) {
                return Err("only a list can have a filter in brackets".into());
            }
            let items = Scope::Items(path.attribute);
            path.filter = Some(Box::new(Filter(self.enclosed(items, ']')?)));
            if self.take('.') {
                path.part = resolve(self.word(), items)?.names.pop();
            }
        }
        Ok(path)
    }

    fn value(&mut self) -> Result<Value, String> {
        let rest = self.rest.trim_start();
        if !rest.starts_with('"') {
            let word = self.word().to_ascii_lowercase();
            let value = serde_json::from_str(&word).ok().filter(|it: &Value| !it.is_object());
            return value.ok_or_else(|| format!("`{}` is no value; put text in double quotes", excerpt(&word)));
        }
        let mut texts = serde_json::Deserializer::from_str(rest).into_iter::<String>();
        let text = texts.next().and_then(Result::ok).ok_or_else(|| self.expected("text that ends in a quote"))?;
        self.rest = &rest[texts.byte_offset()..];
        Ok(text.into())
    }

    fn comparison(&mut self, scope: Scope) -> Result<Node, String> {
        let mut path = self.path(scope)?;
        if (path.filter.is_some() && path.part.is_none()) || self.keyword("pr") {
            return Ok(Node::Present(path));
        }
        let word = self.word().to_ascii_lowercase();
        let operator = match word.as_str() {
            "eq" | "ne" => Operator::Equal,
            "co" => Operator::Contains,
            "sw" => Operator::StartsWith,
            "ew" => Operator::EndsWith,
            "gt" | "ge" => Operator::Ordered(Ordering::Greater, word == "ge"),
            "lt" | "le" => Operator::Ordered(Ordering::Less, word == "le"),
            _ => return Err(format!("`{}` is no operator", excerpt(&word))),
        };
        if path.leaf().is_some_and(|leaf| find(leaf.parts(), "value").is_some()) {
            path.part = Some("value".into());
        }
        // Microsoft's guide for Entra has this one without quotes.
        let is_bare = path.names == ["externalId"] && !self.rest.trim_start().starts_with('"');
        let bare = |word: &str| (!word.is_empty()).then(|| if word == "null" { Value::Null } else { word.into() });
        let value = if is_bare { bare(self.word()).ok_or("a value is missing")? } else { self.value()? };
        let node = match value {
            Value::Null if operator == Operator::Equal => Node::Not(Box::new(Node::Present(path))),
            // Entra quotes booleans.
            Value::String(text) if path.leaf().is_some_and(|leaf| leaf.kind == Type::Boolean) => {
                let truth = text.to_ascii_lowercase().parse().map_or(Value::String(text), Value::Bool);
                Node::Compare(path, operator, truth)
            }
            value => Node::Compare(path, operator, value),
        };
        Ok(if word == "ne" { Node::Not(Box::new(node)) } else { node })
    }

    fn term(&mut self, scope: Scope) -> Result<Node, String> {
        match (self.keyword("not"), self.take('(')) {
            (true, true) => Ok(Node::Not(Box::new(self.enclosed(scope, ')')?))),
            (true, false) => Err(self.expected("`(`")),
            (false, true) => self.enclosed(scope, ')'),
            (false, false) => self.comparison(scope),
        }
    }

    fn joined(
        &mut self,
        word: &str,
        join: fn(Vec<Node>) -> Node,
        read: impl Fn(&mut Self) -> Result<Node, String>,
    ) -> Result<Node, String> {
        let mut parts = vec![read(self)?];
        while self.keyword(word) {
            parts.push(read(self)?);
        }
        Ok(if parts.len() == 1 { parts.swap_remove(0) } else { join(parts) })
    }

    fn any(&mut self, scope: Scope) -> Result<Node, String> {
        self.joined("or", Node::Any, |parser| parser.joined("and", Node::All, |parser| parser.term(scope)))
    }
}

impl Path {
    pub fn parse(kind: Kind, text: &str) -> Result<Self, ScimError> {
        Parser::whole(text, |parser| parser.path(Scope::Resource(kind)))
            .map_err(|cause| ScimError::new("invalidPath", cause))
    }
}

impl Filter {
    pub fn parse(kind: Kind, text: &str) -> Result<Self, ScimError> {
        let node = Parser::whole(text, |parser| parser.any(Scope::Resource(kind)));
        node.map(Self).map_err(|cause| ScimError::new("invalidFilter", cause))
    }
}
