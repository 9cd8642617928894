//! From a directory's entries to objects and relations.

use std::collections::{BTreeSet, HashMap, HashSet};

use hallpass_metadata::{JsonMap, ObjectRef, RelationName, TypeName};
use jiff::Timestamp;
use serde_json::{Number, Value};

use super::account::{KEY_ATTRIBUTES, STATUS_ATTRIBUTES};
use super::directory::Directory;
use super::dn::Dn;
use super::entry::Entry;
use crate::import::Record;

const MAX_WARNINGS: usize = 50;

/// Finds the objects of one type.
pub(crate) struct Search {
    pub kind: TypeName,
    pub filter: String,
    /// The first of these attributes that an entry has gives its id.
    pub ids: Vec<String>,
}

/// What is left out is not read.
pub(crate) struct Mapping {
    pub base: String,
    pub people: Option<Search>,
    pub groups: Option<Search>,
    pub units: Option<Search>,
    /// Each of a person's attributes, with those of the directory that it may come from.
    pub attributes: Vec<(String, Vec<String>)>,
    /// The attributes that conditions compare with numbers.
    pub numbers: BTreeSet<String>,
    pub member: Option<RelationName>,
    pub in_unit: Option<RelationName>,
    pub manager: Option<RelationName>,
}

impl Mapping {
    pub(crate) fn default_attributes() -> Vec<(String, Vec<String>)> {
        let all = [("name", "displayName cn"), ("email", "mail"), ("department", "department departmentNumber")];
        all.map(|(name, from)| (name.into(), from.split(' ').map(str::to_owned).collect())).into()
    }

    fn attributes_of(&self, person: &Entry) -> JsonMap {
        let each = self.attributes.iter().filter_map(|(name, from)| {
            let text = from.iter().find_map(|attribute| person.text(attribute))?;
            let number = text.parse::<Number>().ok().filter(|_| self.numbers.contains(name));
            Some((name.clone(), number.map_or_else(|| text.into(), Value::Number)))
        });
        each.collect()
    }
}

/// The entries that have become records, at the same positions.
#[derive(Default)]
struct Found {
    entries: Vec<(Dn, Entry)>,
    records: Vec<Record>,
    by_dn: HashMap<String, usize>,
    by_id: HashMap<ObjectRef, usize>,
    keys: HashSet<String>,
    left_out: Vec<String>,
}

impl Found {
    fn add(&mut self, search: &Search, entry: Entry, id: Option<&str>, attributes: JsonMap) -> Result<(), String> {
        let (dn, key) = (Dn::parse(&entry.dn), entry.stable_key()?);
        let id = id.ok_or_else(|| format!("it has no `{}`", search.ids.join("` or `")));
        match id.and_then(|id| ObjectRef::new(search.kind.as_str(), id).map_err(|cause| cause.to_string())) {
            Err(cause) => self.left_out.push(format!("`{}` is left out: {cause}", entry.dn)),
            // It was moved during the search, or fits two filters.
            Ok(_) if !self.keys.insert(key.clone()) => {}
            Ok(id) => {
                if let Some(other) = self.by_id.insert(id.clone(), self.records.len()) {
                    let other = &self.entries[other].1.dn;
                    return Err(format!(
                        "`{other}` and `{}` would both be `{id}`; narrow the filter, or choose another id",
                        entry.dn
                    ));
                }
                self.by_dn.insert(dn.key(), self.records.len());
                self.records.push(Record { id, key, attributes, relations: Vec::new() });
                self.entries.push((dn, entry));
            }
        }
        Ok(())
    }

    fn nearest_above(&self, dn: &Dn, among: &std::ops::Range<usize>) -> Option<usize> {
        dn.keys_above().find_map(|key| self.by_dn.get(&key).copied().filter(|at| among.contains(at)))
    }

    fn at(&self, dn: &str) -> Option<usize> {
        self.by_dn.get(&Dn::parse(dn).key()).copied()
    }
}

fn search(directory: &mut Directory, base: &str, search: &Search, more: &[&str]) -> Result<Vec<Entry>, String> {
    let attributes = search.ids.iter().map(String::as_str).chain(KEY_ATTRIBUTES).chain(more.iter().copied());
    directory.search(base, &search.filter, &Vec::from_iter(attributes))
}

fn id_of(search: &Search, entry: &Entry) -> Option<String> {
    search.ids.iter().find_map(|attribute| entry.text(attribute)).map(str::to_owned)
}

fn named(name: Option<&str>) -> JsonMap {
    name.map(|name| ("name".to_owned(), name.into())).into_iter().collect()
}

