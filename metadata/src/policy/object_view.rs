//! Types whose objects are rows in the user's own database.

use std::sync::LazyLock;

use regex::Regex;
use schemars::JsonSchema;
use serde::Deserialize;

use super::problem::{self, DocumentPath};
use super::{Database, Policy, PolicyError, Validator, look_up};
use crate::expression::partial::ColumnKind;
use crate::ids::{Label, TypeName};

/// A query that gives the objects of one type, each with its parent and its attributes.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ObjectView {
    /// One of `databases`.
    pub database: Label,
    /// A SELECT with the column `object_id` and optionally `parent`, which is `type:id`. Other columns are attributes.
    pub(crate) query: String,
    /// The types that `parent` can name. The default is the one in `'TYPE:' || column AS parent`, or else every type
    /// that has no view.
    pub parents: Option<Vec<TypeName>>,
    /// The attributes that conditions take for booleans, and for nothing else.
    #[serde(skip)]
    flags: Vec<String>,
}

impl ObjectView {
    /// The query, ready to stand in parentheses.
    pub fn query(&self) -> String {
        format!("{}\n", self.query.trim_end().trim_end_matches(';'))
    }

    /// Whether it could have a column of this name. Only its database knows for sure.
    pub fn may_have_column(&self, name: &str) -> bool {
        let mut words = self.query.split(|c: char| !c.is_alphanumeric() && c != '_');
        let is_one_word = name.chars().all(|c| c.is_alphanumeric() || c == '_');
        self.query.contains('*') || !is_one_word || words.any(|word| word.eq_ignore_ascii_case(name))
    }

    /// Whether conditions take the column for a boolean. SQLite and MySQL give a computed one as 0 or 1.
    pub fn is_flag(&self, column: &str) -> bool {
        self.flags.iter().any(|flag| flag == column)
    }

