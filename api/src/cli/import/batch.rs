//! What the files say, each item checked on its own and remembered with the place that it came from.

use std::fmt::{self, Display};
use std::path::Path;
use std::rc::Rc;

use hallpass_broker::{ObjectWrite, Relation, RelationRemoval, Vocabulary};
use hallpass_metadata::{Expression, JsonMap, ObjectRef, RelationName, UnknownName, check_json_limits};
use indexmap::IndexMap;
use indexmap::map::Entry;
use jiff::Timestamp;

use super::dates::Calendar;
use super::progress::Progress;

const MAX_SHOWN: usize = 20;
const MAX_MESSAGE_CHARS: usize = 1_000;

/// A row of a table or a line of a document.
#[derive(Clone)]
pub(super) struct Place {
    source: Rc<str>,
    number: usize,
}

impl Place {
    pub(super) fn at(&self, number: usize) -> Self {
        Self { source: Rc::clone(&self.source), number }
    }
}

impl Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {}", self.source, self.number)
    }
}

/// The first few reasons to refuse an import, and how many there are.
#[derive(Default)]
pub(super) struct Problems {
    shown: Vec<String>,
    count: usize,
}

impl Problems {
    pub(super) fn add(&mut self, message: impl Display) {
        self.count += 1;
        if self.shown.len() < MAX_SHOWN {
            self.shown.push(message.to_string().replace('\n', "\\n").chars().take(MAX_MESSAGE_CHARS).collect());
        }
    }

    pub(super) fn note(&mut self, place: &Place, outcome: Result<(), String>) {
        if let Err(cause) = outcome {
            self.add(format_args!("{place}: {cause}"));
        }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn shown(&self) -> &[String] {
        &self.shown
    }
}

impl Display for Problems {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "nothing was written:")?;
        self.shown.iter().try_for_each(|message| write!(formatter, "\n{message}"))?;
        match self.count - self.shown.len() {
            0 => Ok(()),
            more => write!(formatter, "\nand {more} more"),
        }
    }
}

/// A relation without its dates.
pub(super) type Link = (ObjectRef, RelationName, ObjectRef);
/// What identifies one period of a relation.
pub(super) type Period = (Link, Option<Timestamp>);

pub(super) fn period(relation: &Relation) -> Period {
    ((relation.from.clone(), relation.relation.clone(), relation.to.clone()), relation.valid_from)
}

pub(super) const RELATION_FIELDS: [&str; 6] = ["from", "relation", "to", "valid_from", "valid_until", "when"];

pub(super) struct Batch<'a> {
    vocabulary: &'a Vocabulary,
    file: String,
    progress: Progress,
    pub objects: IndexMap<ObjectRef, (ObjectWrite, Place)>,
    pub relations: IndexMap<Period, (Relation, Place)>,
    pub removed_objects: Vec<(ObjectRef, Place)>,
    pub removed_relations: Vec<(RelationRemoval, Place)>,
    pub problems: Problems,
}

impl<'a> Batch<'a> {
    pub(super) fn new(vocabulary: &'a Vocabulary) -> Self {
        Self {
            vocabulary,
            file: String::new(),
            progress: Progress::new("rows read", None),
            objects: IndexMap::new(),
            relations: IndexMap::new(),
            removed_objects: Vec::new(),
            removed_relations: Vec::new(),
            problems: Problems::default(),
        }
    }

    pub(super) fn begin_file(&mut self, path: &Path) {
        self.file = path.display().to_string();
    }

    /// The start of the current file, or of a sheet in it, counted in `unit`s.
    pub(super) fn start(&self, sheet: Option<&str>, unit: &str) -> Place {
        let sheet = sheet.map(|name| format!(", sheet `{name}`")).unwrap_or_default();
        Place { source: format!("{}{sheet}, {unit}", self.file).into(), number: 1 }
    }

    pub(super) fn rows(&self) -> usize {
        self.progress.done
    }