pub(crate) fn read_records(
    directory: &mut Directory,
    mapping: &Mapping,
    now: Timestamp,
    warn: impl Fn(&str),
) -> Result<Vec<Record>, String> {
    let mut found = Found::default();
    if let Some(units) = &mapping.units {
        let mut entries = search(directory, &mapping.base, units, &[])?;
        entries.sort_by_cached_key(|entry| Dn::parse(&entry.dn).depth());
        for entry in entries {
            // Names such as `Users` recur in every branch, so the id is the whole path.
            let dn = Dn::parse(&entry.dn);
            let above = found.nearest_above(&dn, &(0..usize::MAX)).map(|at| format!("{}/", found.records[at].id.id()));
            found.add(units, entry, Some(&(above.unwrap_or_default() + dn.name())), named(Some(dn.name())))?;
        }
    }
    let units = 0..found.records.len();
    if let Some(people) = &mapping.people {
        let mapped = mapping.attributes.iter().flat_map(|(_, from)| from).map(String::as_str);
        let more = mapped.chain(STATUS_ATTRIBUTES).chain(["manager", "uid", "objectSid", "primaryGroupID"]);
        for entry in search(directory, &mapping.base, people, &Vec::from_iter(more))? {
            let (id, mut attributes) = (id_of(people, &entry), mapping.attributes_of(&entry));
            attributes.insert("active".into(), entry.is_active(now)?.into());
            found.add(people, entry, id.as_deref(), attributes)?;
        }
    }
    let people = units.end..found.records.len();
    if people.is_empty() {
        return Err("the directory gave no people; check --base, --user-filter and what the account may read".into());
    }
    if let Some(groups) = &mapping.groups {
        for entry in
            search(directory, &mapping.base, groups, &["cn", "member", "uniqueMember", "memberUid", "objectSid"])?
        {
            let (id, attributes) = (id_of(groups, &entry), named(entry.text("cn")));
            found.add(groups, entry, id.as_deref(), attributes)?;
        }
    }
    found.left_out.iter().take(MAX_WARNINGS).for_each(|warning| warn(warning));
    for (from, relation, to) in relations(&found, mapping, &units, &people) {
        let target = found.records[to].id.clone();
        found.records[from].relations.push((relation, target));
    }
    Ok(found.records)
}

/// Between positions. A name that leads out of what was read is passed over.
fn relations(
    found: &Found,
    mapping: &Mapping,
    units: &std::ops::Range<usize>,
    people: &std::ops::Range<usize>,
) -> Vec<(usize, RelationName, usize)> {
    let (mut all, groups) = (Vec::new(), people.end..found.entries.len());
    let mut relate = |from: Option<usize>, relation: Option<&RelationName>, to: Option<usize>| {
        let ends = from.zip(to).filter(|(from, to)| from != to);
        all.extend(ends.zip(relation).map(|((from, to), relation)| (from, relation.clone(), to)));
    };
    let entries = |range: &std::ops::Range<usize>| range.clone().zip(&found.entries[range.clone()]);
    for (at, (dn, _)) in entries(units) {
        relate(Some(at), Some(&RelationName::PARENT), found.nearest_above(dn, units));
    }
    let by_sid: HashMap<_, _> =
        entries(&groups).filter_map(|(at, (_, it))| Some((it.values("objectSid").next()?, at))).collect();
    let mut by_uid = HashMap::new();
    for (at, (dn, person)) in entries(people) {
        relate(Some(at), mapping.in_unit.as_ref(), found.nearest_above(dn, units));
        let manager = person.text("manager").and_then(|dn| found.at(dn)).filter(|at| people.contains(at));
        relate(Some(at), mapping.manager.as_ref(), manager);
        relate(Some(at), mapping.member.as_ref(), person.primary_group().and_then(|sid| by_sid.get(&*sid).copied()));
        // A `uid` that two people have names neither.
        person.texts("uid").for_each(|uid| _ = by_uid.entry(uid).and_modify(|it| *it = None).or_insert(Some(at)));
    }
    for (at, (_, group)) in entries(&groups) {
        let unique = group
            .texts("uniqueMember")
            .map(|it| it.rsplit_once("#'").filter(|_| it.ends_with("'B")).map_or(it, |(dn, _)| dn));
        let by_name = group.texts("member").chain(unique).map(|dn| found.at(dn).filter(|at| !units.contains(at)));
        for member in by_name.chain(group.texts("memberUid").map(|uid| *by_uid.get(uid)?)) {
            relate(member, mapping.member.as_ref(), Some(at));
        }
    }
    all
}
