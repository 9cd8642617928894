//! From JSON and YAML to objects and relations: graph writes, lists of items, and flat rows.

use std::borrow::Cow;
use std::collections::HashMap;

use hallpass_broker::Relation;
use hallpass_metadata::{JsonMap, UnknownName};
use serde_json::Value;

use super::cells::{CellParser, insert_nested, insert_once, round_trip_number};
use super::columns::ColumnResolver;
use super::dates::DateParser;
use super::fields::{RELATION_FIELDS, parse_object_id, parse_relation};
use super::foreign_keys;
use super::lookalikes::{misplaced_attributes, resembles_attributes};
use super::tree::{Content, Node};
use crate::import::ColumnType;
use crate::import::dataset::Dataset;
use crate::import::problems::Location;
use crate::input::spelling::normalise;

const SECTIONS: [&str; 3] = ["objects", "relations", "remove"];

type Entries<'a> = [(Cow<'a, str>, Node<'a>)];

impl Node<'_> {
    /// A scalar as it was typed.
    fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Quoted(text) | Content::Plain(text) => Some(text),
            Content::Literal("null") | Content::List(_) | Content::Map(_) => None,
            Content::Literal(text) => Some(text),
        }
    }

    fn is_null(&self) -> bool {
        match &self.content {
            Content::Plain(text) => matches!(text.as_ref(), "" | "~" | "null" | "Null" | "NULL"),
            content => matches!(content, Content::Literal("null")),
        }
    }

    fn value(&self) -> Result<Value, String> {
        Ok(match &self.content {
            _ if self.is_null() => Value::Null,
            Content::Quoted(text) => text.as_ref().into(),
            Content::Literal(text) => serde_json::from_str(text).map_err(|_| format!("`{text}` is out of range"))?,
            Content::Plain(text) => match text.as_ref() {
                "true" | "True" | "TRUE" => true.into(),
                "false" | "False" | "FALSE" => false.into(),
                text => {
                    // A typed `1.10` is a number in YAML, but `007` stays text, since its zeros are part of an id or a
                    // code.
                    let decimal = || text.parse().ok().filter(|_| text.contains('.'));
                    round_trip_number(text).or_else(decimal).map_or_else(|| text.into(), Value::Number)
                }
            },
            Content::List(items) => items.iter().map(Self::value).collect::<Result<_, _>>()?,
            Content::Map(entries) => {
                let mut map = JsonMap::new();
                entries.iter().try_for_each(|(key, node)| insert_once(&mut map, key.to_string(), node.value()?))?;
                map.into()
            }
        })
    }

    /// The values under keys such as `valid_from`, from which the document's order of day and month is learnt.
    fn collect_dates<'a>(&'a self, dates: &mut Vec<&'a str>) {
        match &self.content {
            Content::List(items) => items.iter().for_each(|item| item.collect_dates(dates)),
            Content::Map(entries) => entries.iter().for_each(|(key, node)| {
                let is_date = key.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("valid"));
                dates.extend(node.text().filter(|_| is_date));
                node.collect_dates(dates);
            }),
            _ => {}
        }
    }
}

/// What the place of a value says that it is.
#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Anything,
    Object,
    Relation,
    Removals,
    RemovedObject,
    RemovedRelation,
}

struct Field<'a> {
    /// As it was written.
    key: &'a str,
    name: String,
    kind: Option<ColumnType>,
    node: &'a Node<'a>,
}

struct DocumentReader<'a, 'v> {
    columns: &'a ColumnResolver<'a>,
    /// The same few keys recur in every item.
    resolved: HashMap<&'a str, (String, Option<ColumnType>)>,
    parser: CellParser<'a>,
    start: Location,
    dataset: &'a mut Dataset<'v>,
}

