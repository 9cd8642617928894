//! The graph as a list of relations, and paths as loops over that list.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::condition::{Condition, Facts};
use super::policy::{Name, Step, without_nulls};

pub(crate) type Objects = BTreeSet<Name>;

pub(crate) fn kind_of(object: &str) -> &str {
    object.split_once(':').unwrap().0
}

#[derive(Clone, Debug)]
pub(crate) struct Relation {
    pub(crate) from: Name,
    pub(crate) name: Name,
    pub(crate) to: Name,
    /// Years. The present lies between 2010 and 2200.
    pub(crate) valid_from: Option<u16>,
    pub(crate) valid_until: Option<u16>,
    pub(crate) when: Option<Condition>,
}

impl Relation {
    fn counts(&self, context: &Value, on_error: bool) -> bool {
        let facts = Facts { context: context.clone(), ..Facts::default() };
        self.valid_from.is_none_or(|year| year <= 2010)
            && self.valid_until.is_none_or(|year| year >= 2200)
            && self.when.is_none_or(|when| when.result(&facts).unwrap_or(on_error))
    }

    fn ends(&self) -> (Name, Name, Name) {
        (self.from, self.name, self.to)
    }

    fn json(&self) -> Value {
        let time = |year| format!("{year}-01-01T00:00:00Z");
        without_nulls(json!({
            "from": self.from, "relation": self.name, "to": self.to, "when": self.when.map(Condition::cel),
            "valid_from": self.valid_from.map(time), "valid_until": self.valid_until.map(time),
        }))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Write {
    pub(crate) objects: BTreeMap<Name, Value>,
    pub(crate) relations: Vec<Relation>,
    pub(crate) removed_objects: Vec<Name>,
    pub(crate) removed_relations: Vec<Relation>,
    pub(crate) patch: Option<(Name, Value)>,
    /// They start at the same object and have the same name. The first gives only that.
    pub(crate) set: Vec<Relation>,
}

impl Write {
    pub(crate) fn json(&self) -> Value {
        let all = |relations: &[Relation]| relations.iter().map(Relation::json).collect::<Value>();
        json!({
            "objects": self.objects.iter().map(|(id, it)| json!({"id": id, "attributes": it})).collect::<Value>(),
            "relations": all(&self.relations),
            "patch": self.patch.iter().map(|(id, it)| json!({"id": id, "attributes": it})).collect::<Value>(),
            "set": Value::from_iter(self.set.split_first().map(|(first, targets)| {
                json!({"from": first.from, "relation": first.name, "to": Vec::from_iter(targets.iter().map(|it| it.to))})
            })),
            "remove": {"objects": self.removed_objects, "relations": all(&self.removed_relations)},
        })
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    pub(crate) objects: BTreeMap<Name, Value>,
    pub(crate) relations: Vec<Relation>,
}

impl Graph {
    /// Applies the write, and lists every reason to refuse it.
    pub(crate) fn apply(&mut self, write: &Write) -> Vec<Name> {
        for gone in &write.removed_objects {
            self.objects.remove(gone);
            self.relations.retain(|it| it.from != *gone && it.to != *gone);
        }
        for gone in &write.removed_relations {
            let is_meant = |it: &Relation| gone.valid_from.is_none() || gone.valid_from == it.valid_from;
            self.relations.retain(|it| !(it.ends() == gone.ends() && is_meant(it)));
        }
        self.objects.extend(write.objects.clone());
        for new in &write.relations {
            self.relations.retain(|it| (it.ends(), it.valid_from) != (new.ends(), new.valid_from));
            self.relations.push(new.clone());
        }
        let (mut refusals, mut written) = (Vec::new(), write.relations.clone());
        if let Some((id, patch)) = &write.patch {
            match self.objects.get_mut(id) {
                Some(attributes) => {
                    patch.as_object().unwrap().iter().for_each(|(name, value)| attributes[name] = value.clone());
                    *attributes = without_nulls(attributes.take());
                }
                None => refusals.push("unknown_object"),
            }
        }
        if let Some((first, targets)) = write.set.split_first() {
            let stays = |it: &Relation| {
                (it.from, it.name) != (first.from, first.name) || targets.iter().any(|target| target.to == it.to)
            };
            [&mut self.relations, &mut written].into_iter().for_each(|relations| relations.retain(stays));
            refusals.extend((!self.has(first.from)).then_some("unknown_object"));
            for target in targets {
                if self.relations.iter().all(|it| it.ends() != target.ends()) {
                    self.relations.push(Relation { valid_from: None, valid_until: None, when: None, ..target.clone() });
                    written.push(target.clone());
                }
            }
        }
        let parents = |of: &Objects| {
            self.relations.iter().filter(|it| it.name == "parent" && of.contains(it.from)).map(|it| it.to).collect()
        };
        for relation in &written {
            if !self.has(relation.from) || !self.has(relation.to) {
                refusals.push("unknown_object");
            }
            if relation.name == "parent" && closure([relation.to].into(), parents).contains(relation.from) {
                refusals.push("cycle");
            }
        }
        refusals
    }

    /// With an object that is about to be created in its place.
    pub(crate) fn with_placed(&self, object: Name, parent: Option<Name>) -> Self {
        let mut graph = self.clone();
        if !self.has(object) {
            graph.objects.insert(object, json!({}));
            let under =
                |to| Relation { from: object, name: "parent", to, valid_from: None, valid_until: None, when: None };
            graph.relations.extend(parent.filter(|it| self.has(it)).map(under));
        }
        graph
    }

    pub(crate) fn has(&self, object: &str) -> bool {
        self.objects.contains_key(object)
    }

    pub(crate) fn is_active(&self, subject: &str) -> bool {
        self.objects.get(subject).is_some_and(|attributes| attributes["active"] != false)
    }

    pub(crate) fn walk(&self, start: Objects, path: &[Step], context: &Value) -> Objects {
        self.walk_with(start, path, context, false)
    }

    /// `on_error` is what a relation's condition counts as if it fails.
    pub(crate) fn walk_with(&self, start: Objects, path: &[Step], context: &Value, on_error: bool) -> Objects {
        let follow = |from: &Objects, name: Name, backwards: bool| -> Objects {
            let counting = self.relations.iter().filter(|it| it.name == name && it.counts(context, on_error));
            let pairs = counting.map(|it| if backwards { (it.to, it.from) } else { (it.from, it.to) });
            pairs.filter(|pair| from.contains(pair.0)).map(|pair| pair.1).collect()
        };
        let nearest = |from: Objects, kind: Name, backwards: bool| {
            let others = |all: &Objects| all.iter().copied().filter(|it| kind_of(it) != kind).collect();
            let seen = closure(from, |all| follow(&others(all), "parent", backwards));
            seen.into_iter().filter(|it| kind_of(it) == kind).collect()
        };
        path.iter().fold(start, |here, step| match *step {
            Step::Same => here,
            Step::Follow { relation, backwards, repeat } => {
                repeated(here, repeat, |from| follow(from, relation, backwards))
            }
            Step::Group { ref alternatives, repeat } => repeated(here, repeat, |from| {
                alternatives.iter().flat_map(|path| self.walk_with(from.clone(), path, context, on_error)).collect()
            }),
            Step::Up(kind) => nearest(here, kind, false),
            Step::Down(kind) => nearest(here, kind, true),
            Step::Below => closure(follow(&here, "parent", true), |all| follow(all, "parent", true)),
        })
    }
}

fn repeated(here: Objects, repeat: Name, next: impl Fn(&Objects) -> Objects) -> Objects {
    match repeat {
        "*" => closure(here, next),
        "+" => closure(next(&here), next),
        "?" => &here | &next(&here),
        _ => next(&here),
    }
}

fn closure(mut all: Objects, next: impl Fn(&Objects) -> Objects) -> Objects {
    loop {
        let more = next(&all);
        if more.is_subset(&all) {
            return all;
        }
        all.extend(more);
    }
}
