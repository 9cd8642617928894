//! Erasing parts of an event's text, and the outline that outlasts that.
//!
//! An erased event keeps its `hash`, so the chain's links hold. Two things stand in for that hash. The erasure's own event
//! has the hash of the new text. The next event has the **outline**, a hash of all the parts that no erasure can change.

use std::fmt;

use aws_lc_rs::digest::{Context, SHA256};
use hallpass_metadata::{Label, ObjectRef, TicketId};
use schemars::JsonSchema;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::model::records::change::to_json;

/// Stands in place of a reason.
pub(crate) const ERASED: &str = "erased";
const OUTLINE_BYTES: usize = 16;

/// What to erase: one of `subject` and `ticket`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Erasure {
    /// The attributes that this subject, or any other object, has had.
    pub subject: Option<ObjectRef>,
    /// The context and the reasons of this ticket or request. It must be closed or gone.
    pub ticket: Option<TicketId>,
    /// For the trail, such as the number of the person's request.
    pub reference: Option<Label>,
}

/// What an erasure did.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ErasureReport {
    /// How many events were rewritten.
    pub events: usize,
    /// What is still stored, and what to do about it.
    pub warnings: Vec<String>,
}

/// What an event has lost.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ErasedParts {
    /// The number of the last erasure's event.
    pub by: u64,
    /// The objects whose attributes are gone. An event of a ticket has lost its context and its reason.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub objects: Vec<ObjectRef>,
}

/// An event as an erasure left it.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ErasedEvent {
    /// Its place in the trail.
    pub number: u64,
    /// Of its whole text.
    pub sha256: String,
}

/// The fields of a JSON object as they are written, repeats included.
pub(super) struct Fields<'a>(Vec<(&'a str, &'a RawValue)>);

impl<'de> Deserialize<'de> for Fields<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Collect;

        impl<'de> Visitor<'de> for Collect {
            type Value = Fields<'de>;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Fields<'de>, A::Error> {
                std::iter::from_fn(|| map.next_entry().transpose()).collect::<Result<_, _>>().map(Fields)
            }
        }

        deserializer.deserialize_map(Collect)
    }
}

impl<'a> Fields<'a> {
    pub(super) fn parse(text: &'a str) -> serde_json::Result<Self> {
        serde_json::from_str(text)
    }

    fn iter(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.0.iter().map(|(name, value)| (*name, value.get()))
    }

    fn get(&self, wanted: &str) -> Option<&'a str> {
        self.iter().find(|(name, _)| *name == wanted).map(|(_, value)| value)
    }

    /// The object's text, with each field as `edit` leaves it.
    fn edited(
        &self,
        mut edit: impl FnMut(&str, &str) -> serde_json::Result<Option<String>>,
    ) -> serde_json::Result<String> {
        let mut fields = Vec::new();
        for (name, value) in self.iter() {
            fields.extend(edit(name, value)?.map(|value| format!("\"{name}\":{value}")));
        }
        Ok(format!("{{{}}}", fields.join(",")))
    }

    /// Whether an event of a ticket has nothing left to erase. Any other event counts as that too.
    pub(super) fn lacks_context_and_reason(&self) -> bool {
        let is_erased =
            |(name, value): (&str, &str)| name != "context" && (name != "reason" || value == to_json(&ERASED));
        self.get("ticket").is_none() || self.iter().all(is_erased)
    }

    pub(super) fn outline(&self) -> serde_json::Result<String> {
        let (mut digest, is_of_ticket) = (Context::new(&SHA256), self.get("ticket").is_some());
        // JSON has no zero byte, so no two events give the same run of bytes.
        let mut add =
            |name: &str, value: &str| [name, "\0", value, "\0"].iter().for_each(|it| digest.update(it.as_bytes()));
        for (name, value) in self.iter() {
            match name {
                "hash" | "salt" | "erased" => {}
                "context" | "reason" if is_of_ticket => {}
                "graph" => {
                    add(name, "{");
                    for (list, items) in Fields::parse(value)?.iter() {
                        if list != "objects" {
                            add(list, items);
                            continue;
                        }
                        for object in serde_json::from_str::<Vec<Fields<'_>>>(items)? {
                            add(list, "{");
                            object.iter().filter(|(key, _)| *key != "attributes").for_each(|(key, it)| add(key, it));
                        }
                    }
                    add(name, "}");
                }
                _ => add(name, value),
            }
        }
        Ok(hex::encode(&digest.finish().as_ref()[..OUTLINE_BYTES]))
    }
}

pub(crate) fn outline_of(text: &str) -> serde_json::Result<String> {
    Fields::parse(text)?.outline()
}

/// An event without what was erased. It still lacks the mark that says so, which has the number of a later event.
pub(crate) struct Redacted {
    pub number: u64,
    text: String,
    objects: Vec<ObjectRef>,
}

impl Redacted {
    /// Nothing if the event has nothing of what is to be erased.
    pub(crate) fn of(text: &str, asked: &Erasure) -> serde_json::Result<Option<Self>> {
        let fields = Fields::parse(text)?;
        let earlier: Option<ErasedParts> = fields.get("erased").map(serde_json::from_str).transpose()?;
        let is_of_ticket = asked.ticket.is_some()
            && !fields.lacks_context_and_reason()
            && fields.get("kind") != Some(&to_json(&ERASED));
        let mut has_attributes = false;
        let text = fields.edited(|name, value| {
            Ok(match (name, &asked.subject) {
                ("salt" | "erased", _) => None,
                ("context", _) if is_of_ticket => None,
                ("reason", _) if is_of_ticket => Some(to_json(&ERASED)),
                ("graph", Some(subject)) => Some(without_attributes(value, subject, &mut has_attributes)?),
                _ => Some(value.to_owned()),
            })
        })?;
        let mut objects = earlier.unwrap_or_default().objects;
        objects.extend(asked.subject.clone());
        let number = serde_json::from_str(fields.get("number").unwrap_or_default())?;
        Ok((is_of_ticket || has_attributes).then_some(Self { number, text, objects }))
    }

    pub(crate) fn marked(&self, by: u64, salt: &str) -> String {
        let (parts, start) = (ErasedParts { by, objects: self.objects.clone() }, &self.text[..self.text.len() - 1]);
        format!(r#"{start},"salt":{},"erased":{}}}"#, to_json(&salt), to_json(&parts))
    }
}

fn without_attributes(graph: &str, subject: &ObjectRef, is_found: &mut bool) -> serde_json::Result<String> {
    let id = to_json(subject);
    Fields::parse(graph)?.edited(|list, items| {
        if list != "objects" {
            return Ok(Some(items.to_owned()));
        }
        let mut kept = Vec::new();
        for object in serde_json::from_str::<Vec<Fields<'_>>>(items)? {
            let is_meant = object.get("id") == Some(&id) && object.get("attributes").is_some();
            *is_found |= is_meant;
            kept.push(object.edited(|key, value| Ok((!is_meant || key != "attributes").then(|| value.to_owned())))?);
        }
        Ok(Some(format!("[{}]", kept.join(","))))
    })
}