    /// Whether it has a `;` outside of quotes and comments. SQLite would run what follows.
    fn has_several_statements(&self) -> bool {
        static QUOTED: LazyLock<Option<Regex>> =
            LazyLock::new(|| Regex::new(r#"'[^']*'|"[^"]*"|`[^`]*`|--.*|(?s:/\*.*?\*/)"#).ok());
        QUOTED.as_ref().is_none_or(|quoted| quoted.replace_all(&self.query(), "").contains(';'))
    }

    /// Reads the type off the usual way of writing `parent`, if the query gives that column in no other way.
    pub(super) fn infer_parents(&mut self) {
        static PARENT: LazyLock<Option<Regex>> = LazyLock::new(|| {
            let column = r#"(?:[\w."`]+(?:::\w+)?|cast\([\w."`]+ as \w+\))"#;
            let joined = format!(r"(?:'([\w.-]+):'\s*\|\|\s*{column}|concat\(\s*'([\w.-]+):'\s*,\s*{column}\s*\))");
            Regex::new(&format!(r"(?i)(?:\bselect\s|,)\s*{joined}\s+as\s+parent\b")).ok()
        });
        let words = self.query.split(|c: char| !c.is_alphanumeric() && c != '_');
        let count = |word: &str| words.clone().filter(|it| it.eq_ignore_ascii_case(word)).count();
        if self.parents.is_none() && count("parent") == 1 && count("union") == 0 {
            let found = PARENT.as_ref().and_then(|pattern| pattern.captures(&self.query));
            self.parents = found.and_then(|it| it.get(1).or(it.get(2))?.as_str().parse().ok()).map(|kind| vec![kind]);
        }
    }
}

impl Policy {
    /// All object views, each with its type and its database.
    pub fn object_views(&self) -> impl Iterator<Item = (&TypeName, &ObjectView, &Database)> {
        let views = self.document.object_views.iter();
        views.filter_map(|(kind, view)| Some((kind, view, self.document.databases.get(&view.database)?)))
    }

    /// The view of a type and its database.
    pub fn object_view(&self, kind: &str) -> Option<(&ObjectView, &Database)> {
        let view = self.document.object_views.get(kind)?;
        Some((view, self.document.databases.get(&view.database)?))
    }

    /// Whether any type has a view.
    pub fn has_object_views(&self) -> bool {
        !self.document.object_views.is_empty()
    }

    /// Whether the type has a view.
    pub fn has_object_view(&self, kind: &str) -> bool {
        self.document.object_views.contains_key(kind)
    }

    /// Whether a row of the view can name a parent of this type.
    pub fn may_be_parent(&self, view: &ObjectView, kind: &str) -> bool {
        match &view.parents {
            Some(kinds) => kinds.iter().any(|listed| listed.as_str() == kind),
            None => !self.has_object_view(kind),
        }
    }

    pub(super) fn note_flags_in_views(&mut self) {
        let compared = if self.has_object_views() { self.compared_attributes() } else { Default::default() };
        let flags = compared.into_iter().filter(|(_, kinds)| kinds.iter().eq(&[ColumnKind::Bool]));
        let flags = Vec::from_iter(flags.map(|(name, _)| name.to_owned()));
        for view in self.document.object_views.values_mut() {
            view.flags = flags.iter().filter(|name| view.may_have_column(name)).cloned().collect();
        }
    }

    /// A refusal of the policy for something that only the view's database could tell.
    pub fn refuse_object_view(&self, kind: &TypeName, message: impl ToString) -> PolicyError {
        problem::locate(&self.text, vec![DocumentPath::root("object_views").key(kind).key("query").fault(message)])
    }
}

impl Validator<'_> {
    pub(super) fn check_object_views(&mut self) {
        let policy = self.policy;
        self.check_paths_from_rows();
        for (kind, view) in &policy.document.object_views {
            let place = DocumentPath::root("object_views").key(kind);
            self.check_type_name(kind, place.clone().on_key());
            self.resolve_name(place.key("database"), || {
                look_up("database", view.database.as_str(), &policy.document.databases)
            });
            let is_written = !policy.written["object_views"][kind.as_str()]["parents"].is_null();
            for (index, parent) in view.parents.iter().flatten().enumerate() {
                let place = if is_written { place.key("parents").index(index) } else { place.key("query") };
                self.check_type_name(parent, place);
            }
            let mistakes = [
                (view.query.contains(":as_of"), "`:as_of` is for role views; an object view gives today's rows"),
                (view.has_several_statements(), "a view is one statement"),
            ];
            self.refuse_each(&place.key("query"), mistakes);
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn policy(view: serde_json::Value) -> Result<Policy, PolicyError> {
        Policy::from_json(json!({
            "version": 1,
            "types": {"customer": {}, "team": {}, "order": {}},
            "databases": {"shop": {"url": {"env": "URL"}}},
            "object_views": {"order": view},
        }))
    }

    fn parents(query: &str) -> Vec<&'static str> {
        let policy = policy(json!({"database": "shop", "query": query})).unwrap();
        let (view, _) = policy.object_view("order").unwrap();
        ["customer", "team", "order"].into_iter().filter(|kind| policy.may_be_parent(view, kind)).collect()
    }

    #[test]
    fn the_type_of_the_parents_is_read_off_a_plain_query() {
        for parent in ["'customer:' || c", "'customer:'||o.c::text", "CONCAT('customer:', `c`)"] {
            assert_eq!(parents(&format!("SELECT id AS object_id, {parent} as Parent FROM o")), ["customer"]);
        }
        assert_eq!(parents("select 'order:' || cast(parent_id AS text) AS parent, id AS object_id from o"), ["order"]);
    }

    #[test]
    fn any_other_query_can_name_every_type_without_a_view() {
        for query in [
            "SELECT id AS object_id, owner AS parent FROM o",
            "SELECT id AS object_id, COALESCE(owner, 'customer:' || c) AS parent FROM o",
            "SELECT id AS object_id, CASE WHEN t THEN 'team:' || t ELSE 'customer:' || c END AS parent FROM o",
            "SELECT id AS object_id, 'customer:' || c AS parent FROM o UNION SELECT id, 'team:' || t FROM p",
        ] {
            assert_eq!(parents(query), ["customer", "team"], "{query}");
        }
    }

    #[test]
    fn unknown_names_are_refused_with_the_nearest() {
        for (view, path, nearest) in [
            (json!({"database": "shops", "query": "q"}), "object_views.order.database", "shop"),
            (json!({"database": "shop", "query": "q", "parents": ["taem"]}), "object_views.order.parents[0]", "team"),
            (
                json!({"database": "shop", "query": "SELECT 'custmer:' || c AS parent"}),
                "object_views.order.query",
                "customer",
            ),
        ] {
            let error = policy(view).unwrap_err();
            assert_eq!((&*error.problems()[0].path, error.problems()[0].suggestion.as_deref()), (path, Some(nearest)));
        }
    }
}