impl<'a> DocumentReader<'a, '_> {
    fn visit(&mut self, node: &'a Node<'a>, expected: Expected) {
        let location = self.start.at(node.line);
        let outcome = match (&node.content, expected) {
            _ if node.is_null() => Ok(()),
            (Content::List(items), _) => return items.iter().for_each(|item| self.visit(item, expected)),
            (Content::Map(entries), _) => self.map(entries, expected, &location),
            (_, Expected::RemovedObject) => parse_object_id(None, node.text().unwrap_or_default())
                .map(|id| self.dataset.removed_objects.push((id, location.clone()))),
            (_, Expected::Object) => parse_object_id(None, node.text().unwrap_or_default())
                .and_then(|id| self.dataset.add_object(id, JsonMap::new(), &location)),
            _ => Err("expected an object with `id`, or a relation with `from`, `relation` and `to`".into()),
        };
        self.dataset.problems.add_at(&location, outcome);
    }

    /// Resolves the keys and drops the skipped ones. Fails if two keys mean the same name.
    fn fields(&mut self, entries: &'a Entries<'a>) -> Result<Vec<Field<'a>>, String> {
        let mut fields = Vec::new();
        for (key, node) in entries {
            let (name, kind) = match self.resolved.get(key.as_ref()) {
                Some(known) => known.clone(),
                None => self.resolved.entry(key).insert_entry(self.columns.resolve(key)?).get().clone(),
            };
            fields.extend((kind != Some(ColumnType::Skip)).then_some(Field { key, name, kind, node }));
        }
        let mut names: Vec<_> = fields.iter().map(|field| &field.name).collect();
        names.sort_unstable();
        match names.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(format!("`{}` is given twice", pair[0])),
            None => Ok(fields),
        }
    }

    fn map(&mut self, entries: &'a Entries<'a>, expected: Expected, location: &Location) -> Result<(), String> {
        let fields = self.fields(entries)?;
        let has = |name: &str| fields.iter().any(|field| field.name == name);
        match expected {
            Expected::Object => self.object(&fields, location),
            Expected::Relation => self.dataset.add_relation(self.relation(&fields)?, location),
            Expected::RemovedRelation => {
                let removal = self.relation(&fields)?.into();
                self.dataset.removed_relations.push((removal, location.clone()));
                Ok(())
            }
            Expected::RemovedObject => Err("an object to remove is written `type:id`".into()),
            // A relation is tried first, since its row may have an `id` too, which must not make it an object.
            Expected::Anything if has("relation") && (has("from") || has("to")) => {
                self.map(entries, Expected::Relation, location)
            }
            Expected::Anything if has("id") => self.object(&fields, location),
            Expected::Anything | Expected::Removals => fields.iter().try_for_each(|field| {
                let inner = match (normalise(&field.name).as_str(), expected) {
                    ("objects", Expected::Anything) => Expected::Object,
                    ("relations", Expected::Anything) => Expected::Relation,
                    ("remove", Expected::Anything) => Expected::Removals,
                    ("objects", _) => Expected::RemovedObject,
                    ("relations", _) => Expected::RemovedRelation,
                    // Editors use this key to find a schema.
                    ("$schema", _) => return Ok(()),
                    _ => {
                        return Err(UnknownName::new("key", &field.name, SECTIONS.iter().chain(&["id", "relation"]))
                            .to_string());
                    }
                };
                self.visit(field.node, inner);
                Ok(())
            }),
        }
    }

    fn relation(&self, fields: &[Field<'_>]) -> Result<Relation, String> {
        let mut texts = [""; 6];
        for Field { name, node, .. } in fields.iter().filter(|field| !field.node.is_null()) {
            let index = RELATION_FIELDS.iter().position(|known| known == name);
            // An unknown key could be a misspelled `valid_until`, and the relation would then never end.
            let index = index.ok_or_else(|| UnknownName::new("key", name, RELATION_FIELDS).to_string())?;
            texts[index] = node.text().ok_or_else(|| format!("`{name}` must be text"))?;
        }
        parse_relation(texts, &self.parser.date_parser)
    }

    fn object(&mut self, fields: &[Field<'_>], location: &Location) -> Result<(), String> {
        let given = |name: &str| fields.iter().find(|field| field.name == name && !field.node.is_null());
        let text = |name: &str| given(name).and_then(|field| field.node.text());
        let default_type = self.columns.context.options.object_type.as_ref().map(AsRef::as_ref);
        let kind_of_object = text("type").or(default_type);
        let id = parse_object_id(kind_of_object, text("id").ok_or("`id` is missing")?)?;
        let is_flat = fields.iter().all(|field| field.name != "attributes");
        let mut attributes = JsonMap::new();
        for Field { key, name, kind, node } in
            fields.iter().filter(|field| !matches!(field.name.as_str(), "type" | "id"))
        {
            if let Some(foreign_key) = self.columns.foreign_key(key, name) {
                let cell = if node.is_null() { Some("") } else { node.text() };
                let cell = cell.ok_or_else(|| format!("`{key}` must be one id"))?;
                foreign_keys::add(foreign_key, &id, cell, location, self.dataset)?;
                continue;
            }
            match (&node.content, node.text()) {
                (Content::Map(entries), _) if name == "attributes" => entries.iter().try_for_each(|(name, node)| {
                    insert_nested(&mut attributes, name.to_string(), node.value()?, &self.parser)
                })?,
                // Like an empty cell.
                _ if node.is_null() => {}
                _ if name == "attributes" => return Err("`attributes` must be a map".into()),
                // As a flat attribute, a misspelled `attributes` would hide the `active: false` in it.
                (Content::Map(_), _)
                    if kind.is_none() && ((is_flat && kind_of_object.is_none()) || resembles_attributes(name)) =>
                {
                    return Err(misplaced_attributes(name));
                }
                (_, Some(text)) if kind.is_some() || name == "name" => {
                    insert_once(&mut attributes, name.clone(), self.parser.cell(name, text, *kind)?)?
                }
                // Databases export a decimal in quotes.
                (Content::Quoted(text), _) if self.parser.amount(name, text).is_some() => {
                    insert_once(&mut attributes, name.clone(), self.parser.amount(name, text).into())?
                }
                _ => insert_once(&mut attributes, name.clone(), self.parser.validate_built_in(name, node.value()?)?)?,
            }
        }
        self.columns.warn_of_lookalikes(attributes.keys().map(|name| (&**name, &**name)), location);
        self.dataset.add_object(id, attributes, location)
    }
}

pub(super) fn read(nodes: &[Node<'_>], columns: &ColumnResolver<'_>, dataset: &mut Dataset<'_>) {
    let mut dates = Vec::new();
    nodes.iter().for_each(|node| node.collect_dates(&mut dates));
    let parser = CellParser {
        date_parser: DateParser::new(columns.context.options, dates.into_iter()),
        has_decimal_comma: columns.context.options.decimal_comma,
        numbers: &columns.context.vocabulary.numbers,
    };
    let mut document =
        DocumentReader { columns, resolved: HashMap::new(), parser, start: dataset.start(None, "line"), dataset };
    nodes.iter().for_each(|node| document.visit(node, Expected::Anything));
}
