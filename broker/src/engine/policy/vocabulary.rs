//! The names that a policy uses.

use std::collections::BTreeSet;

use hallpass_metadata::{ColumnKind, Expression, People, Policy, Query, Term};
use serde_json::Value;

/// Attributes and columns that have one spelling, whichever a query uses.
const BUILT_IN: [&str; 6] = ["active", "available", "absent", "name", "type", "id"];

/// What in a policy names an attribute.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ReadBy {
    /// As a property of the subject or the resource.
    Condition,
    /// As the attribute in which a hook looks accounts up.
    Hook,
    /// As the attribute in which a login looks its subject up.
    Login,
    /// As a property of something that may not be stored, such as the action.
    OtherText,
    /// In any letter case. It sorts last, so that the exact spellings are known before.
    Query,
}

/// The attributes that a policy, or a part of one, reads.
#[derive(Default)]
pub(crate) struct AttributeReads(BTreeSet<(ReadBy, String)>);

impl AttributeReads {
    pub(crate) fn of_policy(policy: &Policy) -> Self {
        let mut reads = Self::default();
        reads.add_texts(policy.as_json());
        let rules = policy.roles().flat_map(|(_, role)| role.rules()).map(|rule| &rule.query);
        let requests = policy.actions().filter_map(|(_, action)| action.request.as_ref());
        let people = requests.flat_map(|rules| [&rules.by, &rules.approvers]);
        let assignees = policy.actions().map(|(_, it)| &it.assignees).chain(people).flatten().map(|it| &it.query);
        for query in rules.chain(assignees).chain([&policy.self_service().deputies_among]) {
            reads.add_query(query.as_ref());
        }
        reads.0.extend(policy.hooks().filter_map(|(_, hook)| Some((ReadBy::Hook, hook.accounts.clone()?))));
        reads.0.extend(policy.logins().filter_map(|(_, login)| Some((ReadBy::Login, login.subject.accounts.clone()?))));
        reads
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (ReadBy, &str)> {
        self.0.iter().map(|(reader, name)| (*reader, name.as_str()))
    }

    pub(crate) fn add_condition(&mut self, condition: Option<&Expression>) {
        condition.into_iter().for_each(|condition| self.add_text(condition.source()));
    }

    pub(crate) fn add_query(&mut self, query: Option<&Query>) {
        query.into_iter().for_each(|query| self.add_people(query.people()));
    }

    /// Conditions see a request's properties, and queries do not.
    pub(crate) fn remove_supplied(&mut self, property: &str) {
        self.0.remove(&(ReadBy::Condition, property.to_owned()));
    }

    fn add_texts(&mut self, written: &Value) {
        match written {
            Value::Array(items) => items.iter().for_each(|item| self.add_texts(item)),
            Value::Object(entries) => entries.values().for_each(|entry| self.add_texts(entry)),
            Value::String(text) => self.add_text(text),
            _ => {}
        }
    }

    /// Finds `properties.name`, `properties["name"]` and `"name" in subject.properties`, with `?` or without.
    fn add_text(&mut self, text: &str) {
        let text = &text.replace(".?", ".");
        let is_word = |c: char| c.is_alphanumeric() || c == '_';
        for (start, word) in text.match_indices(".properties") {
            let (before, after) = (&text[..start], text[start + word.len()..].trim_start());
            let (before, owner) = before.split_at(before.trim_end_matches(is_word).len());
            let name = match after.split_at_checked(1) {
                Some((".", rest)) => {
                    let is_method = rest.trim_start_matches(is_word).starts_with('(');
                    rest.split(|c| !is_word(c)).next().filter(|_| !is_method)
                }
                Some(("[", rest)) => rest.split(']').next().and_then(|key| key.split(['"', '\'']).nth(1)),
                _ => before.trim_end().strip_suffix("in").and_then(|tested| tested.rsplit(['"', '\'']).nth(1)),
            };
            let Some(name) = name.filter(|name| !name.is_empty()) else { continue };
            let is_stored = matches!(owner, "subject" | "resource") && !before.ends_with('.') && name != "parent";
            self.0.insert((if is_stored { ReadBy::Condition } else { ReadBy::OtherText }, name.to_owned()));
        }
    }

    fn add_people(&mut self, people: &People) {
        match people {
            People::Holders { .. } | People::Initiator | People::One(_) => {}
            People::Related(_, inner) | People::Not(inner) => self.add_people(inner),
            People::All(parts) | People::Any(parts) => parts.iter().for_each(|part| self.add_people(part)),
            People::Filtered(inner, test) => {
                self.add_people(inner);
                [&test.left, &test.right].into_iter().for_each(|term| self.add_term(term));
            }
        }
    }

    fn add_term(&mut self, term: &Term) {
        match term {
            Term::Constant(_) | Term::Now => {}
            Term::Attribute(name) => _ = self.0.insert((ReadBy::Query, name.clone())),
            Term::Difference(left, right) => [left, right].into_iter().for_each(|term| self.add_term(term)),
        }
    }
}

/// Queries ignore letter case, so a query's spelling is left out where another one serves it too.
pub(crate) fn attributes_read(policy: &Policy) -> BTreeSet<String> {
    let (mut names, mut lowered) = (BTreeSet::new(), BTreeSet::new());
    for (reader, name) in AttributeReads::of_policy(policy).0 {
        let lower = name.to_ascii_lowercase();
        let is_new = lowered.insert(lower.clone());
        match reader {
            ReadBy::Query if BUILT_IN.contains(&lower.as_str()) => names.insert(lower),
            ReadBy::Query if !is_new => continue,
            _ => names.insert(name),
        };
    }
    names
}

/// With those that are only ordered against other attributes, as an amount is against a limit.
pub(crate) fn numbers_read(policy: &Policy) -> BTreeSet<String> {
    let is_numeric = |kind: &ColumnKind| matches!(kind, ColumnKind::Number | ColumnKind::Any);
    let compared = policy.compared_attributes().into_iter();
    compared.filter(|(_, kinds)| kinds.iter().all(is_numeric)).map(|(name, _)| name.to_owned()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_optional_read_names_its_attribute() {
        let mut reads = AttributeReads::default();
        reads.add_text("resource.properties.?a.orValue(1) == subject.properties[?'b'].value() + subject.?properties.c");
        assert_eq!(Vec::from_iter(reads.iter().map(|(_, name)| name)), ["a", "b", "c"]);
        assert!(reads.iter().all(|(reader, _)| reader == ReadBy::Condition));
    }
}