    pub(super) fn check_type(&self, id: &ObjectRef) -> Result<(), String> {
        let known = &self.vocabulary.types;
        if known.contains(id.kind()) { Ok(()) } else { Err(UnknownName::new("type", id.kind(), known).to_string()) }
    }

    pub(super) fn check_link(&self, from: &ObjectRef, name: &RelationName, to: &ObjectRef) -> Result<(), String> {
        if !self.vocabulary.relations.contains(name) {
            return Err(UnknownName::new("relation", name.as_str(), &self.vocabulary.relations).to_string());
        }
        self.check_type(from).and_then(|()| self.check_type(to))
    }

    pub(super) fn add_object(&mut self, id: ObjectRef, attributes: JsonMap, place: &Place) -> Result<(), String> {
        self.progress.advance(1);
        self.check_type(&id)?;
        check_json_limits(&attributes, "the attributes").map_err(|cause| cause.to_string())?;
        match self.objects.entry(id.clone()) {
            Entry::Vacant(free) => _ = free.insert((ObjectWrite::new(id, attributes), place.clone())),
            Entry::Occupied(taken) if taken.get().0.attributes == attributes => {}
            Entry::Occupied(taken) => return Err(format!("`{id}` has other attributes in {}", taken.get().1)),
        }
        Ok(())
    }

    pub(super) fn add_relation(&mut self, relation: Relation, place: &Place) -> Result<(), String> {
        self.progress.advance(1);
        self.check_link(&relation.from, &relation.relation, &relation.to)?;
        match self.relations.entry(period(&relation)) {
            Entry::Vacant(free) => _ = free.insert((relation, place.clone())),
            Entry::Occupied(taken) if taken.get().0 == relation => {}
            Entry::Occupied(taken) => {
                return Err(format!("this relation has another `valid_until` or `when` in {}", taken.get().1));
            }
        }
        Ok(())
    }
}

/// Without a `kind`, the id is written `type:id`.
pub(super) fn object_id(kind: Option<&str>, id: &str) -> Result<ObjectRef, String> {
    if let Some(kind) = kind.filter(|kind| id.split_once(':').is_some_and(|(start, _)| start == *kind)) {
        return Err(format!("`{id}` repeats its type `{kind}`; drop it from the id, or use --column type=skip"));
    }
    kind.map_or_else(|| id.parse(), |kind| ObjectRef::new(kind, id)).map_err(|cause| cause.to_string())
}

/// Reads the texts of [`RELATION_FIELDS`], of which a missing one is empty.
pub(super) fn relation(fields: [&str; 6], calendar: &Calendar<'_>) -> Result<Relation, String> {
    fn parsed<T: std::str::FromStr<Err: Display>>(field: &str, text: &str) -> Result<T, String> {
        if text.is_empty() {
            return Err(format!("`{field}` is missing"));
        }
        text.parse().map_err(|cause| format!("`{field}`: {cause}"))
    }
    let [from, name, to, valid_from, valid_until, when] = fields;
    let time = |field: &str, text: &str| {
        (!text.is_empty()).then(|| calendar.instant(text).map_err(|cause| format!("`{field}`: {cause}"))).transpose()
    };
    let mut relation = Relation::new(parsed("from", from)?, parsed("relation", name)?, parsed("to", to)?);
    (relation.valid_from, relation.valid_until) = (time("valid_from", valid_from)?, time("valid_until", valid_until)?);
    if relation.valid_from.zip(relation.valid_until).is_some_and(|(start, end)| end < start) {
        return Err("`valid_until` is before `valid_from`".into());
    }
    if !when.is_empty() {
        // Spreadsheets turn the conditions `true` and `false` into their own spelling.
        let truth = crate::spelling::truth(when).map(|truth| truth.to_string());
        let condition: Expression = parsed("when", truth.as_deref().unwrap_or(when))?;
        condition.check_variables(&["context", "now"]).map_err(|cause| format!("`when`: {cause}"))?;
        relation.when = Some(condition);
    }
    Ok(relation)
}
